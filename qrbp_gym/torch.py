"""The simulator as differentiable PyTorch operations. It needs the extra: `pip install "qrbp-gym[torch]"`."""

from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.engine.pullback import Pullback
from qrbp_gym.errors import InputError
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.plant.public import Plant

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('qrbp_gym.torch needs PyTorch: pip install "qrbp-gym[torch]"') from error

__all__ = ["DifferentiableEnv", "rollout"]


def rollout(plant: Plant, states: torch.Tensor, commands: torch.Tensor) -> torch.Tensor:
    """`Plant.rollout` of tensors (N, n) and (T, N, 4), with gradients by both, in the precision of `states`.

    Examples:
        >>> plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
        >>> state, command = map(torch.tensor, plant.trim())
        >>> commands = command.repeat(50, 1, 1).requires_grad_()
        >>> rollout(plant, state[None], commands)[-1, 0, 2].backward()
        >>> bool(commands.grad[0].sum() > 0)  # faster rotors end higher
        True
    """
    return _Rollout.apply(plant, states, commands)


class DifferentiableEnv:
    """`gym.make_vec(env_id, num_envs, **keywords)` with tensors, whose observations and rewards carry gradients.

    Those reach back to every action since the last `detach` or `reset`, through the wind, the delay and the action
    mode's loops, and stop where an episode began. Until then each step keeps 1 to 2 kB a member. The batch itself is
    `env`. Call `detach` after you change a member through it.

    Examples:
        >>> envs = DifferentiableEnv("QRBP/Hover-v1", 8)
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

    def step(
        self, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor, dict[str, Any]]:
        """From actions (N, 4) to observations, rewards, `terminated`, `truncated`, and the batch's own infos."""
        if not isinstance(actions, torch.Tensor):
            raise InputError(f"actions should be a tensor, not {type(actions).__name__}")
        task, memory, given = self._simulator.task, self._simulator.machine.memory.copy(), _array(actions).copy()
        observations, rewards, terminated, truncated, infos = self.env.step(given)

        def back(after: Any, observation: Any, reward: Any) -> Any:
            return self._pullback(task, memory, given, by_after=after, by_observation=observation, by_reward=reward)

        self._carried, *results = _Step.apply(self._carried, actions, back, observations, rewards)
        return results[0], results[1], torch.from_numpy(terminated), torch.from_numpy(truncated), infos

    def detach(self) -> None:
        """Fly on from here, with no gradient reaching further back. Detach the observation in hand too."""
        kind = getattr(torch, self._simulator.machine.precision)
        # It stands for the batch's memory in PyTorch's graph: only its gradient means anything.
        self._carried = torch.zeros((), dtype=kind).expand(self.env.num_envs, self._pullback.carried)


class _Step(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, carried: Any, actions: Any, back: Any, observations: Any, rewards: Any) -> Any:
        context.back, context.device = back, actions.device
        return carried.new_zeros(()).expand_as(carried), torch.from_numpy(observations), torch.from_numpy(rewards)

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, *adjoints: Any) -> Any:
        by_carried, by_actions = map(torch.from_numpy, context.back(*map(_array, adjoints)))
        return by_carried, by_actions.to(context.device), None, None, None


class _Rollout(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, plant: Plant, states: Any, commands: Any) -> Any:
        precision: Precision = "float32" if states.dtype == torch.float32 else "float64"
        context.plant, context.precision = plant, precision
        context.save_for_backward(states, commands)
        return torch.from_numpy(plant.rollout(_array(states), _array(commands), precision)).to(states.device)

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, weights: Any) -> Any:
        adjoints = context.plant.rollout_gradient(*map(_array, (*context.saved_tensors, weights)), context.precision)
        return None, *(
            torch.from_numpy(adjoint).to(like.device)
            for adjoint, like in zip(adjoints, context.saved_tensors, strict=True)
        )


def _array(tensor: torch.Tensor) -> Any:
    return tensor.detach().cpu().numpy()
