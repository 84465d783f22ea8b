"""What the cascade works out beforehand, from the plan and the nominal vehicle."""

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.planning.plan import Plan
from qrbp_gym.planning.wind import air_states, air_velocity
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, GRAVITY, VELOCITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import steady_at, steady_loads
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import Vehicle

_LEAST_THRUST = 0.05  # of the weight
_HALF_LIFT_SLOPE = 2.5  # per radian, of a typical unstalled wing
_STEERING_SHARE = 0.4  # of ∂L/∂θ, and of the planned thrust


def aerodynamic_force(model: Model, plan: Plan) -> Array:
    """The model's steady force along the plan, in the world."""

    def force(state: Expr, thrust: Expr) -> Expr:
        return rotations.matrix(state[ATTITUDE]) @ steady_at(model, state, thrust).aerodynamic_force

    return over_rows(force, air_states(plan), plan.thrust)


def lift_per_pitch(model: Model, plan: Plan) -> Array:
    """∂L/∂θ along the plan: how the aerodynamic force across the nose grows with pitch."""

    def slope(velocity: Expr, angles: Expr, thrust: Expr) -> Expr:
        rotation = rotations.matrix(rotations.from_euler(*ca.vertsplit(angles)))
        force = rotation @ model.steady(rotation.T @ velocity, thrust).aerodynamic_force
        return ca.dot(rotation[:, 2], ca.jacobian(force, angles)[:, 1])

    return over_rows(slope, air_velocity(plan), plan.euler_angles, plan.thrust)


def least_steering_thrust(vehicle: Vehicle, plan: Plan, lift_per_pitch: Array) -> Array:
    """A floor under the thrust whose direction gives the pitch command.

    The direction of a small thrust swings wildly. On the wing G tames that, but in a stall G is 1 while
    pitching still turns a large normal force. So the floor makes up for the lift slope that is lost.
    On the wing it keeps some feedback of the pitch itself, without which altitude oscillates in cruise.
    """
    pressure = vehicle.air_density / 2 * np.sum(air_velocity(plan) ** 2, axis=1, keepdims=True)
    lost = np.maximum(_HALF_LIFT_SLOPE * pressure * vehicle.wings.area - lift_per_pitch, 0)
    shares = np.maximum(_STEERING_SHARE * lift_per_pitch, _STEERING_SHARE * plan.thrust[:, None])
    return np.asarray(np.maximum(_LEAST_THRUST * vehicle.mass * GRAVITY + lost, shares))


def aerodynamic_moment(model: Model, plan: Plan) -> Array:
    """The moment on the body along the plan, rate damping included, with four equal rotors."""

    def moment(rigid_body: Expr, thrust: Expr) -> Expr:
        flow = rotations.matrix(rigid_body[ATTITUDE]).T @ rigid_body[VELOCITY]
        loads = steady_loads(model, model.steady(flow, thrust), rigid_body, flow)
        return loads.moment - model.body.off_centre(loads.thrust)  # the allocator cancels that part itself

    return over_rows(moment, air_states(plan), plan.thrust)
