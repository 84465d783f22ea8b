"""What an autopilot must be told of a vehicle: its trims, its speeds, and how it answers the motors."""

import contextlib
import functools
from dataclasses import dataclass
from typing import cast

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.analysis.airworthiness import stall_speed
from qrbp_gym.errors import PlanningError
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, DIAGONAL, LEVEL, SIDE
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.model import INDUCED_VELOCITIES, ROTOR_SPEEDS
from qrbp_gym.plant.public import Plant
from qrbp_gym.plant.steady.corridor import level_trims
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import Vehicle

HOVERS_ONLY = "This vehicle has no wings, or cannot drive them well past their stall, so it only hovers"

# Times the stall speed. It cruises briskly, since the rotors' hold on its roll grows with speed.
_CRUISE, _SLOWEST_CRUISE, _SLOW = 1.6, 1.15, 1.05
# Of the top speed, so that the rotors have some left to steer with.
_USABLE = 0.9
_CLIMB_SLOPES = (0.2, 0.1, 0.05, 0.02)
_GLIDE_SHARE, _LEAST_SLOPE = 0.4, 0.3
# The rotors that turn the vehicle about each body axis.
_PATTERNS = np.array([DIAGONAL, LEVEL, SIDE]).T
_LAGGING = slice(ROTOR_SPEEDS.start, INDUCED_VELOCITIES.stop)


@dataclass(frozen=True, eq=False)
class Trim:
    airspeed: float
    climb_rate: float
    pitch: float
    rotor_speed: float
    """The mean of the four."""
    response: Array
    """About each body axis: the angular acceleration, once settled, for 1 rad/s more on two rotors and less on two."""
    damping: Array
    """The angular acceleration that each body rate (a column) takes away, in 1/s."""


@dataclass(frozen=True, eq=False)
class Wingborne:
    stall_speed: float
    top_speed: float
    slow: Trim
    """Just above the stall, where level flight needs the rotors least."""
    cruise: Trim
    climb: Trim
    descent: Trim
    """At the speed of the approach to land."""
    slackest: float
    """In cruise, a rotor slower than this is close to stalling as a windmill, past which slowing it brakes less."""


@dataclass(frozen=True, eq=False)
class Performance:
    vehicle: Vehicle
    model: HighFidelity
    hover: Trim
    wingborne: Wingborne | None
    """None without wings, or where the rotors cannot drive them past the stall."""

    def static_thrusts(self, rotor_speeds: Array) -> Array:
        return over_rows(lambda speed: self.model.rotor.settled(speed, 0, 0)[0].thrust, rotor_speeds)[:, 0]


@functools.lru_cache(maxsize=8)
def performance_of(vehicle: Vehicle) -> Performance:
    """Or `PlanningError`, for a vehicle that cannot hover."""
    model, plant = cast(HighFidelity, build_model(vehicle, DEFAULT_PLANT)), Plant(vehicle)
    hover, wingborne = _trim(plant, 0, 0), None
    with contextlib.suppress(PlanningError):
        wingborne = _wingborne(plant, model)
    return Performance(vehicle, model, hover, wingborne)


def _wingborne(plant: Plant, model: HighFidelity) -> Wingborne | None:
    if (stall := stall_speed(plant.vehicle, model)) is None:
        return None
    trims = level_trims(model, stall * np.arange(1, 4, 0.05))
    top = _USABLE * float(trims.speed[trims.effort <= 1].max(initial=0))
    if top < _SLOWEST_CRUISE * stall:
        return None
    speed = min(_CRUISE * stall, (_SLOWEST_CRUISE * stall + top) / 2)
    approach = (_SLOW * stall + speed) / 2
    glide = approach * float(np.interp(approach, trims.speed, trims.thrust)) / model.body.weight
    cruise = _trim(plant, speed, 0)
    climb = _steepest(plant, speed, [slope * speed for slope in _CLIMB_SLOPES])
    descent = _steepest(plant, approach, [-share * _GLIDE_SHARE * glide for share in (1, 0.5, 0.25)])
    return Wingborne(stall, top, _trim(plant, _SLOW * stall, 0), cruise, climb, descent, _slackest(model, cruise))


def _slackest(model: HighFidelity, cruise: Trim) -> float:
    speeds = cruise.rotor_speed * np.linspace(1, 0.2, 41)
    slopes = -np.diff(over_rows(lambda speed: model.rotor.settled(speed, cruise.airspeed, 0)[0].thrust, speeds)[:, 0])
    return float(speeds[np.argmax(np.append(slopes, -np.inf) < _LEAST_SLOPE * slopes[0])])


def _steepest(plant: Plant, speed: float, climb_rates: list[float]) -> Trim:
    for climb_rate in climb_rates[:-1]:
        try:
            return _trim(plant, speed, climb_rate)
        except PlanningError:
            continue
    return _trim(plant, speed, climb_rates[-1])


def _trim(plant: Plant, speed: float, climb_rate: float) -> Trim:
    state, command = plant.trim(speed, climb_rate)
    a, b = plant.linearize(state, command)
    # With the rotors and their wakes settled.
    settle = a[BODY_RATES, _LAGGING] @ np.linalg.inv(a[_LAGGING, _LAGGING])
    response = (b[BODY_RATES] - settle @ b[_LAGGING]) @ _PATTERNS
    damping = settle @ a[_LAGGING, BODY_RATES] - a[BODY_RATES, BODY_RATES]
    pitch = float(rotations.to_euler(rotations.matrix(ca.DM(state[ATTITUDE])))[1])
    return Trim(speed, climb_rate, pitch, float(command.mean()), np.abs(np.diag(response)), damping)
