"""What a picture shows. All of it is in the mission's frame: x along its heading, y to the left, z up."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning.mission import Mission, shaped_solids
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.vehicle.description import Vehicle

_TRAIL_POINTS = 1500
_USUAL_THRUST = 1.4  # times the weight
_FARTHEST = 1e6
_LEAST_AIRSPEED = 0.5


@dataclass(frozen=True, eq=False)
class Scene:
    """What stands still. `path` is the planned one; the views take in `reach`, and the close-up `strongest_force`."""

    mission: Mission
    vehicle: Vehicle
    caption: str
    duration: float
    path: Array
    reach: Array
    strongest_force: float

    @functools.cached_property
    def shapes(self) -> Array:
        """The poles, spheres and boxes."""
        return shaped_solids(self.mission)

    @classmethod
    def of(
        cls, mission: Mission, vehicle: Vehicle, caption: str, duration: float, paths: list[Array], forces: Array
    ) -> Self:
        """From the planned path and then any flown ones, in the world frame, and the plan's F_A*."""
        planned = np.vstack([paths[0][:: trail_stride(len(paths[0]))], paths[0][-1]])
        strongest = np.linalg.norm(drawable(forces), axis=1).max(initial=_USUAL_THRUST * vehicle.mass * GRAVITY)
        reach = local(mission, np.vstack(paths))
        return cls(mission, vehicle, caption, float(duration), local(mission, planned), reach, float(strongest))


@dataclass(frozen=True, eq=False)
class VehicleInstant:
    """One vehicle at one instant. `trail` is its positions so far, and `attitudes` their world quaternions."""

    label: str
    time: float
    outcome: str
    trail: Array
    attitudes: Array
    rotation: Array
    velocity: Array
    rotor_speeds: Array
    thrust: float
    aerodynamic_force: Array
    feedforward: Array
    wind: Array
    reference_position: Array

    @property
    def position(self) -> Array:
        return np.asarray(self.trail[-1])

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.reference_position - self.position))

    @property
    def angle_of_attack(self) -> float | None:
        """Of the nose above the free stream, without the slipstream. None where hardly any air meets the wing."""
        along, _, across = (self.velocity - self.wind) @ self.rotation
        return math.atan2(-across, along) if math.hypot(along, across) >= _LEAST_AIRSPEED else None


def caption(vehicle: str, plant: str, conditions: str) -> str:
    return f"{vehicle} · {plant} plant · {conditions}"


def trail_stride(rows: int) -> int:
    return math.ceil(rows / _TRAIL_POINTS)


def drawable(values: Array) -> Array:
    """A vehicle that has blown up must not take the picture with it."""
    return np.asarray(np.clip(np.nan_to_num(values), -_FARTHEST, _FARTHEST))


def local(mission: Mission, vectors: Array) -> Array:
    """World vectors, one a row, in the mission's frame."""
    return np.asarray(drawable(vectors) @ _axes(mission.heading))


def local_rotation(mission: Mission, attitude: Array) -> Array:
    """Columns are the body's axes in the mission's frame."""
    unit = drawable(attitude)
    unit /= max(float(np.linalg.norm(unit)), 1e-9)
    return local(mission, _matrix()(unit).full().T).T


@functools.lru_cache(maxsize=32)
def _axes(heading: float) -> Array:
    return np.asarray(rotations.about_vertical(heading).full())


@functools.cache
def _matrix() -> ca.Function:
    attitude = ca.SX.sym("attitude", 4)
    return ca.Function("matrix", [attitude], [rotations.matrix(attitude)])
