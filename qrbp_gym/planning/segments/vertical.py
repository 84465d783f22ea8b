"""Taking off and landing, straight up and down."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import MOST_RESIDUAL, inspect
from qrbp_gym.planning.mission import predates_v2
from qrbp_gym.planning.path_inversion import invert_path, inverted_near, series_of
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.planning.segments.steady import level_guess, too_strong, trimmed
from qrbp_gym.planning.wind import upwind
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.vehicle.description import Vehicle

VERTICAL_SPEED = 1.5
# Seconds: to change vertical speed; to spin up, or settle.
_RAMP, _PAUSE = 1.5, 0.5
_STANDING_THRUST = 0.3
# rad from upright, on its feet; and the seconds of a quarter turn, at a pitch acceleration of 1 rad/s².
_MOST_LEAN, _TURNING = 0.2, 12.0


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
        """Older vehicles keep the short flare with which they were released."""
        return cls(speed, 0.5, 0.15) if predates_v2(vehicle) else cls(speed)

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
    """In still air. It ends climbing, at this altitude or as soon as it can."""
    climb = eased(*_climbing(model, altitude))
    return _from_standing(model, flown(model, np.outer(climb, [0, 0, 1]), np.zeros(len(climb))), x)


@functools.lru_cache(maxsize=16)
def landing(model: Model, height: float, flare: Flare) -> Series:
    """In still air."""
    sink = _sinking(height, flare)
    return flown(model, np.outer(sink, [0, 0, -1]), np.zeros(len(sink)))


@dataclass(frozen=True, eq=False)
class Vertical:
    """The same in any wind, and inspected. Each begins or ends in a hover, which faces the wind.

    Facing a wind takes a lean that the feet cannot stand on. So in all but the lightest it meets the ground side on,
    with its wings edgewise, and turns in the air.
    """

    model: Model
    envelope: Envelope
    wind: Array

    def take_off(self, x: float, altitude: float) -> Series:
        rise = eased(*_climbing(self.model, altitude - VERTICAL_SPEED * _RAMP / 2), (_RAMP, 0))
        turn = self._turn()
        heading = upwind(self.wind) + np.append(0 * rise, turn[1:]) - turn[-1]
        return _from_standing(self.model, self._flown("take off", np.append(rise, 0 * turn[1:]), heading), x)

    def landing(self, height: float, flare: Flare, heading: float) -> Series:
        sink, turn = _sinking(height, flare), self._turn()
        return self._flown("land", np.append(0 * turn[1:], -sink), heading - np.append(turn[:-1], 0 * sink + turn[-1]))

    def _turn(self) -> Array:
        if not self.wind.any() or math.pi / 2 - trimmed(self.model, 0, 0, None, self.wind)[1][1] < _MOST_LEAN:
            return np.zeros(1)
        return eased((_TURNING / math.sqrt(self.envelope.pitch_acceleration), math.pi / 2), (_PAUSE, math.pi / 2))

    def _flown(self, purpose: str, climb: Array, heading: Array) -> Series:
        model, velocity = self.model, np.outer(climb, [0, 0, 1])
        air, acceleration = velocity - self.wind, np.asarray(np.gradient(velocity, PLAN_STEP, axis=0))
        trims = inverted_near(model, air, acceleration, level_guess(model, self.envelope.speed, air, heading))
        series = series_of(model, integral(velocity), velocity, acceleration, trims, self.wind)
        limits = replace(self.envelope, sideslip=1e3, broadside=1e3, speed=1e3, angle_of_attack=math.pi, sink=1e3)
        fault, lowest = (
            inspect(model, limits, series, self.wind).fault(MOST_RESIDUAL),
            series["position"][:, 2].argmin(),
        )
        if fault and not self.wind.any():
            raise PlanningError(f"it cannot {purpose}: {fault}")
        tilt = math.acos(math.sin(trims[lowest, 1]) * math.cos(trims[lowest, 0]))
        if fault or (self.wind.any() and tilt > 2 * _MOST_LEAN):
            cause = fault.cause if fault else f"it would lean by {math.degrees(tilt):.0f}° on its feet"
            raise too_strong(self.wind, f"to {purpose} in: {cause}")
        return series


def _climbing(model: Model, altitude: float) -> tuple[tuple[float, float], ...]:
    rest = ground.resting_altitude(model.body)
    steady = max(math.ceil(10 * ((altitude - rest) / VERTICAL_SPEED - _RAMP / 2)) / 10, _PAUSE)
    return (_PAUSE, 0), (_RAMP, VERTICAL_SPEED), (steady, VERTICAL_SPEED)


def _from_standing(model: Model, series: Series, x: float) -> Series:
    """It starts upright on its feet with the rotors slow, and takes up the hover's lean as it lifts."""
    series["position"] += [x, 0, ground.resting_altitude(model.body)]
    spun_up, leaning = (
        np.pad(history, (0, len(series["thrust"]) - len(history)), constant_values=1)
        for history in (eased((_PAUSE, 1)), eased((_PAUSE, 0), (_PAUSE, 1)))
    )
    loading = _STANDING_THRUST + (1 - _STANDING_THRUST) * spun_up
    series["thrust"] *= loading
    series["aerodynamic_force"] *= loading[:, None]
    series["euler_angles"][:, :2] += (1 - leaning[:, None]) * ([0, math.pi / 2] - series["euler_angles"][:, :2])
    return series


def _sinking(height: float, flare: Flare) -> Array:
    """From too low for a fast descent, it is at the touchdown speed all the way."""
    fast, slow = VERTICAL_SPEED if height >= flare.least_descent - 1e-6 else flare.speed, flare.speed
    sinking = max(height - flare.above - _RAMP * (fast + slow / 2), 0) / fast
    flaring = (min(flare.above, height - _RAMP * (fast + slow / 2)) + flare.below) / slow
    return eased((_PAUSE, 0), (_RAMP, fast), (sinking, fast), (_RAMP, slow), (flaring, slow), (_PAUSE, 0), (_PAUSE, 0))
