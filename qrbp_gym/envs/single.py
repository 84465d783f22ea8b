"""One vehicle as a Gymnasium environment."""

import functools
import struct
from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.access import StateAccess
from qrbp_gym.envs.base import checked_actions
from qrbp_gym.envs.engine.episode import Outputs, reward_names
from qrbp_gym.envs.engine.simulator import RENDER_MODES, Simulator
from qrbp_gym.envs.task.keywords import Scenario, make_task, version_defaults
from qrbp_gym.envs.task.outcomes import OUTCOMES, SUCCESS
from qrbp_gym.envs.task.reward import REWARD_TERMS
from qrbp_gym.onboard import observation

_PLAIN_RESTART = np.eye(7)[0]


class QrbpEnv(StateAccess, gym.Env[Array, Array]):
    """What `gym.make` gives: a quadrotor biplane tailsitter that must track a plan.

    An action is 4 numbers in [-1, 1], by default rotor speeds. An observation is 56 in float32, or 69 with
    `observation="body"`, and `observation_slices` names its parts. docs/environments.md has the keywords, the reward
    and the endings. The ids set the keywords `version` and `rules`, which are not meant to be given.

    Examples:
        >>> env = gym.make("QRBP/Hover-v2", conditions="gusty")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(np.zeros(4))
        >>> info["outcome"]
        'flying'
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 100}  # noqa: RUF012
    _IS_BATCH = False

    def __init__(
        self,
        scenario: Scenario | None = "hover-to-forward",
        render_mode: str | None = None,
        version: int = 0,
        **keywords: Any,
    ) -> None:
        self._version, keywords = version, version_defaults(version) | keywords
        super().__init__(
            Simulator(make_task(scenario, **keywords), Outputs(full_info=True), 1, render_mode), render_mode
        )
        self.observation_space = self._one_observation_space()
        self.action_space = observation.action_space()

    def _bind(self) -> None:
        super()._bind()
        ports = self._simulator.machine.ports
        self._port_restart, self._port_reset = ports["restart"][0], self._simulator.machine.entry("reset")
        number = ports["action"].dtype.char
        self._port_action = functools.partial(struct.Struct(f"4{number}").pack_into, ports["action"].data.cast("B"), 0)
        self._port_terms = reward_names(self._simulator.task)
        self._port_reward = functools.partial(
            struct.Struct(f"{1 + len(self._port_terms)}{number}").unpack, ports["reward"].data.cast("B")
        )
        self._port_observation, self._port_flags = ports["observation"][0], ports["flags"].data.cast("B")
        self._port_info = ports["info"].reshape(4, 3)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """The first observation and `info`. `options` may hold `position_offset` (m) and `velocity_offset` (m/s)."""
        if seed is None and not options and not self._needs_seeds:
            self._port_restart[:] = _PLAIN_RESTART
            self._port_reset()
        else:
            self._restart(seed, np.array([True]), options or {})
        result = self._result()
        return result[0], result[-1]

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """From 4 numbers to the observation, the reward, `terminated`, `truncated` and `info`.

        Finite values outside [-1, 1] are clipped. NaN, infinity or a wrong shape raises, and changes nothing.
        """
        if not self._simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        # The usual action passes this in a fraction of the time that the full check takes.
        try:
            first, second, third, fourth = action.tolist()
            usual = type(first) is type(second) is type(third) is type(fourth) is float
        except (AttributeError, TypeError, ValueError):
            usual = False
        if not (usual and isfinite(first + second + third + fourth)):
            first, second, third, fourth = checked_actions(action, (4,)).tolist()
        try:
            self._port_action(first, second, third, fourth)
        except OverflowError:  # of float32
            self._port_action(*np.clip([first, second, third, fourth], -1, 1))
        self._port_step()
        return self._result()

    def _result(self) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        rewards = self._port_reward()
        flags, truth = self._port_flags, self._port_info.copy()
        info = {
            "position": truth[0],
            "velocity": truth[1],
            "reference_position": truth[2],
            "reference_velocity": truth[3],
            "outcome": OUTCOMES[flags[2]],
        }
        if self._port_terms is REWARD_TERMS:  # spelt out, which saves a tenth of the step
            (
                _,
                info["reward_alive"],
                info["reward_position"],
                info["reward_velocity"],
                info["reward_smoothness"],
                info["reward_success"],
            ) = rewards
        else:
            info.update(zip(self._port_terms, rewards[1:], strict=True))
        if self._version:
            info["outcome_code"] = flags[2]
            if self._version > 1:
                info["is_success"] = flags[2] == SUCCESS
        if self.render_mode is not None:
            self._simulator.watch()
        return self._port_observation.copy(), rewards[0], flags[0] == 1, False, info

    def render(self) -> Any:
        """The frame as an RGB array in `rgb_array` mode. In `human` mode the window draws by itself."""
        frames = self._simulator.frames()
        return None if frames is None else frames[0]

    def close(self) -> None:
        self._simulator.close()
