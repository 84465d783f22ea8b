"""A batch of vehicles as a native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qrbp_gym.aliases import Array
from qrbp_gym.envs.access import StateAccess
from qrbp_gym.envs.base import checked_actions
from qrbp_gym.envs.engine.episode import Outputs
from qrbp_gym.envs.engine.simulator import OUTPUTS, RENDER_MODES, Simulator
from qrbp_gym.envs.infos import INFOS_BY_VERSION
from qrbp_gym.envs.task.keywords import Scenario, make_task, version_defaults
from qrbp_gym.errors import InputError, check_count, unknown_name, within_memory
from qrbp_gym.kernels.runtime.cores import checked_threads
from qrbp_gym.onboard import observation

MAX_ENVS = 2**21


class QrbpVectorEnv(StateAccess, VectorEnv[Array, Array, Array]):
    """What `gym.make_vec` gives: `num_envs` vehicles, stepped, scored and reset inside one compiled call.

    Member i of a batch seeded s flies exactly as one environment seeded s + i. Infos hold `position`,
    `outcome_code` and `is_success`. Beyond one environment's keywords it takes `autoreset_mode`, `max_episode_steps`,
    and `num_threads` (by default, as many cores as the batch keeps busy).

    Examples:
        >>> envs = gym.make_vec("QRBP/Hover-v2", num_envs=100)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(np.zeros((100, 4)))[1].shape
        (100,)
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 100,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _IS_BATCH = True

    @within_memory()
    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | None = "hover-to-forward",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        num_threads: int | None = None,
        version: int = 0,
        **keywords: Any,
    ) -> None:
        self.num_envs = check_count("num_envs", num_envs, MAX_ENVS)
        self._version, threads = version, checked_threads(num_threads)
        max_steps = np.inf if max_episode_steps in (None, -1) else check_count("max_episode_steps", max_episode_steps)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name("autoreset mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        task, outputs = (
            make_task(scenario, **version_defaults(version) | keywords),
            Outputs(self.autoreset_mode, max_steps),
        )
        super().__init__(Simulator(task, outputs, self.num_envs, render_mode, threads), render_mode)
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.single_observation_space = self._one_observation_space()
        self.single_action_space = observation.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._infos = INFOS_BY_VERSION[version](self.num_envs)

    @within_memory()
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Offsets may differ by member, and `options["reset_mask"]` chooses which members to reset."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask should be {self.num_envs} booleans")
        if not (self._simulator.started or chosen.all()):
            raise gym.error.ResetNeeded("reset every member once before using reset_mask")
        observations, _, flags, positions = self._fresh_outputs()
        self._restart(seed, chosen, options)
        self._simulator.watch()
        return observations, self._infos.of_reset(positions, flags[:, 2], chosen)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """From actions (N, 4) to observations, rewards, `terminated`, `truncated` and infos, with a row a member."""
        if not self._simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        ports = self._simulator.machine.ports
        checked, port = checked_actions(actions, (self.num_envs, 4)), ports["action"]
        if checked.itemsize > port.itemsize:  # it might overflow
            np.clip(checked, -1, 1, out=port, casting="unsafe")
        else:
            np.copyto(port, checked)
        observations, rewards, flags, positions = self._fresh_outputs()
        self._port_step()
        terminated, truncated = flags[:, 0].astype(bool), flags[:, 1].astype(bool)
        self._simulator.watch()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (over := terminated | truncated).any():
            infos = self._infos.with_endings(
                positions, flags[:, 2], over, ports["final_observation"], ports["final_info"]
            )
        else:
            infos = self._infos.of_step(positions, flags[:, 2])
        return observations, rewards[:, 0], terminated, truncated, infos

    def _fresh_outputs(self) -> list[Array]:
        return [self._simulator.machine.renew(name) for name in OUTPUTS]

    def render(self) -> Any:
        """One RGB frame a member in `rgb_array` mode. In `human` mode the window draws by itself."""
        return self._simulator.frames()

    def close_extras(self, **kwargs: Any) -> None:
        self._simulator.close()

    def __del__(self) -> None:
        # Gymnasium's would close an environment whose construction failed.
        if hasattr(self, "_simulator"):
            self._simulator.close()
