"""Stable-Baselines3 over the native batch. It needs the extra: `pip install "qrbp-gym[sb3]"`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError

try:
    from stable_baselines3.common.vec_env import VecEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError('qrbp_gym.sb3 needs Stable-Baselines3: pip install "qrbp-gym[sb3]"') from error

__all__ = ["Sb3VecEnv"]


class Sb3VecEnv(VecEnv):  # type: ignore[misc]
    """`gym.make_vec(env_id, num_envs, **keywords)` as a Stable-Baselines3 `VecEnv`.

    An episode's last info holds `terminal_observation`, `TimeLimit.truncated`, `outcome`, `is_success` and
    `episode` (its return and length). The batch itself is `env`, which `make_policy` takes.
    """

    def __init__(self, env_id: str, num_envs: int, **keywords: Any) -> None:
        if "autoreset_mode" in keywords:
            raise InputError("Stable-Baselines3 always resets in the same step: leave autoreset_mode out")
        self.env: Any = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        self._actions: Array = np.zeros((num_envs, 4))
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, dtype=int)
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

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
        for member in np.flatnonzero(over):
            infos[member] = {
                "terminal_observation": batch_info["final_obs"][member],
                "TimeLimit.truncated": not terminated[member],
                "outcome": batch_info["outcome"][member],
                "is_success": batch_info["outcome"][member] == "success",
                "episode": {"r": float(self._returns[member]), "l": int(self._lengths[member])},
            }
        self._returns[over], self._lengths[over] = 0, 0
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Array]:
        return list(self.env.render() or ())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The members share their attributes."""
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError("the batch is compiled: pass settings as keywords when you make it")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        raise AttributeError(f"the members are one compiled batch: call env.{method_name} on it as a whole")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Episode statistics are reported as `Monitor` reports them."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
