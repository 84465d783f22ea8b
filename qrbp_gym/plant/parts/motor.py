"""A motor under its speed controller, and the battery that feeds four of them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.symbolic import TINY, clip, newton

# The share of its charge over which a battery's voltage collapses to nothing.
LAST_CHARGE = 0.02
# rad/s. Below it friction fades, so that it cannot drive a stopped rotor backwards.
_STICKING_SPEED = 10.0


@dataclass(frozen=True)
class Drive:
    """The equivalent circuit of a brushless motor: a resistance in series with a voltage that grows with speed."""

    torque_constant: Expr
    resistance: Expr
    voltage: Expr
    current_limit: Expr
    friction: Expr

    @classmethod
    def of(cls, motor: Any) -> Self | None:
        if motor.kv is None:
            return None
        constant = 30 / (math.pi * motor.kv)
        idle = 0.0 if motor.no_load_current is None else motor.no_load_current
        return cls(constant, motor.resistance, motor.voltage, motor.current_limit, constant * idle)

    def torque_range(self, speed: Expr, voltage: Expr = None) -> tuple[Expr, Expr]:
        """The least and the most on the shaft: with the windings shorted, and with the whole supply across them."""
        low, high = (self._limited(ca.DM(end), speed, voltage) for end in (-math.inf, math.inf))
        return low - self._drag(speed), high - self._drag(speed)

    def deliver(self, wanted: Expr, speed: Expr, voltage: Expr = None) -> tuple[Expr, Expr]:
        """The torque on the shaft, and the power drawn for it. Braking returns nothing to the supply."""
        torque = self._limited(wanted + self._drag(speed), speed, voltage)
        return torque - self._drag(speed), self._drawn(torque, speed)

    def power(self, torque: Expr, speed: Expr) -> Expr:
        """What a torque on the shaft would draw, whatever the limits."""
        return self._drawn(torque + self._drag(speed), speed)

    def _drawn(self, torque: Expr, speed: Expr) -> Expr:
        return ca.fmax(torque * (speed + torque * (self.resistance / self.torque_constant**2)), 0)

    def effort(self, speed: Expr, torque: Expr) -> Expr:
        current = (torque + self.friction) / self.torque_constant
        voltage = self.torque_constant * speed + self.resistance * current
        return ca.fmax(voltage / self.voltage, current / self.current_limit)

    def _limited(self, torque: Expr, speed: Expr, voltage: Expr) -> Expr:
        shorted = speed * (-(self.torque_constant**2) / self.resistance)
        driven = shorted + (self.voltage if voltage is None else voltage) * (self.torque_constant / self.resistance)
        most = self.torque_constant * self.current_limit
        return clip(clip(torque, shorted, driven), -most, most)

    def _drag(self, speed: Expr) -> Expr:
        return ca.fmin(speed * (self.friction / _STICKING_SPEED), self.friction)


@dataclass(frozen=True)
class BatteryModel:
    """A voltage that falls with the charge, behind a resistance."""

    coulombs: Expr
    full_voltage: Expr
    empty_voltage: Expr
    resistance: Expr
    first_charge: Expr

    @classmethod
    def of(cls, battery: Any) -> Self:
        return cls(
            3600 * battery.capacity, battery.full_voltage, battery.empty_voltage, battery.resistance, battery.charge
        )

    def open_circuit_voltage(self, charge: Expr) -> Expr:
        return (self.empty_voltage + (self.full_voltage - self.empty_voltage) * charge) * clip(
            charge / LAST_CHARGE, 0, 1
        )

    def voltage(self, charge: Expr, drive: Drive, wanted: Expr, speeds: Expr) -> Expr:
        """At the terminals, while the motors ask for these torques."""
        source = self.open_circuit_voltage(charge)

        def excess(voltage: Expr) -> Expr:
            return voltage - source + self.resistance * current(drive.deliver(wanted, speeds, voltage)[1], voltage)

        # With every throttle wide open it would sag this far. From below, Newton's method does not overshoot.
        share = self.resistance / drive.resistance
        lowest = (source + share * drive.torque_constant * ca.sum1(speeds)) / (1 + 4 * share)
        return clip(newton(excess, ca.fmin(lowest, source), 5), 0, source)


def current(powers: Expr, voltage: Expr) -> Expr:
    return ca.sum1(powers) / (voltage + TINY)
