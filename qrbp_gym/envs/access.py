"""Reaching into an environment between steps. Nothing here compiles, and a call that raises has changed nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.disturbances.actuators import NEVER
from qrbp_gym.disturbances.conditions import CONDITIONS, MAX_DELAY, MAX_SENSOR_DELAY, Conditions
from qrbp_gym.disturbances.settings import KEPT, PARAMETER
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.envs.base import Simulated
from qrbp_gym.envs.task.rules import RULES
from qrbp_gym.errors import InputError, as_numbers, check_count, check_number, unknown_name
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant.airframe import ATTITUDE, RIGID_BODY_SIZE

Members = ArrayLike | None
"""Indices or a mask; by default all."""

_LARGEST_PUSH = 1e6
_ANY, _FACTOR, _ADDITION = (-np.inf, np.inf), (0.01, 10.0), (-30.0, 30.0)
_RANGES = {
    **dict.fromkeys(("mass", "inertia", "motor"), _FACTOR),
    **dict.fromkeys(("lift", "drag", "thrust", "torque", "in_plane_force", "rolling_moment"), (0.0, 10.0)),
    **dict.fromkeys(("pitching_moment", "edgewise_thrust", "edgewise_torque"), _ADDITION),
    "wind": (-50.0, 50.0),
    "turbulence": (0.0, 50.0),
    "rotor_health": (0.0, 1.0),
    "action_delay": (0.0, MAX_DELAY),
    "sensor_delay": (0.0, MAX_SENSOR_DELAY),
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that some members carry from step to step. It pickles, but is no format to store."""

    rows: Array = field(repr=False)
    kind: tuple[object, ...] = field(repr=False)
    conditions: Conditions = field(repr=False)
    starts: Starts = field(repr=False)


