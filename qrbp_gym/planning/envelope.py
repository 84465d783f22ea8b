"""The limits within which a plan keeps, and the share of each that an instant of flight takes."""

import math
from dataclasses import dataclass, fields
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.planning.mission import Limits
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import DIAGONAL, GRAVITY
from qrbp_gym.plant.model import Model, Steady
from qrbp_gym.plant.steady.reduced import cruise_speed, speed_limit
from qrbp_gym.plant.steady.trim import max_static_thrust, spin_up_rate, steady_loads
from qrbp_gym.plant.symbolic import TINY, smooth_step
from qrbp_gym.vehicle.description import Vehicle

_PLANNED_EFFORT, _RELAXED_EFFORT = 0.9, 0.96
# In weights: the least thrust where tracking matters most, and that to which any least thrust eases on the wing.
THRUST_AMONG_OBSTACLES, _GLIDING_THRUST = 0.6, 0.03
# Of the limits on pitching, about each body axis.
_BY_AXIS = ca.DM([0.6, 1, 0.6])
_LEVEL_PITCH, _PITCH_RANGE = 0.65, 1.3

LIMITS = {
    "speed": "the speed",
    "most thrust": "the most thrust",
    "least thrust": "the least thrust",
    "thrust rate": "the thrust's rate",
    "twist rate": "the rate of turn about the nose",
    "pitch rate": "the pitch rate",
    "yaw rate": "the yaw rate",
    "twist acceleration": "the angular acceleration about the nose",
    "pitch acceleration": "the pitch acceleration",
    "yaw acceleration": "the yaw acceleration",
    "angle of attack": "the angle of attack",
    "effort": "the rotors' thrust",
    "sink": "the speed of sinking tail first",
    "sideslip": "the sideslip",
    "broadside": "the airspeed across the wings",
    "bank": "the bank",
    "pitch": "the pitch",
    **{f"rotor {number}": "the rotors' hold on the attitude, which is weakest in roll" for number in range(1, 5)},
}
"""What each of `utilisation` is a share of, and how a refusal names it."""


@dataclass(frozen=True)
class Envelope:
    """Thrust is in weights. `effort` and `authority` are shares of the rotors' speed, and of their spare thrust."""

    speed: Expr
    max_thrust: Expr
    min_thrust: Expr
    thrust_rate: Expr
    pitch_rate: Expr
    pitch_acceleration: Expr
    angle_of_attack: Expr
    effort: Expr
    sink: Expr
    sideslip: Expr
    broadside: Expr
    bank: Expr
    authority: Expr
    cruise_speed: Expr

    @classmethod
    def of(cls, limits: Limits, vehicle: Vehicle, model: Model, *, relaxed: bool = False) -> Self:
        """What `limits` leaves out follows from the vehicle. `relaxed` spends most of the controller's reserve."""
        body, cruise = model.body, cruise_speed(vehicle)
        available = max_static_thrust(model) / body.weight
        # A small share of what the rotors give in hover: 4 rad/s² for the CRC-20.
        pitch_acceleration = limits.pitch_acceleration or 0.069 * body.arm_z * body.weight / vehicle.inertia[1]
        hover_induced = math.sqrt(body.weight / (2 * math.pi * vehicle.air_density)) / vehicle.propeller.diameter
        # Slow beside the motors' lag, and a fifth of what their torque allows in hover.
        thrust_rate = min(
            0.0675 / max(vehicle.motor.time_constant, vehicle.motor.time_constant_down or 0),
            0.2 * 4 * spin_up_rate(model) / float(body.weight),
        )
        return cls(
            speed=limits.speed or speed_limit(vehicle),
            max_thrust=limits.max_thrust or (0.9 * available if relaxed else min(1.4, 0.2 + 0.6 * available)),
            min_thrust=0.25 if limits.min_thrust is None else limits.min_thrust,
            thrust_rate=limits.thrust_rate or thrust_rate,
            pitch_rate=limits.pitch_rate or 0.6 * math.sqrt(pitch_acceleration),
            pitch_acceleration=pitch_acceleration,
            angle_of_attack=limits.angle_of_attack or math.pi / (2 if relaxed else 4),
            effort=_RELAXED_EFFORT if relaxed else _PLANNED_EFFORT,
            sink=0.4 * hover_induced,  # any faster would enter the vortex ring state
            sideslip=(0.3 if relaxed else 0.15) * cruise,
            broadside=(1.5 if relaxed else 0.62) * cruise,  # braking in a deep stall goes wrong in a headwind
            bank=0.8 if relaxed else 0.5,
            authority=0.9 if relaxed else 0.6,
            cruise_speed=cruise,
        )


ENVELOPE_SIZE = len(fields(Envelope))


