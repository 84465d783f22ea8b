"""One rotor: a blade element at three quarters of the radius, averaged over a turn, and its wake."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.symbolic import TINY, clip, newton
from qrbp_gym.vehicle.description import OBLIQUE_KEYS

_STATION = 0.75
_BLADE_LIFT_SLOPE = 5.7
# Just over 1/8, the least that leaves one induced velocity for each rate of descent.
_RECIRCULATION = 0.13
# Fitted to Leishman's curve of measured inflow in descent, with one solution kept for each rate.
_RING_GROWTH, _RING_RELIEF, _RING_WIDTH = 0.494, 0.375, 0.172
# The wake of a small rotor settles faster than a 10 ms step resolves; this is added to its time constant.
_WAKE_LAG = 0.008
# m/s at the blade element. Below it the wake fades, so that a stopped rotor blows nothing.
_WAKE_ONSET_SPEED = 3.0
# Edgewise speed over tip speed, where the measurements end. The terms in its square grow no further.
_MEASURED_ADVANCE = 0.3
# The Reynolds number is that of a chord of this share of the diameter, in air of this viscosity.
_CHORD_SHARE, _VISCOSITY = 0.06, 1.79e-5
# Pitch over diameter, for each unit of torque over thrust and diameter: the median of Gill's propellers.
_PITCH_FOR_TORQUE = 7.5

ORDINARY_BLADE = {"solidity": 0.06, "design_lift": 0.39, "stall_angle": 0.15, "profile_drag": 0.015, "drag_rise": 0.75}
"""Close to the fits of both UIUC propellers."""


@dataclass(frozen=True)
class BladeLoads:
    """The last three are for each m/s of the hub's edgewise speed."""

    thrust: Expr
    torque: Expr
    wake_rate: Expr
    in_plane_damping: Expr
    """The force that opposes that speed."""
    rolling: Expr
    """The moment that lifts the advancing side."""
    pitching: Expr
    """The moment that lifts the upwind side."""


@dataclass(frozen=True)
class SlowFlow:
    """At a low Reynolds number a blade acts as if set finer, and drags more."""

    half_speed_squared: Expr
    """Of the flow over the blade, where half of these losses have set in."""
    angle_loss: Expr
    drag_factor: Expr

    @classmethod
    def of(cls, propeller: Any, air_density: Expr, blades: Expr) -> Self | None:
        if propeller.reynolds_number is None:
            return None
        speed = propeller.reynolds_number * _VISCOSITY / (air_density * _CHORD_SHARE * propeller.diameter)
        return cls(speed**2, propeller.slow_angle_loss, blades * propeller.slow_drag)