class StateAccess(Simulated):
    """In a batch, arrays have a row a member, and one row serves for all. `members` is indices or a mask.

    All of this is the truth: for critics, planners and experiments, and not for a policy that is scored.

    Examples:
        >>> envs = gym.make_vec("QRBP/Hover-v2", num_envs=4).unwrapped
        >>> _ = envs.reset(seed=0)
        >>> before = envs.snapshot()
        >>> envs.set_parameters(mass=[0.9, 1.0, 1.1, 1.2], wind=[5, 0, 0])
        >>> envs.push(force=[0, 20, 0], members=[0], duration=0.5)
        >>> envs.fail_rotor(2, members=[1], time=1.0)
        >>> observations = envs.restore(before)
        >>> envs.parameters["mass"].tolist()
        [1.0, 1.0, 1.0, 1.0]
    """

    @property
    def state(self) -> Array:
        """The plant's true state, laid out as `plant.state_slices` says."""
        return self._out(self._machine.get("state"))

    @state.setter
    def state(self, state: ArrayLike) -> None:
        if self._version:
            self.set_state(state)
        else:  # as released: the numbers as they are, and the next step still acts on the last observation
            self._machine.set("state", self._rows("state", state, self._machine.count, self.plant.state_size, _ANY))

    @property
    def wind(self) -> Array:
        """The wind at the vehicle now, with its turbulence and gusts, in m/s in the world."""
        return self._out(self._simulator.telemetry().wind)

    @property
    def parameters(self) -> dict[str, Array]:
        """What was drawn for this episode, by name. docs/batches.md lists them."""
        values = {name: self._machine.get(PARAMETER + name) for name in self._parameter_names()}
        return {name: self._out(each[:, 0] if each.shape[1] == 1 else each) for name, each in values.items()}

    @property
    def conditions(self) -> Conditions:
        """Set a name, a file, a dict or a `Conditions`, and it holds for each episode that begins from then on."""
        return self._simulator.task.conditions

    @conditions.setter
    def conditions(self, conditions: Conditions | PathLike | Mapping[str, Any]) -> None:
        self._check_varied()
        self._simulator.adopt(CONDITIONS.find(conditions), self._simulator.task.starts)

    @property
    def starts(self) -> dict[str, Any]:
        """The ranges in which episodes start. Set it as the keyword, and it holds for each that begins from then on."""
        return self._simulator.task.starts.model_dump()

    @starts.setter
    def starts(self, starts: str | Mapping[str, Any]) -> None:
        self._check_varied()
        self._simulator.adopt(
            self.conditions, Starts.find(starts, RULES[self._simulator.task.rules].scattered(self.vehicle))
        )

    def set_state(self, state: ArrayLike, members: Members = None) -> Array:
        """Set the true state, or its first 13 numbers, and return the observations that follow from it."""
        self._started()
        chosen, given = self._chosen(members), as_numbers("state", state)
        short = given.shape[-1:] == (RIGID_BODY_SIZE,)
        rows = self._machine.get("state")[chosen]
        size = RIGID_BODY_SIZE if short else rows.shape[1]
        rows[:, :size] = self._rows("state", given, len(chosen), size, _ANY)
        norms = np.hypot.reduce(rows[:, ATTITUDE], axis=1, keepdims=True)
        if np.any(norms < 1e-6):
            raise InputError("state: its attitude should be a quaternion (w, x, y, z), and not zero")
        rows[:, ATTITUDE] /= np.where(np.abs(norms - 1) < 1e-9, 1, norms)
        self._machine.set("state", rows, chosen)
        return self._out(self._simulator.observe(chosen))

    def set_parameters(self, members: Members = None, *, keep: bool = False, **values: ArrayLike) -> None:
        """Set any of `parameters`, from the next step on. With `keep`, later episodes do not draw those anew."""
        machine, chosen, names, checked = self._started(), self._chosen(members), self._parameter_names(), {}
        for name, value in values.items():
            if name not in names:
                raise unknown_name("parameter", name, names)
            size = machine.get(PARAMETER + name).shape[1]
            checked[name] = self._rows(name, value, len(chosen), size, _RANGES[name])
        if "wind" in checked:
            change = checked["wind"] - machine.get(PARAMETER + "wind")[chosen]
            machine.set("wind", machine.get("wind")[chosen] + change, chosen)
        if "action_delay" in checked:
            self._fill_delay_line(chosen)
        for name, rows in checked.items():
            machine.set(PARAMETER + name, rows, chosen)
            machine.set(KEPT + name, float(keep), chosen)

    def push(
        self,
        force: ArrayLike = (0, 0, 0),
        moment: ArrayLike = (0, 0, 0),
        members: Members = None,
        *,
        duration: float | None = None,
    ) -> None:
        """A force (N, in the world) and a moment (N·m, in the body), for `duration` seconds in whole steps.

        By default it lasts until the next push, or the episode's end.
        """
        self._check_varied()
        machine, chosen, most = self._started(), self._chosen(members), (-_LARGEST_PUSH, _LARGEST_PUSH)
        wrench = [self._rows(name, each, len(chosen), 3, most) for name, each in (("force", force), ("moment", moment))]
        steps = (
            0 if duration is None else max(round(check_number("duration", duration, 1e-9, NEVER, " s") / self.dt), 1)
        )
        machine.set("push", np.hstack(wrench), chosen)
        machine.set("push_steps", steps, chosen)

    def fail_rotor(
        self, rotor: int, members: Members = None, *, time: ArrayLike = 0.0, health: ArrayLike = 0.0
    ) -> None:
        """From `time` seconds into this episode, or now if that is past, rotor 1 to 4 keeps `health` of its thrust."""
        self._check_varied()
        machine, chosen, column = self._started(), self._chosen(members), check_count("rotor", rotor, 4) - 1
        given = {"time": (time, (0, NEVER)), "health": (health, (0, 1))}
        columns = {name: self._rows(name, value, len(chosen), 1, ends) for name, (value, ends) in given.items()}
        for name, values in columns.items():
            rows = machine.get(f"failure_{name}")[chosen]
            rows[:, [column]] = values
            machine.set(f"failure_{name}", rows, chosen)

    def snapshot(self, members: Members = None) -> Snapshot:
        """For `restore`, here or in any environment or batch that was made with the same keywords."""
        return Snapshot(
            self._started().rows()[self._chosen(members)], self._kind(), self.conditions, self._simulator.task.starts
        )

    def restore(self, snapshot: Snapshot, members: Members = None) -> Array:
        """Fly on from a snapshot, bit for bit, and return the observations. That of one member is copied to each.

        A member takes its original's seed too, and so meets the same noise and weather. Restoring every member also
        restores `conditions` and `starts`.
        """
        if not isinstance(snapshot, Snapshot) or snapshot.kind != self._kind():
            raise InputError("snapshot: it should come from snapshot(), on an environment made with the same keywords")
        chosen = self._chosen(members)
        if len(snapshot.rows) not in (1, len(chosen)):
            raise InputError(f"snapshot: it holds {len(snapshot.rows)} members, and not 1 or {len(chosen)}")
        if members is None:
            if (snapshot.conditions, snapshot.starts) != (self.conditions, self._simulator.task.starts):
                self._simulator.adopt(snapshot.conditions, snapshot.starts)
            self._simulator.started = True
        self._started().set_rows(slice(None), snapshot.rows, chosen)
        self._seeded(chosen)
        return self._out(self._simulator.observe())

    @property
    def _machine(self) -> Machine:
        return self._simulator.machine

    def _started(self) -> Machine:
        if not self._simulator.started:
            raise gym.error.ResetNeeded("call reset() first")
        return self._machine

    def _check_varied(self) -> None:
        if not self._simulator.task.varied:
            raise InputError("a calm -v0 environment has no conditions to change: use a -v2 id")

    def _parameter_names(self) -> list[str]:
        self._check_varied()
        return [name.removeprefix(PARAMETER) for name in self._machine.states if name.startswith(PARAMETER)]

    def _kind(self) -> tuple[object, ...]:
        task = self._simulator.task
        return task.context.content, task.choices, task.integrator, *self._machine.states

    def _out(self, rows: Array) -> Array:
        return rows if self._IS_BATCH else np.array(rows[0])

    def _chosen(self, members: Members) -> Array:
        count = self._machine.count
        if members is None:
            return np.arange(count)
        given = np.atleast_1d(as_numbers("members", members))
        if given.dtype == bool and given.shape == (count,):
            return np.flatnonzero(given)
        if given.ndim != 1 or (
            given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= count)
        ):
            raise InputError(f"members should be indices below {count}, or {count} booleans")
        return given.astype(int)

    def _rows(self, name: str, values: ArrayLike, count: int, size: int, ends: tuple[float, float]) -> Array:
        given, one = as_numbers(name, values).astype(float), () if size == 1 else (size,)
        shapes = (one, (count, *one)) if self._IS_BATCH else (one,)
        if given.shape not in shapes:
            raise InputError(f"{name} should have shape {' or '.join(map(str, shapes))}, not {given.shape}")
        if not np.isfinite(given).all():
            raise InputError(f"{name} should be finite, but holds NaN or infinity")
        if np.any((given < ends[0]) | (given > ends[1])):
            raise InputError(f"{name} should be from {ends[0]:g} to {ends[1]:g}")
        return np.broadcast_to(given.reshape(-1, size), (count, size))

    def _fill_delay_line(self, chosen: Array) -> None:
        """Commands older than the delay were not kept, so the oldest that was stands in for them."""
        machine = self._machine
        history = np.hstack([machine.get("command"), machine.get("delayed")])[chosen]
        history = history.reshape(len(chosen), history.shape[1] // 4, 4)
        kept = np.ceil(machine.get(PARAMETER + "action_delay")[chosen] / self.dt - 1e-9).astype(int)
        ages = np.minimum(np.arange(1, history.shape[1]), kept)
        machine.set(
            "delayed",
            np.take_along_axis(history, ages[..., None], axis=1).reshape(len(chosen), 4 * ages.shape[1]),
            chosen,
        )


# The name under which release 1.1 printed it.
Open = StateAccess
