"""Stable-Baselines3 over the native batch. It needs the extra: `pip install "qrbp-gym[sb3]"`."""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers import vector as wrappers

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.envs.infos import outcome_of
from qrbp_gym.envs.task.keywords import make_task
from qrbp_gym.envs.vector import QrbpVectorEnv
from qrbp_gym.errors import InputError, check_count
from qrbp_gym.export.onnx.from_torch import save_network

try:
    import torch
    from stable_baselines3.common import vec_env
    from stable_baselines3.common.vec_env import VecEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('qrbp_gym.sb3 needs Stable-Baselines3: pip install "qrbp-gym[sb3]"') from error

__all__ = ["Sb3VecEnv", "save_onnx"]

_BY_MEMBER = ("state", "wind", "reference_index")
_SHARED_SETTINGS = ("conditions", "starts")
_MEMBERS_METHODS = ("set_parameters", "push", "fail_rotor")


class Sb3VecEnv(VecEnv):  # type: ignore[misc]
    """`gym.make_vec(env_id, num_envs, **keywords)` as a Stable-Baselines3 `VecEnv`.

    In place of the id it takes a batch that you made, and perhaps wrapped, with `autoreset_mode="SameStep"`
    or with wrappers that take a `reset_mask`. An episode's last info holds `terminal_observation`,
    `TimeLimit.truncated`, `outcome`, `is_success` and `episode` (its return and length). The batch itself is
    `env`, which `make_policy` takes. `get_attr` gives what one environment would. `set_attr` takes `state`, and for
    all members at once `conditions` and `starts`. `env_method` takes `set_parameters`, `push` and `fail_rotor`.

    Examples:
        >>> Sb3VecEnv("QRBP/Hover-v2", 8).reset().shape
        (8, 56)
    """

    def __init__(self, env_id: str | VectorEnv[Any, Any, Any], num_envs: int | None = None, **keywords: Any) -> None:
        if "autoreset_mode" in keywords:
            raise InputError("Stable-Baselines3 always resets in the same step: leave autoreset_mode out")
        self.env: Any = env_id
        if isinstance(env_id, str):
            self.env = gym.make_vec(
                env_id, check_count("num_envs", num_envs), autoreset_mode=AutoresetMode.SAME_STEP, **keywords
            )
        elif not isinstance(getattr(env_id, "unwrapped", None), QrbpVectorEnv):
            raise InputError(f"Sb3VecEnv takes an id or a batch from gym.make_vec, not {type(env_id).__name__}")
        elif keywords or num_envs not in (None, env_id.num_envs):
            raise InputError(
                f"{next(iter(keywords), 'num_envs')}: this batch is made already, so give that to gym.make_vec"
            )
        self._resets_itself = self.env.unwrapped.autoreset_mode is AutoresetMode.SAME_STEP
        self._check_wrappers()
        count = self.env.num_envs
        self._actions: Array = np.zeros((count, 4))
        self._returns, self._lengths = np.zeros(count), np.zeros(count, dtype=int)
        self._own: list[dict[str, Any]] = [{} for _ in range(count)]
        super().__init__(count, self.env.single_observation_space, self.env.single_action_space)
        self.metadata: dict[str, Any] = {**self.env.metadata}

    def _check_wrappers(self) -> None:
        for layer in self._layers():
            if isinstance(layer, wrappers.NormalizeObservation):
                raise InputError(
                    "Gymnasium's NormalizeObservation cannot reset one member alone: use VecNormalize instead"
                )
            if isinstance(layer, wrappers.DictInfoToList):
                raise InputError("leave DictInfoToList out: Sb3VecEnv makes the list of infos itself")

    def _layers(self) -> Iterator[Any]:
        layer = self.env
        while layer is not None:
            yield layer
            layer = getattr(layer, "env", None)

    def reset(self) -> Array:
        names = {name for options in self._options for name in options}
        offsets = {name: [options.get(name, (0, 0, 0)) for options in self._options] for name in names}
        observations: Array = self.env.reset(seed=self._seeds, options=offsets)[0]
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, batch_info = self.env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        over = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if not over.any():
            return observations, rewards.astype(np.float32), over, infos
        if self._resets_itself:
            last_observations, last_info = batch_info["final_obs"], batch_info["final_info"]
        else:
            last_observations, last_info = observations, batch_info
            observations = self.env.reset(options={"reset_mask": over.copy()})[0]
        for member in np.flatnonzero(over).tolist():
            outcome = outcome_of(last_info, member)
            infos[member] = {
                "terminal_observation": last_observations[member],
                "TimeLimit.truncated": not terminated[member],
                "outcome": outcome,
                "is_success": outcome == "success",
                "episode": {"r": float(self._returns[member]), "l": int(self._lengths[member])},
            }
        self._returns[over], self._lengths[over] = 0, 0
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Array | None]:
        if self.render_mode != "rgb_array":
            warnings.warn(f'there are no images with render_mode={self.render_mode!r}: use "rgb_array"', stacklevel=2)
            return [None] * self.num_envs
        return list(self.env.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """As each member would give it, were it one environment."""
        members, batch = self._members(indices), self.env.unwrapped
        if all(attr_name in self._own[member] for member in members):
            return [self._own[member][attr_name] for member in members]
        if attr_name in ("plan", "mission"):
            plans = [batch.references[index] for index in batch.reference_index[members]]
            return plans if attr_name == "plan" else [plan.mission for plan in plans]
        name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        holder = self._holder(name) or batch
        value = getattr(holder, name)
        if holder is batch and name == "parameters":
            return [{key: rows[member] for key, rows in value.items()} for member in members]
        return list(value[members]) if holder is batch and name in _BY_MEMBER else [value] * len(members)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        members, batch, holder = self._members(indices), self.env.unwrapped, self._holder(attr_name)
        compiled = holder is batch or attr_name in _keywords() or attr_name.endswith("_space")
        if attr_name == "state":
            batch.set_state(value, members)
        elif compiled and attr_name not in _SHARED_SETTINGS:
            raise AttributeError(f"{attr_name} cannot be set, as the batch is compiled: give keywords when you make it")
        elif holder is None:
            for member in members:
                self._own[member][attr_name] = value
        elif len(set(members)) < self.num_envs:
            raise InputError(f"the members share {attr_name}: set it for all, or use env_method('set_parameters', ...)")
        else:
            setattr(holder, attr_name, value)

    def _members(self, indices: Any) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def _holder(self, name: str) -> Any:
        """The outermost layer that has this attribute."""
        return next((layer for layer in self._layers() if name in dir(layer)), None)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        if method_name == "render":
            frames = self.env.render() or [None] * self.num_envs
            return [frames[member] for member in self._get_indices(indices)]
        members = self._members(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(*method_args, indices=members)  # type: ignore[misc]
        if method_name == "set_wrapper_attr":
            self.set_attr(*method_args, indices=members)  # type: ignore[misc]
            return [True] * len(members)
        if method_name in _MEMBERS_METHODS:
            getattr(self.env.unwrapped, method_name)(*method_args, members=members, **method_kwargs)
            return [None] * len(members)
        raise AttributeError(f"the members are one compiled batch: call env.{method_name} on it as a whole")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Episode statistics are reported as `Monitor` reports them."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def save_onnx(model: Any, path: PathLike) -> None:
    """Write a model's deterministic policy as ONNX, for `qrbp evaluate` and `qrbp export`. It needs the `onnx` extra.

    `VecNormalize`'s scaling goes inside the graph. The file states the observation, action mode, vehicle and step of
    the model's environment, so give a loaded model its own with `set_env`.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> save_onnx(PPO("MlpPolicy", Sb3VecEnv("QRBP/Hover-v2", 8, observation="body"), device="cpu"), "ppo.onnx")
    """
    layer, scalings = model.get_env() if hasattr(model, "get_env") else None, []
    if layer is None or hasattr(model.policy, "lstm_actor"):
        raise InputError("save_onnx takes a model with no LSTM, and with its environment: call model.set_env first")
    while isinstance(layer, vec_env.VecEnvWrapper):
        if isinstance(layer, vec_env.VecNormalize):
            scalings += [layer] * layer.norm_obs
        elif not isinstance(layer, vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecVideoRecorder):
            raise InputError(f"{type(layer).__name__} may change what the policy sees, and cannot go into the file")
        layer = layer.venv
    env = layer.env if isinstance(layer, Sb3VecEnv) else getattr(layer, "envs", [layer])[0]
    inner, changing = (
        env,
        (
            gym.ObservationWrapper,
            gym.ActionWrapper,
            gym.vector.VectorObservationWrapper,
            gym.vector.VectorActionWrapper,
        ),
    )
    while inner is not None:
        if isinstance(inner, changing) and type(inner).__name__ != "ClipAction":
            raise InputError(
                f"{type(inner).__name__} changes what the policy sees or does, and cannot go into the file"
            )
        inner = getattr(inner, "env", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", torch.jit.TracerWarning)  # of the distribution's checks on its arguments
        save_network(_Deterministic(model.policy, scalings[::-1]).train(model.policy.training), env, path)


class _Deterministic(torch.nn.Module):  # type: ignore[misc]
    """What `predict` does, after each `VecNormalize`. Actions run from -1 to 1, so squashed ones need no rescaling."""

    def __init__(self, policy: Any, scalings: list[Any]) -> None:
        super().__init__()
        self.policy, self._scalings = policy, scalings

    def forward(self, observations: Any) -> Any:
        for each in self._scalings:
            mean, deviation = map(
                observations.new_tensor, (each.obs_rms.mean, np.sqrt(each.obs_rms.var + each.epsilon))
            )
            observations = ((observations - mean) / deviation).clamp(-each.clip_obs, each.clip_obs)
        return self.policy._predict(observations, deterministic=True).clamp(-1, 1)  # noqa: SLF001


def _keywords() -> set[str]:
    return {name for maker in (QrbpVectorEnv, make_task) for name in inspect.signature(maker).parameters}
