"""How fast, and which way, a vehicle can be turned."""

import math

import casadi as ca

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.planning.plan import Plan
from qrbp_gym.planning.wind import air_states
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, VELOCITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import twisting_acceleration
from qrbp_gym.plant.symbolic import clip, over_rows

_SIDE_FREQUENCY_SHARE = 0.75


def inner_frequency(model: Model, dt: Expr) -> Expr:
    """As fast as the motors and the step allow."""
    return 0.9 / (ca.fmax(model.motor_lag, 0.03) + dt)


def wrapped(angles: Expr) -> Expr:
    return angles - 2 * math.pi * ca.floor(angles / (2 * math.pi) + 0.5)


def roll_correction(force: Expr, faint_force: Expr, most: Expr) -> Expr:
    """The further roll that brings `force`, given in the rolled frame, into the plane of symmetry."""
    correction = ca.atan2(-force[1] * force[2], force[2] ** 2 + faint_force**2)
    return clip(correction, -most, most)


def side_frequency_at(model: Model, rotation: Expr, air_velocity: Expr, thrust: Expr) -> Expr:
    """The fastest sideways loop that the vehicle can roll for. `air_velocity` is in the world.

    With the nose level, only the rotors' torque rolls it, and that is weak when they idle along in cruise.
    """
    twisting = twisting_acceleration(model, rotation.T @ air_velocity, thrust)
    return _SIDE_FREQUENCY_SHARE * ca.sqrt(twisting / ca.fmax(ca.fabs(rotation[2, 2]), 1e-3))


def side_frequency(model: Model, plan: Plan) -> Array:
    def frequency(state: Expr, thrust: Expr) -> Expr:
        return side_frequency_at(model, rotations.matrix(state[ATTITUDE]), state[VELOCITY], thrust)

    return over_rows(frequency, air_states(plan), plan.thrust)
