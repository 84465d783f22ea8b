"""How a vehicle handles under ArduPilot's mixer: its thrust curve, and what its loops can ask of it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.sitl.tuning.performance import Performance, Trim, Wingborne

# Of the rotors' top speed.
_LEAST_SPIN, _MOST_SPIN = 0.15, 0.95
# Seconds from the gyro to the motors: ArduPilot's filters and loop, and a speed controller's own delay.
_LOOP_DELAY = 0.025
# Each motor's share of a unit output about any axis.
MIX = 0.5
# Radians. The slip is that of an ideal roll, and about a third of what is flown.
_BANK_LIMITS, _MOST_SLIP = np.radians([8, 30]), 0.09


@dataclass(frozen=True)
class ThrustCurve:
    """ArduPilot's throttle is (1 − expo) s + expo s², where s runs from 0 to 1 between two rotor speeds."""

    low: float
    high: float
    expo: float

    @classmethod
    def of(cls, performance: Performance) -> Self:
        model, shares = performance.model, np.linspace(0, 1, 21)
        high = _MOST_SPIN * model.top_speed
        low = min(_LEAST_SPIN * model.top_speed, 0.3 * performance.hover.rotor_speed)
        thrusts = performance.static_thrusts(low + (high - low) * shares)
        bow, excess = shares**2 - shares, (thrusts - thrusts[0]) / np.ptp(thrusts) - shares
        return cls(low, high, float(np.clip(bow @ excess / (bow @ bow), 0, 1)))

    def throttle(self, rotor_speed: float) -> float:
        return (1 - self.expo + self.expo * self._share(rotor_speed)) * self._share(rotor_speed)

    def speed_change(self, trim: Trim) -> float:
        """Of each rotor, for a unit output about an axis."""
        return MIX * (self.high - self.low) / (1 - self.expo + 2 * self.expo * self._share(trim.rotor_speed))

    def response(self, trim: Trim) -> Array:
        """The angular acceleration about each body axis, for a unit output about it."""
        return self.speed_change(trim) * trim.response

    def _share(self, rotor_speed: float) -> float:
        return (rotor_speed - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class HoverGains:
    crossover: float
    """Of the rate loops that tilt the thrust, in rad/s."""
    twist_gain: float
    """Of the rate loop about the nose."""
    twist_bandwidth: float

    @classmethod
    def of(cls, performance: Performance, curve: ThrustCurve) -> Self:
        model, twist = performance.model, float(curve.response(performance.hover)[0])
        crossover = 0.8 / (model.motor_lag + _LOOP_DELAY)
        # Rotors that speed up twist the frame at once, which limits the gain as a derivative term would.
        kick = 4 * model.rotor_inertia * curve.speed_change(performance.hover) / performance.vehicle.inertia[0]
        gain = min(0.4 * crossover / twist, 1.5 / (kick + TINY))
        return cls(crossover, gain, gain * twist / (1 + gain * kick))


@dataclass(frozen=True)
class TurnLimits:
    """In cruise, where only the rotors' torque rolls the vehicle."""

    spare: float
    """The output about the nose that leaves the slower rotors short of a windmill's stall."""
    bank: float
    radius: float

    @classmethod
    def of(cls, wingborne: Wingborne, curve: ThrustCurve) -> Self:
        cruise = wingborne.cruise
        spare = (curve.throttle(cruise.rotor_speed) - curve.throttle(wingborne.slackest)) / MIX
        reach = spare * curve.response(cruise)[0] * cruise.airspeed / GRAVITY
        damping, _, overbanking = np.abs(cruise.damping[0]) + TINY
        # The autopilot yaws as if it had banked already, so the vehicle slips for as long as the roll takes. Then the
        # faster outer wing must not take more than half of the torque.
        bank = np.clip(
            min(math.sqrt(2 * _MOST_SLIP * reach / damping), math.atan(reach / overbanking / 2)), *_BANK_LIMITS
        )
        return cls(spare, float(bank), cruise.airspeed**2 / (GRAVITY * math.tan(bank)))
