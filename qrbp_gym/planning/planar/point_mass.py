"""The paper's planning model: a point mass in one vertical plane, with a pitch and a thrust."""

import math

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.mission import Goal, Start
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import steady_flight, trim_point_mass
from qrbp_gym.vehicle.description import Vehicle

# The point mass's state. Thrust is in multiples of the weight, which scales it like the rest.
X, Z, VX, VZ, PITCH, PITCH_RATE, THRUST = range(7)
STATE_SIZE = 7


def point_mass(model: Model, tailwind: float = 0.0) -> ca.Function:
    """`(state, [pitch acceleration, thrust rate]) -> (rates, envelope, force)`.

    The envelope is the blown wing's angle of attack, the rotors' effort, and the axial airspeed.
    The state's velocity is through the air.
    """
    state, control = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("control", 2)
    cos, sin = ca.cos(state[PITCH]), ca.sin(state[PITCH])
    rotation = ca.blockcat([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    velocity = ca.vertcat(state[VX], 0, state[VZ])
    acceleration, steady = steady_flight(model, velocity, rotation, state[THRUST] * model.body.weight)
    rates = ca.vertcat(state[VX] + tailwind, state[VZ], acceleration[[0, 2]], state[PITCH_RATE], control)
    flow: Expr = rotation.T @ velocity
    envelope = ca.vertcat(
        ca.atan2(-flow[2], flow[0] + steady.slipstream), model.effort(steady.rotor_speed, steady.rotor_torque), flow[0]
    )
    return ca.Function("point_mass", [state, control], ca.cse([rates, envelope, rotation @ steady.aerodynamic_force]))


def stalls_sharply(vehicle: Vehicle) -> bool:
    return bool(vehicle.wings.number and vehicle.airfoil and vehicle.airfoil.stall_sharpness)


def planar_series(model: Model, states: Array, tailwind: float = 0.0) -> dict[str, Array]:
    """A plan's series from point-mass states."""
    rates, _, force = (result.full().T for result in point_mass(model, tailwind)(states.T, 0))

    def in_space(pairs: Array) -> Array:
        return np.insert(pairs, 1, 0, axis=1)

    return {
        "position": in_space(states[:, [X, Z]]),
        "velocity": in_space(rates[:, [X, Z]]),
        "acceleration": in_space(rates[:, [VX, VZ]]),
        "euler_angles": states[:, [PITCH]] * [0, 1, 0],
        "thrust": states[:, THRUST] * model.body.weight,
        "aerodynamic_force": force,
    }


def trimmed_state(model: Model, end: Start | Goal, tailwind: float = 0.0) -> Array:
    """A free x is NaN. A hover cannot turn in this plane, so it may have its back to the wind."""
    airspeed = end.forward_speed or 0.0 - tailwind
    if end.forward_speed and (airspeed + tailwind) / airspeed <= 0:
        raise PlanningError(f"the wind, of {abs(tailwind):g} m/s, is too strong for an airspeed of {airspeed:g} m/s")
    pitch, thrust = trim_point_mass(model, airspeed, end.climb_rate)
    x = math.nan if end.x is None else end.x
    return np.array([x, end.altitude, airspeed, end.climb_rate, pitch, 0, thrust / model.body.weight])
