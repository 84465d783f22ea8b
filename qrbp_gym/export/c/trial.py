"""The same episodes, flown by the Python policy and by its C, which is given sensors alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, Progress, no_progress
from qrbp_gym.controllers.action_modes import ACTION_MODES, Velocity
from qrbp_gym.controllers.catalogue import build_policy
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.task.outcomes import OUTCOMES
from qrbp_gym.envs.vector import QrbpVectorEnv
from qrbp_gym.export.c.building import Library
from qrbp_gym.export.c.flight_program import Subject
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import OBSERVATION_SLICES
from qrbp_gym.plant.public import to_action, to_rotor_speeds
from qrbp_gym.registry import VERSION

_STAND_IN = "incremental"
_STEPS_A_REPORT = 100
_GUIDANCE_GAIN = 1.0  # 1/s


@dataclass(frozen=True, eq=False)
class Flights:
    """The arrays have a row a step, and then one a member. `inputs` and `shown` are of the first member alone."""

    positions: Array
    outcomes: tuple[str, ...]
    inputs: Array
    """The sensors, and the action."""
    shown: Array
    """What a user's network is given."""

    def distances(self, other: "Flights") -> Array:
        """The farthest that each member comes from its twin."""
        return np.asarray(np.linalg.norm(self.positions - other.positions, axis=2).max(axis=0))


class _Guidance:
    """Stands in where the action is a velocity: it asks for the reference's, and for more to close the error."""

    def __init__(self, context: PolicyContext) -> None:
        self._full_scale = Velocity.span(context.model, context.plant.vehicle)[1].full().ravel()

    def reset(self) -> None:
        pass

    def __call__(self, obs: Array) -> Array:
        velocity, velocity_error, error = (
            obs[:, OBSERVATION_SLICES[name]] for name in ("velocity", "velocity_error", "position_error")
        )
        wanted = np.pad(velocity + velocity_error + _GUIDANCE_GAIN * error, ((0, 0), (0, 1)))
        return np.asarray(np.clip(wanted / self._full_scale, -1, 1))


def stand_in(action_mode: str) -> str:
    """What acts for a user's network, where none is given."""
    return "proportional guidance" if ACTION_MODES[action_mode] is Velocity else _STAND_IN


class Trial:
    def __init__(
        self, subject: Subject, episodes: int, network: Any = None, progress: Progress = no_progress, **keywords: Any
    ) -> None:
        """`network` is a batched policy on the subject's observation. `keywords` are the environment's."""
        context = subject.context
        self._subject, self._episodes, self._network, self._progress = subject, episodes, network, progress
        self._keywords: dict[str, Any] = {
            **{"scenario": context.plan, "vehicle": context.plant.vehicle, "plant": context.plant.name},
            **{"dt": context.plant.dt, "starts": "scattered", "stop_on_failure": False, "version": VERSION},
            **{"integrator": context.plant.integrator, **keywords},
        }
        if network is None and ACTION_MODES[context.action_mode] is Velocity:
            self._policy: Any = _Guidance(context)
        else:
            self._policy = network or build_policy(subject.policy or _STAND_IN, context, 1, **subject.options)

    def in_python(self) -> Flights:
        subject = self._subject
        env, twin = self._make(subject.context.action_mode), None
        if subject.observation != "full":
            twin = self._make(subject.context.action_mode, subject.observation)
        shown = None if twin is None else twin.reset(seed=0)[0]

        def act(obs: Array, _: Array) -> tuple[Array, Array, Array]:
            nonlocal shown
            seen = obs if shown is None else shown
            action = self._policy(seen if self._network else obs)
            shown = None if twin is None else twin.step(action)[0]
            return action, action, seen

        return self._fly("Flying the Python policy", env, act)

    def in_c(self, library: Library, width: int) -> Flights:
        """`width` is that of the subject's observation."""
        library.reset(self._episodes)

        def act(obs: Array, sensors: Array) -> tuple[Array, Array, Array]:
            if self._subject.policy:
                action = to_action(self._subject.context.model, library.call("step", sensors, 4))
                return action, action, obs
            seen = library.call("observe", sensors, width)
            action = self._policy(seen if self._network else obs)
            return to_action(self._subject.context.model, library.call("act", action, 4)), action, seen

        return self._fly("Flying the C", self._make("rotor-speed"), act)

    def observation_error(self, library: Library, python: Flights) -> float:
        """The C's largest, when it is given the sensors and actions of the first Python flight."""
        library.reset(1)
        largest = 0.0
        for row, shown in zip(python.inputs[:, None], python.shown, strict=True):
            largest = max(largest, np.abs(library.call("observe", row[:, :-4], len(shown)) - shown).max())
            library.call("act", row[:, -4:], 4)
        return float(largest)

    def _make(self, action_mode: str, observation: str = "full") -> QrbpVectorEnv:
        chosen: dict[str, Any] = {"action_mode": action_mode, "observation": observation, "autoreset_mode": "Disabled"}
        return QrbpVectorEnv(self._episodes, num_threads=1, **chosen, **self._keywords)

    def _fly(
        self, label: str, env: QrbpVectorEnv, act: Callable[[Array, Array], tuple[Array, Array, Array]]
    ) -> Flights:
        context, obs = self._subject.context, env.reset(seed=0)[0]
        self._policy.reset()
        measured, rotors = slice(OBSERVATION_SLICES["specific_force"].stop), OBSERVATION_SLICES["rotor_speeds"]
        positions, inputs, shown = [], [], []
        for step in range(context.steps):
            if step % _STEPS_A_REPORT == 0:
                self._progress(label, step, context.steps)
            time, speeds = np.full(len(obs), step * context.plant.dt), to_rotor_speeds(context.model, obs[:, rotors])
            sensors = np.column_stack([time, obs[:, measured], speeds])
            applied, action, seen = act(obs, sensors)
            obs, *_, infos = env.step(applied)
            positions.append(infos["position"])
            inputs.append(np.hstack([sensors[0], action[0]]))
            shown.append(seen[0].copy())
        outcomes = tuple(OUTCOMES[int(code)] for code in simulator_of(env).machine.get("outcome")[:, 0])
        return Flights(np.array(positions), outcomes, np.array(inputs), np.array(shown))
