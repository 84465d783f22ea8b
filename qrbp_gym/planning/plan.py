"""A plan: the reference that a policy tracks, with its aerodynamic feedforward."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError, as_numbers
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.files.document import checked
from qrbp_gym.planning.formats.table import TrajectoryTable, is_table, save_plan
from qrbp_gym.planning.mission import MAX_DURATION, Mission
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows

PLAN_STEP = 0.01
REFERENCE_FINGERPRINT = "reference"
"""Of a plan that follows a user's path or begins in flight, and so was solved from no mission's start."""
_FORMAT_VERSION = 3
_VECTORS = ("position", "velocity", "acceleration", "euler_angles", "aerodynamic_force")
SERIES = (*_VECTORS, "thrust")
Series = dict[str, Array]
"""A plan's arrays by name, with one row each `PLAN_STEP`."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The reference that a policy tracks: one row an instant, in the world frame.

    Attributes:
        mission: What it was planned for.
        fingerprint: A digest of all that it was solved from.
        time: (n), in s from 0.
        position: (n, 3), in m.
        velocity: (n, 3), in m/s.
        acceleration: (n, 3), in m/s².
        euler_angles: (n, 3): roll, nose-up pitch and heading, in rad.
        thrust: (n), in N.
        aerodynamic_force: (n, 3): F_A*, in N. Here it is the force on the vehicle; the paper's symbol has the other
            sign.

    Examples:
        >>> qrbp_gym.plan_mission("cruise").save("cruise.npz")
        >>> qrbp_gym.Plan.load("cruise.npz").aerodynamic_force.shape
        (501, 3)
    """

    mission: Mission
    fingerprint: str
    time: Array
    position: Array
    velocity: Array
    acceleration: Array
    euler_angles: Array
    thrust: Array
    aerodynamic_force: Array

    def __post_init__(self) -> None:
        if self.time.ndim != 1 or len(self.time) < 2 or self.time[0] != 0 or not np.all(np.diff(self.time) > 0):
            raise InputError("time: should rise from 0")
        if self.duration > MAX_DURATION + 0.1:
            raise InputError(f"time: {self.duration:g} s is past the limit of {MAX_DURATION:g} s")
        for name in SERIES:
            series, shape = getattr(self, name), (len(self.time), 3) if name in _VECTORS else self.time.shape
            if series.shape != shape or not np.isfinite(series).all():
                raise InputError(f"{name}: should be finite, with shape {shape}")

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.time[-1])

    @property
    def attitude(self) -> Array:
        """Quaternions (w, x, y, z)."""
        return over_rows(lambda angles: rotations.from_euler(angles[0], angles[1], angles[2]), self.euler_angles)

    @property
    def body_rates(self) -> Array:
        """In rad/s, about the body axes."""
        return over_rows(rotations.body_rates, self.euler_angles, rate_of(self, self.euler_angles))

    def save(self, path: PathLike) -> None:
        """Write a table if the name ends in `.csv`, or else NPZ. `Plan.load` and the `scenario` keyword read both."""
        header = {"mission": self.mission.model_dump(exclude_none=True), "fingerprint": self.fingerprint}
        series = {name: getattr(self, name) for name in ("time", *SERIES)}
        if Path(path).suffix.lower() == ".csv":
            save_plan(path, header, series)
        else:
            save_archive(path, "plan", _FORMAT_VERSION, header, series)

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read a file that `save` wrote."""
        if is_table(path):
            return from_table(TrajectoryTable(path).plan(), path)
        header, arrays = load_archive(path, "plan", _FORMAT_VERSION, ("mission", "fingerprint"), ("time", *SERIES))
        return from_table(header | arrays, path)


def as_table(plan: Plan) -> dict[str, Any]:
    return {field.name: getattr(plan, field.name) for field in fields(plan)}


def from_table(table: Mapping[str, Any], source: PathLike) -> Plan:
    """The inverse of `as_table`, also after a trip through JSON."""
    if missing := [field.name for field in fields(Plan) if field.name not in table]:
        raise InputError(f"{source}: {missing[0]}: missing")
    mission = checked(Mission, table["mission"], f"{source}: mission")
    try:
        return Plan(
            mission, str(table["fingerprint"]), **{name: as_numbers(name, table[name]) for name in ("time", *SERIES)}
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def digest(plan: Plan) -> str:
    """Of its whole content."""
    series = b"".join(getattr(plan, name).tobytes() for name in SERIES)
    return hashlib.sha256(plan.mission.model_dump_json().encode() + series).hexdigest()


def rigid_body_states(plan: Plan) -> Array:
    """The first 13 numbers of the plant's state, along the plan."""
    return np.hstack([plan.position, plan.velocity, plan.attitude, plan.body_rates])


def rate_of(plan: Plan, series: Array) -> Array:
    return np.asarray(np.gradient(series, plan.time, axis=0))


def series_at(plan: Plan, series: Array, times: Array) -> Array:
    """A series of the plan, interpolated at other times and held past its end."""
    columns = [np.interp(times, plan.time, column) for column in series.reshape(len(series), -1).T]
    return np.column_stack(columns).reshape(-1, *series.shape[1:])


def position_at(plan: Plan, times: Array) -> Array:
    """Past its end, the plan flies straight on."""
    beyond = np.maximum(times - plan.duration, 0)[:, None] * plan.velocity[-1]
    return np.asarray(series_at(plan, plan.position, times) + beyond)


def stepped(plan: Plan, dt: float) -> Plan:
    """The plan with one row a step."""
    times = np.arange(max(1, math.ceil(plan.duration / dt - 1e-6)) + 1) * dt
    series = {name: series_at(plan, getattr(plan, name), times) for name in SERIES}
    return Plan(plan.mission, plan.fingerprint, times, **series | {"position": position_at(plan, times)})


def turned(plan: Plan, angle: float) -> Plan:
    """The plan turned about the world's vertical axis."""
    return replace(plan, **turned_series({name: getattr(plan, name) for name in SERIES}, angle))


def turned_series(series: dict[str, Array], angle: float) -> dict[str, Any]:
    rotation = rotations.about_vertical(angle).full()
    vectors = {name: series[name] @ rotation.T for name in _VECTORS}
    return series | vectors | {"euler_angles": series["euler_angles"] + np.array([0, 0, angle])}


def joined(first: Series, *later: Series) -> Series:
    """One after the other. Each is moved to begin where the one before ends, and its heading by whole turns."""
    parts = [first]
    for part in later:
        place, angles = (parts[-1][name][-1] for name in ("position", "euler_angles"))
        turns = np.round((angles - part["euler_angles"][0]) / math.tau) * [0, 0, math.tau]
        moved = {
            "position": part["position"] - part["position"][0] + place,
            "euler_angles": part["euler_angles"] + turns,
        }
        if len(part["thrust"]) > 1:
            parts.append({name: values[1:] for name, values in (part | moved).items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in SERIES} if later else first