@dataclass(frozen=True)
class Oblique:
    """What measurements in oblique flow add to the blade element, in the form of Gill and D'Andrea's polynomials."""

    wake: Expr
    thrust: Expr
    torque: Expr
    in_plane: Expr
    rolling: Expr
    pitching: Expr

    @classmethod
    def of(cls, propeller: Any, disc: Expr) -> Self | None:
        given = [getattr(propeller, name) for name in OBLIQUE_KEYS]
        if all(value is None for value in given):
            return None
        wake, *added = (
            absent if value is None else value for value, absent in zip(given, (1.0, *[0.0] * 5), strict=True)
        )
        radius = propeller.diameter / 2
        return cls(
            wake, *(value * disc / 2 * radius**power for value, power in zip(added, (0, 1, 1, 2, 3), strict=True))
        )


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
    slow_flow: SlowFlow | None
    oblique: Oblique | None
    steep_descent: bool = False

    @classmethod
    def of(cls, propeller: Any, air_density: Expr) -> Self:
        """`propeller` has the fields of a `Propeller`, as numbers or, for a fit, as symbols."""
        if propeller.thrust_constant is not None:
            return cls._from_constants(propeller, air_density)
        disc = air_density * math.pi * propeller.diameter**2 / 4
        blades = disc * propeller.solidity / 2
        return cls(
            radius=propeller.diameter / 2,
            disc_factor=2 * disc,
            lift_factor=blades * _BLADE_LIFT_SLOPE,
            camber_factor=blades * propeller.design_lift,
            drag_factor=blades * propeller.profile_drag,
            drag_rise_factor=blades * propeller.drag_rise,
            blade_sin=ca.sin(propeller.blade_angle),
            blade_cos=ca.cos(propeller.blade_angle),
            stall_sin=ca.sin(propeller.stall_angle),
            slow_flow=SlowFlow.of(propeller, air_density, blades),
            oblique=Oblique.of(propeller, disc),
        )

    @classmethod
    def _from_constants(cls, propeller: Any, air_density: Expr) -> Self:
        """An ordinary blade, with its lift and its drag scaled to give these constants at rest."""
        thrust, torque, diameter = propeller.thrust_constant, propeller.torque_constant, propeller.diameter
        induced = ca.sqrt(2 * thrust / (air_density * math.pi)) / diameter
        pitch = propeller.pitch
        if pitch is None:
            pitch = diameter * clip(_PITCH_FOR_TORQUE * torque / (thrust * diameter), 0.3, 0.9)
        # A blade any finer than its own inflow could not lift.
        angle = ca.fmax(blade_angle_for(pitch, diameter), ca.atan2(induced, _STATION * diameter / 2))
        ordinary = {**vars(propeller), **ORDINARY_BLADE, "blade_angle": angle, "thrust_constant": None}
        rotor = cls.of(SimpleNamespace(**ordinary), air_density)

        def scaled(lift: Expr, drag: Expr) -> Any:
            scales = {"lift_factor": lift, "camber_factor": lift, "drag_factor": drag, "drag_rise_factor": drag}
            return replace(rotor, **{name: getattr(rotor, name) * scale for name, scale in scales.items()})

        # Both loads are linear in the two scales.
        lifting, dragging = (scaled(*unit).loads(1.0, 0.0, 0.0, induced) for unit in ((1, 0), (0, 1)))
        determinant = lifting.thrust * dragging.torque - dragging.thrust * lifting.torque
        fitted: Self = scaled(
            (thrust * dragging.torque - torque * dragging.thrust) / determinant,
            (torque * lifting.thrust - thrust * lifting.torque) / determinant,
        )
        return fitted

    def loads(
        self, speed: Expr, axial: Expr, edgewise_squared: Expr, induced: Expr, ground_relief: Expr = 1.0
    ) -> BladeLoads:
        """Blade element theory, in N and N m, with Pitt and Peters' apparent mass for the inflow's lag.

        `axial` and `edgewise` are the hub's airspeed along and across the shaft, in m/s.
        """
        station = _STATION * self.radius
        around = speed * station
        through = axial + ground_relief * induced
        mean_edgewise = edgewise_squared / 2
        flow_squared = around**2 + (through**2 + (mean_edgewise + TINY))
        across_blade = around * self.blade_sin - through * self.blade_cos
        flow = ca.sqrt(flow_squared)
        slowness = 1 / flow
        drag_factor = self.drag_factor
        if (slow := self.slow_flow) is not None:
            loss = slow.half_speed_squared / (slow.half_speed_squared + flow_squared)
            across_blade = across_blade - slow.angle_loss * loss * around
            drag_factor = drag_factor + slow.drag_factor * loss
        # Lift is linear in the blade's incidence at first, and levels off either side of its design point.
        stalling = 1 / ca.sqrt(flow_squared + across_blade**2 / self.stall_sin**2)
        slope = self.lift_factor * stalling
        lift = flow * (slope * across_blade + self.camber_factor)
        # What the advancing blade gains over the retreating one, for each m/s of edgewise speed.
        lift_swing = flow * slope * self.blade_sin + self.camber_factor * around * slowness
        drag = drag_factor * flow + self.drag_rise_factor * across_blade**2 * slowness
        thrust = lift * around + lift_swing * mean_edgewise - drag * through
        torque = station * (lift * through + drag * around)
        damping, rolling, pitching = lift_swing * through / 2 + drag, 0, 0
        wake_speed = self._wake_speed(axial, edgewise_squared, induced)
        if (oblique := self.oblique) is not None:
            driving = ca.fmin(edgewise_squared, around**2 * (_MEASURED_ADVANCE / _STATION) ** 2)
            thrust, torque = thrust + oblique.thrust * driving, torque + oblique.torque * driving
            damping = damping + oblique.in_plane * ca.fabs(speed)
            # The pitching moment comes of the wake's skew, and levels off as that nears 90°.
            rolling, pitching = oblique.rolling * speed, oblique.pitching * speed**2 / wake_speed
        driven = ca.fmin(ca.fabs(around) / _WAKE_ONSET_SPEED, 1)
        apparent_length = 4 / (3 * math.pi) * self.radius + _WAKE_LAG * 2 * wake_speed + _WAKE_LAG / 10 * flow
        wake_rate = (driven * thrust / self.disc_factor - induced * wake_speed) / apparent_length
        return BladeLoads(thrust, torque, wake_rate, damping, rolling, pitching)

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
        """The settled induced velocity of Glauert's momentum theory, outside steep descent."""
        loading = thrust / self.disc_factor
        # Windmilling past the limit of momentum theory has no settled wake.
        loading = ca.fmax(loading, -0.2 * (axial**2 + self._sweeping(edgewise_squared)))
        through = axial / 2 + ca.sqrt(ca.fmax(axial**2 / 4 + loading, 0) + 1e-6)
        guess = loading / ca.sqrt(through**2 + self._sweeping(edgewise_squared) + 1e-6)
        return newton(lambda induced: induced * self._wake_speed(axial, edgewise_squared, induced) - loading, guess, 2)

    def settled(self, speed: Expr, axial: Expr, edgewise_squared: Expr) -> tuple[BladeLoads, Expr]:
        """The loads and induced velocity of a rotor held at `speed`, outside steep descent."""
        unloaded = self.loads(speed, axial, edgewise_squared, 0).thrust
        guess = self.induced_for_thrust(0.7 * unloaded, axial, edgewise_squared)
        induced = newton(lambda induced: self.loads(speed, axial, edgewise_squared, induced).wake_rate, guess, 5)
        return self.loads(speed, axial, edgewise_squared, induced), induced

    def _wake_speed(self, axial: Expr, edgewise_squared: Expr, induced: Expr) -> Expr:
        """Glauert's speed through the disc, with a term for the air that recirculates in descent."""
        sinking, blowing = ca.fmin(axial, 0) ** 2, induced**2
        if self.steep_descent:
            growth = -_RING_GROWTH * axial - _RING_RELIEF * induced
            ring = sinking * blowing / (sinking**2 + (_RING_WIDTH * blowing**2 + TINY))
            recirculating = ring * (growth * ca.fmax(induced, 0))
        else:
            recirculating = 2 * _RECIRCULATION * sinking * blowing / (sinking + blowing + TINY)
        return ca.sqrt((axial + induced) ** 2 + (self._sweeping(edgewise_squared) + TINY) + recirculating)

    def _sweeping(self, edgewise_squared: Expr) -> Expr:
        return edgewise_squared if self.oblique is None else self.oblique.wake * edgewise_squared


def blade_angle_for(pitch: Expr, diameter: Expr) -> Expr:
    return ca.atan2(pitch, math.pi * _STATION * diameter)
