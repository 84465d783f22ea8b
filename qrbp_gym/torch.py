"""The simulator as differentiable PyTorch operations. It needs the extra: `pip install "qrbp-gym[torch]"`."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym.aliases import PathLike
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.engine.pullback import Pullback
from qrbp_gym.errors import InputError, within_memory
from qrbp_gym.export.onnx.from_torch import save_network
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.plant.public import Plant

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('qrbp_gym.torch needs PyTorch: pip install "qrbp-gym[torch]"') from error

__all__ = ["DifferentiableEnv", "rollout", "save_onnx"]

_NOT_DETACHED = (
    "this backward runs through steps that an earlier one has been through, so each will be slower than the last: "
    "call DifferentiableEnv.detach() after each backward, or pass retain_graph=True if you mean it"
)


def rollout(plant: Plant, states: torch.Tensor, commands: torch.Tensor) -> torch.Tensor:
    """`Plant.rollout` of tensors (N, n) and (T, N, 4), with gradients by both, in float32 if `states` is.

    It has first derivatives in reverse mode. Asking for more, as `jvp` and `hessian` do, raises.

    Examples:
        >>> plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
        >>> state, command = map(torch.tensor, plant.trim())
        >>> commands = command.repeat(50, 1, 1).requires_grad_()
        >>> rollout(plant, state[None], commands)[-1, 0, 2].backward()
        >>> bool(commands.grad[0].sum() > 0)  # faster rotors end higher
        True
    """
    _check_tensors(states=states, commands=commands)
    return _Rollout.apply(plant, states, commands)


def save_onnx(network: torch.nn.Module, env: Any, path: PathLike) -> None:
    """Write a network from observations to actions (N, 4) as ONNX, for `qrbp evaluate` and `qrbp export`.

    The file states the observation, action mode, vehicle and step of `env`. It needs the `onnx` extra.

    Examples:
        >>> save_onnx(torch.nn.Linear(69, 4), gym.make("QRBP/Hover-v2", observation="body"), "linear.onnx")
    """
    save_network(network, env.env if isinstance(env, DifferentiableEnv) else env, path)


class DifferentiableEnv:
    """`gym.make_vec(env_id, num_envs, **keywords)` with tensors, whose observations and rewards carry gradients.

    Those reach back to every action since the last `detach` or `reset`, through the wind, the delay and the action
    mode's loops, and stop where an episode began. Until then each step keeps 1 to 2 kB a member. The batch itself is
    `env`. Call `detach` after each `backward`, and after you change a member through it.

    Examples:
        >>> envs = DifferentiableEnv("QRBP/Hover-v2", 8)
        >>> observations, infos = envs.reset(seed=0)
        >>> actions = torch.zeros(8, 4, requires_grad=True)
        >>> sum(envs.step(actions)[1].sum() for _ in range(20)).backward()
        >>> actions.grad.shape
        torch.Size([8, 4])
    """

    def __init__(self, env_id: str, num_envs: int, **keywords: Any) -> None:
        self.env: Any = gym.make_vec(env_id, num_envs, **keywords)
        simulator = self._simulator = simulator_of(self.env)
        self._carried: torch.Tensor
        self._pullback = Pullback(simulator.task, simulator.outputs, num_envs, simulator.threads)
        self.detach()

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[torch.Tensor, dict[str, Any]]:
        """As the batch's, with the observations as a tensor."""
        observations, infos = self.env.reset(seed=seed, options=options)
        self._carried = self._carried * torch.as_tensor(~np.asarray((options or {}).get("reset_mask", True)))[..., None]
        if "reset_mask" not in (options or {}):
            self.detach()
        return torch.from_numpy(observations), infos

    @within_memory()
    def step(
        self, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor, dict[str, Any]]:
        """From actions (N, 4) to observations, rewards, `terminated`, `truncated`, and the batch's own infos."""
        _check_tensors(actions=actions)
        task, memory, given = self._simulator.task, self._simulator.machine.memory.copy(), _array(actions).copy()
        observations, rewards, terminated, truncated, infos = self.env.step(given)

        def back(after: Any, observation: Any, reward: Any) -> Any:
            return self._pullback(task, memory, given, by_after=after, by_observation=observation, by_reward=reward)

        # A copy, so that the caller may go on to change the actions in place.
        self._carried, *results = _Step.apply(self._carried, actions.clone(), back, observations, rewards)
        return results[0], results[1], torch.from_numpy(terminated), torch.from_numpy(truncated), infos

    def detach(self) -> None:
        """Fly on from here, with no gradient reaching further back. Detach the observation in hand too."""
        kind = getattr(torch, self._simulator.machine.precision)
        # It stands for the batch's memory in PyTorch's graph: only its gradient means anything.
        self._carried = torch.zeros((), dtype=kind).expand(self.env.num_envs, self._pullback.carried)

    def close(self) -> None:
        """Close the batch, and let go of the steps that were kept."""
        self.detach()
        self.env.close()


class _Step(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, carried: Any, actions: Any, back: Any, observations: Any, rewards: Any) -> Any:
        context.back, context.device = back, actions.device
        context.save_for_backward(carried, actions)
        return carried.new_zeros(()).expand_as(carried), torch.from_numpy(observations), torch.from_numpy(rewards)

    @staticmethod
    def backward(context: Any, *adjoints: Any) -> Any:
        try:
            inputs = context.saved_tensors
        except RuntimeError:  # an earlier backward freed them, and PyTorch's own operations would stop here
            inputs = ()
            warnings.warn(_NOT_DETACHED, stacklevel=1)
        by_carried, by_actions = map(torch.from_numpy, context.back(*map(_array, adjoints)))
        return *_final((by_carried, by_actions.to(context.device)), *inputs, *adjoints), None, None, None


class _Rollout(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, plant: Plant, states: Any, commands: Any) -> Any:
        precision: Precision = "float32" if states.dtype == torch.float32 else "float64"
        context.plant, context.precision = plant, precision
        context.save_for_backward(states, commands)
        return torch.from_numpy(plant.rollout(_array(states), _array(commands), precision)).to(states.device)

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        inputs = context.saved_tensors
        adjoints = context.plant.rollout_gradient(*map(_array, (*inputs, weights)), context.precision)
        gradients = tuple(torch.from_numpy(each).to(like.device) for each, like in zip(adjoints, inputs, strict=True))
        return None, *_final(gradients, *inputs, weights)


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """Gradients that stay joined to what they depend on, so that differentiating them raises.

    PyTorch's `once_differentiable` cuts them loose, and its `jvp` and `hessian` then answer with zeros.
    """

    @staticmethod
    def forward(context: Any, gradients: Any, *sources: Any) -> Any:
        return gradients

    @staticmethod
    def backward(context: Any, *adjoints: Any) -> Any:
        raise NotImplementedError(
            "qrbp_gym.torch has first derivatives in reverse mode only: use backward, grad, vjp or jacobian. "
            "For jvp or hessian, take differences of those."
        )


def _final(gradients: tuple[Any, ...], *sources: Any) -> Any:
    return _Final.apply(gradients, *sources) if torch.is_grad_enabled() else gradients


def _check_tensors(**given: Any) -> None:
    for name, value in given.items():
        if not isinstance(value, torch.Tensor):
            raise InputError(f"{name} should be a tensor, not {type(value).__name__}")


def _array(tensor: torch.Tensor) -> Any:
    unknown_to_numpy = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.float() if unknown_to_numpy else tensor).numpy(force=True)
