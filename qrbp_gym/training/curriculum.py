"""The flights on which `learned` trains, as one Stable-Baselines3 environment over several native batches."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv

from qrbp_gym.aliases import Array
from qrbp_gym.controllers.learned.features import FEATURES, POSITION_ERROR, VELOCITY_ERROR, compile_features
from qrbp_gym.controllers.learned.policy import thrust_and_rates
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.vector import QrbpVectorEnv

# Scenario, conditions, and sixteenths of the members. The round trip supplies hover, cruise and turns.
_MIX = (
    ("hover-to-forward", "gusty", 4),
    ("hover-to-forward", "harsh", 1),
    ("forward-to-hover", "gusty", 7),
    ("forward-to-hover", "harsh", 2),
    ("round-trip", "gusty", 2),
)
HELD_STEPS = 3
"""Each sampled action is held this many steps, so that exploring is not averaged away by the motors."""

# Far from the seeds of the leaderboard.
_FIRST_SEED = 10**9
_DISPLACED_SHARE, _DISPLACEMENT = 0.25, 0.5
_SUCCESS_BONUS, _REWARD_SCALE = 15.0, 0.05


class _Flights:
    def __init__(self, scenario: str, conditions: str, count: int, seed: int) -> None:
        keywords: dict[str, Any] = {"conditions": conditions, "action_mode": "thrust-rates"}
        self.env = QrbpVectorEnv(count, scenario, autoreset_mode="Disabled", num_threads=1, **keywords)
        self._see = compile_features(simulator_of(self.env).task.briefing)
        self._see.threads = 1
        self._random = np.random.default_rng(seed)
        self.features = self._see(self.env.reset(seed=seed)[0])

    def step(self, output: Array) -> tuple[Array, Array]:
        action = thrust_and_rates(self.features, output)
        for _ in range(HELD_STEPS):
            observation, _, over, _, info = self.env.step(action)
        self.features = self._see(observation)
        succeeded = info["outcome"] == "success"
        reward = _tracking_reward(self.features, output) * ~over + _SUCCESS_BONUS * succeeded
        self.restart(over)
        return _REWARD_SCALE * reward, over

    def restart(self, chosen: Array) -> None:
        if chosen.any():
            displaced = self._random.random((len(chosen), 1)) < _DISPLACED_SHARE
            position, velocity = displaced * self._random.normal(0, _DISPLACEMENT, (2, len(chosen), 3))
            options = {"reset_mask": chosen, "position_offset": position, "velocity_offset": velocity}
            self.features = self._see(self.env.reset(options=options)[0])


def _tracking_reward(features: Array, output: Array) -> Array:
    """Like the environment's, with a wider term that still slopes when the vehicle is metres off."""
    distance, speed = (np.linalg.norm(features[:, part], axis=1) for part in (POSITION_ERROR, VELOCITY_ERROR))
    effort = np.sum(output**2, axis=1)
    return np.asarray(0.4 / (1 + distance / 0.2) + 0.6 / (1 + distance / 1.5) + 0.2 / (1 + speed) + 0.1 / (1 + effort))


class Curriculum(VecEnv):  # type: ignore[misc]
    def __init__(self, num_envs: int, seed: int) -> None:
        self._groups = [
            _Flights(scenario, conditions, share * num_envs // 16, _FIRST_SEED * (1 + seed * len(_MIX) + index))
            for index, (scenario, conditions, share) in enumerate(_MIX)
        ]
        self._bounds = np.cumsum([group.env.num_envs for group in self._groups])
        self._outputs: Array = np.zeros((self._bounds[-1], 4))
        super().__init__(int(self._bounds[-1]), Box(-np.inf, np.inf, (FEATURES,)), Box(-2, 2, (4,)))

    def reset(self) -> Array:
        """Members start out of step with each other, so that every rollout holds every phase of flight."""
        for group in self._groups:
            members = np.arange(group.env.num_envs)
            for turn in range(100):
                group.step(np.zeros((len(members), 4)))
                group.restart(members % 100 == turn)
        return self._features()

    def step_async(self, actions: Array) -> None:
        self._outputs = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        parts = zip(self._groups, np.split(self._outputs, self._bounds[:-1]), strict=True)
        rewards, over = zip(*(group.step(output) for group, output in parts), strict=True)
        return self._features(), np.concatenate(rewards), np.concatenate(over), [{}] * self.num_envs

    def _features(self) -> Array:
        return np.concatenate([group.features for group in self._groups])

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._groups[0].env, attr_name)] * self.num_envs

    def _unused(self, *arguments: Any, **keywords: Any) -> Any:
        """PPO calls none of these."""

    close = set_attr = env_method = env_is_wrapped = _unused
