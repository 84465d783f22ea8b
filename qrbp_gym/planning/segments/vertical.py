"""Taking off and landing, straight up and down."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid

from qrbp_gym.aliases import Array
from qrbp_gym.planning.path_inversion import invert_path
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.vehicle.description import Vehicle

VERTICAL_SPEED = 1.5
# Seconds: to change vertical speed; to spin up, or settle.
_RAMP, _PAUSE = 1.5, 0.5
_STANDING_THRUST = 0.3


@dataclass(frozen=True)
class Flare:
    """The last of the descent, at the touchdown speed: from so far above the resting height to so far below it.

    So a vehicle whose height is in error still lands, and gently.
    """

    speed: float
    above: float = 0.9
    below: float = 0.6

    @classmethod
    def of(cls, vehicle: Vehicle, speed: float) -> Self:
        """Vehicles from before the feet's static friction keep the short flare with which they were released."""
        return cls(speed) if getattr(vehicle.frame, "static_friction", None) else cls(speed, 0.5, 0.15)

    @property
    def least_descent(self) -> float:
        return VERTICAL_SPEED * _RAMP + self.above + self.speed * _RAMP


def eased(*stages: tuple[float, float]) -> Array:
    """A smooth history from zero, one entry a step. Each stage is its seconds and the value that it reaches."""
    history = [np.zeros(1)]
    for seconds, value in stages:
        share = np.linspace(0, 1, max(round(seconds / PLAN_STEP), 1) + 1)[1:]
        history.append(history[-1][-1] + (value - history[-1][-1]) * share**3 * (10 - 15 * share + 6 * share**2))
    return np.concatenate(history)


def integral(rates: Array) -> Array:
    return np.asarray(cumulative_trapezoid(rates, dx=PLAN_STEP, axis=0, initial=0))


def flown(model: Model, velocity: Array, heading: Array) -> Series:
    return invert_path(model, integral(velocity), velocity, np.gradient(velocity, PLAN_STEP, axis=0), heading)


@functools.lru_cache(maxsize=16)
def take_off(model: Model, x: float, altitude: float = 0.0) -> Series:
    """It ends climbing, at this altitude or as soon as it can."""
    rest = ground.resting_altitude(model.body)
    steady = max(math.ceil(10 * ((altitude - rest) / VERTICAL_SPEED - _RAMP / 2)) / 10, _PAUSE)
    climb = eased((_PAUSE, 0), (_RAMP, VERTICAL_SPEED), (steady, VERTICAL_SPEED))
    series = flown(model, np.outer(climb, [0, 0, 1]), np.zeros(len(climb)))
    series["position"] += [x, 0, rest]
    # It starts upright on its feet with the rotors slow, and takes up the hover's lean as it lifts.
    spun_up, leaning = (
        eased((_PAUSE, 1), (_RAMP + steady, 1)),
        eased((_PAUSE, 0), (_PAUSE, 1), (_RAMP + steady - _PAUSE, 1)),
    )
    loading = _STANDING_THRUST + (1 - _STANDING_THRUST) * spun_up
    series["thrust"] *= loading
    series["aerodynamic_force"] *= loading[:, None]
    series["euler_angles"][:, 1] += (1 - leaning) * (math.pi / 2 - series["euler_angles"][:, 1])
    return series


@functools.lru_cache(maxsize=16)
def landing(model: Model, height: float, flare: Flare) -> Series:
    fast, slow = VERTICAL_SPEED, flare.speed
    sinking = (height - flare.above - _RAMP * (fast + slow / 2)) / fast
    flaring = (flare.above + flare.below) / slow
    stages = (_PAUSE, 0), (_RAMP, fast), (sinking, fast), (_RAMP, slow), (flaring, slow), (_PAUSE, 0), (_PAUSE, 0)
    sink = eased(*stages)
    return flown(model, np.outer(sink, [0, 0, -1]), np.zeros(len(sink)))
