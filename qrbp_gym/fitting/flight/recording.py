"""A log's signals in our frames and rotor order, each at its own times."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError

WIDTHS = {
    "position": 3,
    "velocity": 3,
    "attitude": 4,
    "body_rates": 3,
    "specific_force": 3,
    "wind": 3,
    "rotor_speeds": 4,
    "command": 4,
    "throttle": 4,
    "airspeed": 1,
}
"""`command` is in rad/s, `throttle` from 0 to 1, and `airspeed` a pitot's along the nose."""

# An autopilot numbers an X's motors front right, back left, front left, back right. Our rotors 1 to 4 are these.
X_ORDER = (1, 3, 0, 2)
# Rows are our axes in an autopilot's forward, right and down. A multicopter's thrust is up; a plane's, forward.
FROM_PLANE = np.diag([1.0, -1, -1])
FROM_COPTER = np.array([[0.0, 0, -1], [0, -1, 0], [-1, 0, 0]])
# Past this, in any of their units, a reading is damage.
_LARGEST = 1e6
_FROZEN_REPORTS, _FROZEN_SECONDS = 8, 0.5
# Seconds between an ESC's reports, past which faster commands tell more; and the least share of a flight to report.
_SLOW_ESC, _LEAST_REPORTED = 0.15, 0.25


@dataclass(frozen=True, eq=False)
class Signal:
    time: Array
    values: Array

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else 0.0

    def at(self, time: Array) -> Array:
        """NaN where it has no samples near enough."""
        values = np.column_stack([np.interp(time, self.time, column) for column in self.values.T])
        return np.where(self.covers(time)[:, None], values, np.nan)

    def covers(self, time: Array) -> Array:
        after, period = np.searchsorted(self.time, time), self.period
        spans = np.diff(self.time, prepend=-np.inf, append=np.inf)[after]
        nearest = np.minimum(
            *(np.abs(self.time[np.clip(after - back, 0, len(self.time) - 1)] - time) for back in (0, 1))
        )
        return np.asarray((spans <= max(4 * period, 0.05)) | (nearest <= 0.01 + 1e-6))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Side by side, at the times of the first."""
        return cls(parts[0].time, np.hstack([part.at(parts[0].time) for part in parts]))


@dataclass(eq=False)
class Recording:
    source: PathLike
    signals: dict[str, Signal] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    knows_ground: bool = True
    """Whether `position` is from the ground, and not from wherever the autopilot woke."""
    rotors_from: str = "its columns"
    unfit: list[tuple[str, Signal]] = field(default_factory=list)
    """Why some times should not be fitted, and a signal that is 1 at those."""

    def note_damage(self) -> None:
        self.notes.append(f"{self.source} is cut off or damaged, and is used as far as it can be read.")

    def of_another_aircraft(self, what: str, shown_by: str) -> InputError:
        return InputError(
            f"{self.source}: by its {shown_by} it is the log of {what}, and a fit needs four fixed rotors in an X"
        )

    def pass_over(self, time: Array, unfit: Array, reason: str) -> None:
        if unfit.any():
            self.unfit.append((reason, Signal(time, unfit[:, None].astype(float))))

    def add_escs(self, rpm: Signal) -> None:
        """After the throttle, which serves instead where they say too little. A silent ESC is logged as 0."""
        speeds = np.abs(rpm.values) * np.pi / 30
        if not (speeds > 0).any():
            return
        speeds[(speeds == 0).any(axis=1) & (speeds > 0).any(axis=1)] = np.nan
        self.add("rotor_speeds", rpm.time, speeds)
        if (throttle := self.signals.get("throttle")) is None:
            return
        running, kept = throttle.time[throttle.values.mean(axis=1) > 0.15], self.signals.get("rotor_speeds")
        if (
            kept is None
            or kept.covers(running).sum() < _LEAST_REPORTED * len(running)
            or kept.period > max(_SLOW_ESC, 2 * throttle.period)
        ):
            self.signals.pop("rotor_speeds", None)
            self.notes.append(f"The ESCs in {self.source} report too seldom, so the motors' commands are used.")

    def add(self, name: str, time: Array, values: Array) -> None:
        """Rows with a hole, and those that do not move the time on, are dropped."""
        whole = np.isfinite(time) & (np.abs(values) < _LARGEST).all(axis=1)
        if name == "attitude":
            whole &= np.abs(np.hypot.reduce(np.where(whole[:, None], values, 0), axis=1) - 1) < 0.1
        if name == "rotor_speeds":
            whole &= ~_frozen(time, values)
        time, first = np.unique(time[whole], return_index=True)
        if len(time) > 1:
            self.signals[name] = Signal(time, values[whole][first].astype(float))

    def add_from_autopilot(self, name: str, time: Array, values: Array, body: Array) -> None:
        """From north, east and down, and from a body whose axes `body` turns into ours."""
        self.add(name, time, values)
        if name not in self.signals:
            return
        time, values = self.signals[name].time, self.signals[name].values
        if name == "attitude":
            turned = Rotation.from_matrix(FROM_PLANE) * Rotation.from_quat(values, scalar_first=True)
            values = (turned * Rotation.from_matrix(body.T)).as_quat(scalar_first=True)
        else:
            values = values @ (body if name in ("body_rates", "specific_force") else FROM_PLANE).T
        self.signals[name] = Signal(time, values)

    def require(self, names_there: dict[tuple[str, ...], str]) -> None:
        """One signal of each group, which this kind of log would hold under that name."""
        for group, there in names_there.items():
            if self.signals.keys().isdisjoint(group):
                raise InputError(
                    f"{self.source}: a fit needs the {group[0].replace('_', ' ')}, but this log has no usable {there}"
                )


def _frozen(time: Array, speeds: Array) -> Array:
    """The rows in which one rotor's reading stands still while another's moves on."""
    found, changed = np.zeros(len(time), dtype=bool), np.diff(speeds, axis=0, prepend=np.nan) != 0
    for speed, changes in zip(speeds.T, changed.T, strict=True):
        firsts = np.flatnonzero(changes)
        counts = np.diff(firsts, append=len(time))
        others = np.add.reduceat(changed.any(axis=1).astype(int), firsts)
        stuck = (others > _FROZEN_REPORTS) & (time[firsts + counts - 1] - time[firsts] > _FROZEN_SECONDS)
        found |= np.repeat(stuck & (speed[firsts] > 0), counts)
    return found


def needed(attitude: str, velocity: str, rotors: str) -> dict[tuple[str, ...], str]:
    return {
        ("attitude",): attitude,
        ("velocity", "position"): velocity,
        ("rotor_speeds", "command", "throttle"): rotors,
    }
