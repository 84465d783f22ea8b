"""One rotor: a blade element at three quarters of the radius, averaged over a turn, and its wake."""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.symbolic import TINY, newton
from qrbp_gym.vehicle.description import Propeller

_STATION = 0.75
_BLADE_LIFT_SLOPE = 5.7
# Just over 1/8, the least that leaves one induced velocity for each rate of descent.
_RECIRCULATION = 0.13
# The wake of a small rotor settles faster than a 10 ms step resolves; this is added to its time constant.
_WAKE_LAG = 0.008
# m/s at the blade element. Below it the wake fades, so that a stopped rotor blows nothing.
_WAKE_ONSET_SPEED = 3.0


@dataclass(frozen=True)
class BladeLoads:
    thrust: Expr
    torque: Expr
    in_plane_damping: Expr
    """In-plane force, opposing each m/s of edgewise speed."""
    wake_rate: Expr


@dataclass(frozen=True)
class Rotor:
    radius: Expr
    disc_factor: Expr
    lift_factor: Expr
    camber_factor: Expr
    drag_factor: Expr
    drag_rise_factor: Expr
    blade_sin: Expr
    blade_cos: Expr
    stall_sin: Expr

    @classmethod
    def of(cls, propeller: Propeller, air_density: float) -> Self:
        disc = air_density * math.pi * propeller.diameter**2 / 4
        blades = disc * propeller.solidity / 2
        return cls(
            radius=propeller.diameter / 2,
            disc_factor=2 * disc,
            lift_factor=blades * _BLADE_LIFT_SLOPE,
            camber_factor=blades * propeller.design_lift,
            drag_factor=blades * propeller.profile_drag,
            drag_rise_factor=blades * propeller.drag_rise,
            blade_sin=math.sin(propeller.blade_angle),
            blade_cos=math.cos(propeller.blade_angle),
            stall_sin=math.sin(propeller.stall_angle),
        )

    def loads(
        self, speed: Expr, axial: Expr, edgewise_squared: Expr, induced: Expr, ground_relief: Expr = 1.0
    ) -> BladeLoads:
        """`axial` and `edgewise` are the hub's airspeed along and across the shaft."""
        station = _STATION * self.radius
        around = speed * station
        through = axial + ground_relief * induced
        mean_edgewise = edgewise_squared / 2
        flow_squared = around**2 + (through**2 + (mean_edgewise + TINY))
        across_blade = around * self.blade_sin - through * self.blade_cos
        flow = ca.sqrt(flow_squared)
        slowness = 1 / flow
        # Lift is linear in the blade's incidence at first, and levels off either side of its design point.
        stalling = 1 / ca.sqrt(flow_squared + across_blade**2 / self.stall_sin**2)
        slope = self.lift_factor * stalling
        lift = flow * (slope * across_blade + self.camber_factor)
        # What the advancing blade gains over the retreating one, for each m/s of edgewise speed.
        lift_swing = flow * slope * self.blade_sin + self.camber_factor * around * slowness
        drag = self.drag_factor * flow + self.drag_rise_factor * across_blade**2 * slowness
        thrust = lift * around + lift_swing * mean_edgewise - drag * through
        wake_speed = _wake_speed(axial, edgewise_squared, induced)
        driven = ca.fmin(ca.fabs(around) / _WAKE_ONSET_SPEED, 1)
        apparent_length = 4 / (3 * math.pi) * self.radius + _WAKE_LAG * 2 * wake_speed + _WAKE_LAG / 10 * flow
        return BladeLoads(
            thrust=thrust,
            torque=station * (lift * through + drag * around),
            in_plane_damping=lift_swing * through / 2 + drag,
            wake_rate=(driven * thrust / self.disc_factor - induced * wake_speed) / apparent_length,
        )

    @property
    def zero_thrust_advance(self) -> Expr:
        """Roughly the axial airspeed, over the rotor speed, at which thrust vanishes."""
        zero_lift_angle = ca.atan2(self.blade_sin, self.blade_cos) + self.camber_factor / self.lift_factor
        return _STATION * self.radius * ca.tan(ca.fmin(zero_lift_angle, 1.3))

    def ground_relief(self, height: Expr, nose_up: Expr, airspeed_squared: Expr, hover_thrust: Expr) -> Expr:
        """Cheeseman and Bennett's factor on the induced velocity, fading with tilt and airspeed."""
        nearness = self.radius / 4 * ca.fmax(nose_up, 0)
        blown_away = 1 + airspeed_squared * (self.disc_factor / hover_thrust)
        return 1 - nearness**2 / (ca.fmax(height, self.radius / 2) ** 2 * blown_away)

    def induced_for_thrust(self, thrust: Expr, axial: Expr, edgewise_squared: Expr) -> Expr:
        """The settled induced velocity, outside steep descent."""
        loading = thrust / self.disc_factor
        # Windmilling past the limit of momentum theory has no settled wake.
        loading = ca.fmax(loading, -0.2 * (axial**2 + edgewise_squared))
        through = axial / 2 + ca.sqrt(ca.fmax(axial**2 / 4 + loading, 0) + 1e-6)
        guess = loading / ca.sqrt(through**2 + edgewise_squared + 1e-6)
        return newton(lambda induced: induced * _wake_speed(axial, edgewise_squared, induced) - loading, guess, 2)

    def settled(self, speed: Expr, axial: Expr, edgewise_squared: Expr) -> tuple[BladeLoads, Expr]:
        """The loads and induced velocity of a rotor held at `speed`, outside steep descent."""
        unloaded = self.loads(speed, axial, edgewise_squared, 0).thrust
        guess = self.induced_for_thrust(0.7 * unloaded, axial, edgewise_squared)
        induced = newton(lambda induced: self.loads(speed, axial, edgewise_squared, induced).wake_rate, guess, 5)
        return self.loads(speed, axial, edgewise_squared, induced), induced


def _wake_speed(axial: Expr, edgewise_squared: Expr, induced: Expr) -> Expr:
    """Glauert's speed through the disc, with a term for the air that recirculates in descent."""
    sinking, blowing = ca.fmin(axial, 0) ** 2, induced**2
    recirculating = 2 * _RECIRCULATION * sinking * blowing / (sinking + blowing + TINY)
    return ca.sqrt((axial + induced) ** 2 + (edgewise_squared + TINY) + recirculating)
