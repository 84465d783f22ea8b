"""Stable-Baselines3 over the native batch. It needs the extra: `pip install "qrbp-gym[sb3]"`."""

import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers import vector as wrappers

from qrbp_gym.aliases import Array
from qrbp_gym.envs.infos import outcome_of
from qrbp_gym.envs.vector import QrbpVectorEnv
from qrbp_gym.errors import InputError, check_count

try:
    from stable_baselines3.common.vec_env import VecEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('qrbp_gym.sb3 needs Stable-Baselines3: pip install "qrbp-gym[sb3]"') from error

__all__ = ["Sb3VecEnv"]


class Sb3VecEnv(VecEnv):  # type: ignore[misc]
    """`gym.make_vec(env_id, num_envs, **keywords)` as a Stable-Baselines3 `VecEnv`.

    In place of the id it takes a batch that you made, and perhaps wrapped, with `autoreset_mode="SameStep"`
    or with wrappers that take a `reset_mask`. An episode's last info holds `terminal_observation`,
    `TimeLimit.truncated`, `outcome`, `is_success` and `episode` (its return and length). The batch itself is
    `env`, which `make_policy` takes.

    Examples:
        >>> Sb3VecEnv("QRBP/Hover-v1", 8).reset().shape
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
        """The members share their attributes."""
        holder = next((layer for layer in self._layers() if hasattr(layer, attr_name)), self.env)
        return [getattr(holder, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError("the batch is compiled: pass settings as keywords when you make it")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        if method_name == "render":
            frames = self.env.render() or [None] * self.num_envs
            return [frames[member] for member in self._get_indices(indices)]
        raise AttributeError(f"the members are one compiled batch: call env.{method_name} on it as a whole")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Episode statistics are reported as `Monitor` reports them."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
