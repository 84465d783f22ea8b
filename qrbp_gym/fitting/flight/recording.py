"""A log's signals in our frames and rotor order, each at its own times."""

from dataclasses import dataclass, field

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
}
"""`command` is in rad/s, and `throttle` from 0 to 1."""

# An autopilot numbers an X's motors front right, back left, front left, back right. Our rotors 1 to 4 are these.
X_ORDER = (1, 3, 0, 2)
# Rows are our axes in an autopilot's forward, right and down. A multicopter's thrust is up; a plane's, forward.
FROM_PLANE = np.diag([1.0, -1, -1])
FROM_COPTER = np.array([[0.0, 0, -1], [0, -1, 0], [-1, 0, 0]])
# Past this, in any of their units, a reading is damage.
_LARGEST = 1e6


@dataclass(frozen=True, eq=False)
class Signal:
    time: Array
    values: Array


@dataclass(eq=False)
class Recording:
    source: PathLike
    signals: dict[str, Signal] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    knows_ground: bool = True
    """Whether `position` is from the ground, and not from wherever the autopilot woke."""

    def add(self, name: str, time: Array, values: Array) -> None:
        """Rows with a hole, and those that do not move the time on, are dropped."""
        whole = np.isfinite(time) & (np.abs(values) < _LARGEST).all(axis=1)
        if name == "attitude":
            whole &= np.abs(np.hypot.reduce(np.where(whole[:, None], values, 0), axis=1) - 1) < 0.1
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


def needed(attitude: str, velocity: str, rotors: str) -> dict[tuple[str, ...], str]:
    return {
        ("attitude",): attitude,
        ("velocity", "position"): velocity,
        ("rotor_speeds", "command", "throttle"): rotors,
    }