@dataclass(frozen=True)
class FlightCondition:
    """In world axes, with `velocity` through the air. `angles` are roll, pitch and heading; `thrust` is in weights."""

    velocity: Expr
    acceleration: Expr
    angles: Expr
    angle_rates: Expr
    angle_accelerations: Expr
    thrust: Expr
    thrust_rate: Expr

    @property
    def rotation(self) -> Expr:
        return rotations.matrix(rotations.from_euler(*ca.vertsplit(self.angles)))

    @property
    def flow(self) -> Expr:
        """All that the air's loads depend on: the body's velocity, its rates and the thrust."""
        rates = rotations.body_rates(self.angles, self.angle_rates)
        return ca.vertcat(self.rotation.T @ self.velocity, rates, self.thrust)

    @property
    def angular_acceleration(self) -> Expr:
        return rotations.body_accelerations(self.angles, self.angle_rates, self.angle_accelerations)


def steady_in(model: Model, flow: Expr) -> Steady:
    return model.steady(flow[:3], ca.fmax(flow[6], 1e-3) * model.body.weight)


@dataclass(frozen=True)
class SteadyResponse:
    """What the air and the rotors do in a `flow`. The last three are of one rotor."""

    force: Expr
    moment: Expr
    angle_of_attack: Expr
    effort: Expr
    power: Expr
    thrust_for_twist: Expr
    least_thrust: Expr
    most_thrust: Expr

    @classmethod
    def of(cls, model: Model, flow: Expr) -> Self:
        velocity, rates = flow[:3], flow[3:6]
        steady = steady_in(model, flow)
        aloft = ca.vertcat(0, 0, 1e4, velocity, 1, 0, 0, 0, rates)
        loads = steady_loads(model, steady, aloft, velocity)
        rotor_map, axial, speed = model.rotor_map, ca.fmax(velocity[0], 0), steady.rotor_speed
        slope = rotor_map.thrust_slope(speed, axial)
        return cls(
            steady.aerodynamic_force,
            loads.moment,
            ca.atan2(-velocity[2], velocity[0] + steady.slipstream),
            model.effort(speed, steady.rotor_torque),
            loads.shaft_power if model.drive is None else loads.electrical_power,
            slope / (4 * model.body.twist(slope, rotor_map.torque_slope(speed, axial))),
            rotor_map.thrust(model.slowest(rotor_map, axial), axial),
            rotor_map.thrust(model.top_speed, axial),
        )

    def flat(self) -> Expr:
        return ca.vertcat(*vars(self).values())

    @classmethod
    def split(cls, flat: Expr) -> Self:
        return cls(flat[:3], flat[3:6], *ca.vertsplit(flat[6:]))


def force_residual(model: Model, now: FlightCondition, answer: SteadyResponse) -> Expr:
    """In weights: what the path takes beyond what this attitude and thrust give."""
    given = now.rotation @ (answer.force / model.body.weight + ca.vertcat(now.thrust, 0, 0))
    return now.acceleration / GRAVITY + ca.DM([0, 0, 1]) - given


def utilisation(model: Model, limits: Envelope, now: FlightCondition, answer: SteadyResponse) -> Expr:
    """One for each of `LIMITS`, which is met where its size is 1."""
    body, flow, turning = model.body, now.flow, now.angular_acceleration
    speed = ca.sqrt(ca.sumsqr(now.velocity) + TINY)
    on_the_wing = smooth_step(speed / limits.cruise_speed, 0.6, 0.9)
    least = limits.min_thrust + on_the_wing * (ca.fmin(_GLIDING_THRUST, limits.min_thrust) - limits.min_thrust)
    moment = body.moment_for(turning, flow[3:6]) - answer.moment
    changes = body.tilting(moment) + ca.DM(DIAGONAL) * moment[0] * answer.thrust_for_twist
    each = now.thrust * body.weight / 4
    down, up = (ca.fmax(room, 0.005 * body.weight) for room in (each - answer.least_thrust, answer.most_thrust - each))
    return ca.vertcat(
        speed / limits.speed,
        now.thrust / limits.max_thrust,
        ca.fmax(1 + (least - now.thrust) / 0.2, 0),
        now.thrust_rate / limits.thrust_rate,
        flow[3:6] / (limits.pitch_rate * _BY_AXIS),
        turning / (limits.pitch_acceleration * _BY_AXIS),
        answer.angle_of_attack / limits.angle_of_attack,
        answer.effort / limits.effort,
        ca.fmin(flow[0], 0) / limits.sink,
        flow[1] / limits.sideslip,
        flow[2] / limits.broadside,
        now.angles[0] / limits.bank,
        (now.angles[1] - _LEVEL_PITCH) / _PITCH_RANGE,
        changes / (limits.authority * ca.if_else(changes < 0, down, up)),
    )
