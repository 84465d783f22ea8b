"""Attitudes, thrusts and rotor speeds that hold a flight condition."""

import functools
import math

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import PlanningError
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, NOMINAL, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.model import Loads, Model, Steady
from qrbp_gym.plant.solvers import make_solver

_SEARCHED_PITCHES = np.radians(np.arange(-60, 151, 1.0))


def steady_flight(model: Model, velocity: Expr, rotation: Expr, thrust: Expr) -> tuple[Expr, Steady]:
    """The acceleration in the world, gravity included, of straight flight in still air."""
    steady = model.steady(rotation.T @ velocity, thrust)
    force = rotation @ (steady.aerodynamic_force + ca.vertcat(thrust, 0, 0))
    return (force - ca.vertcat(0, 0, model.body.weight)) / model.body.mass, steady


def steady_at(model: Model, rigid_body: Expr, thrust: Expr, wind: Expr = 0) -> Steady:
    """Four equal, settled rotors at this state's attitude and velocity."""
    return model.steady(rotations.matrix(rigid_body[ATTITUDE]).T @ (rigid_body[VELOCITY] - wind), thrust)


def steady_loads(model: Model, steady: Steady, rigid_body: Expr, air_velocity: Expr) -> Loads:
    """With the rotors as in `steady`, but with the body's turning, which damps."""
    state = ca.vertcat(rigid_body, steady.internal_state)
    return model.loads(state, ca.repmat(steady.rotor_speed, 4), air_velocity, NOMINAL)


def max_static_thrust(model: Model) -> Expr:
    thrust = 4 * model.body.forward_share * model.rotor_map.thrust(model.top_speed, 0)
    return float(thrust) if isinstance(thrust, ca.DM) else thrust


def twisting_acceleration(model: Model, air_velocity: Expr, thrust: Expr) -> Expr:
    """Roughly the most angular acceleration about the nose: all the rotors' torque, on one diagonal."""
    body = model.body
    torque = model.rotor_map.torque(model.steady(air_velocity, thrust).rotor_speed, ca.fmax(air_velocity[0], 0))
    twist = 4 * torque if body.cant is None else ca.fabs(body.twist(thrust / body.forward_share, 4 * torque))
    return ca.fmax(twist, 1e-6) / body.inertia[0]


def spin_up_rate(model: Model) -> float:
    """How fast a hovering rotor can change its thrust, either way, in N/s."""
    if model.drive is None:
        return math.inf
    speed = model.rotor_map.speed_for(model.body.weight / 4, 0)
    spare = min(abs(float(end - model.rotor_map.torque(speed, 0))) for end in model.drive.torque_range(speed))
    return float(model.rotor_map.thrust_slope(speed, 0) * spare / model.rotor_inertia)


def tilting_authority(model: Model) -> tuple[float, float]:
    """In hover, about the weaker of body y and z: the most angular acceleration, and how fast that can change."""
    body = model.body
    leverage = float(ca.mmin(ca.fabs(body.lever_arms[1:]) / body.inertia[1:]))
    # The thrust gives way to the moment, so up to half of the most can be moved from one side to the other.
    return leverage * min(body.weight, max_static_thrust(model) / 2), leverage * 4 * spin_up_rate(model)


@functools.lru_cache(maxsize=256)
def trim_point_mass(model: Model, forward_speed: float, climb_rate: float) -> tuple[float, float]:
    """Pitch and thrust of unaccelerated flight. Where stall gives several, the one with the least pitch."""
    unknowns = ca.SX.sym("pitch_thrust", 2)
    rotation = rotations.matrix(rotations.from_euler(0, unknowns[0], 0))
    acceleration, steady = steady_flight(model, ca.DM([forward_speed, 0, climb_rate]), rotation, unknowns[1])
    imbalance = ca.Function("imbalance", [unknowns], [(rotation.T @ acceleration)[[0, 2]]])
    effort = ca.Function("effort", [unknowns], [model.effort(steady.rotor_speed, steady.rotor_torque)])

    points = np.column_stack([_SEARCHED_PITCHES, np.full(len(_SEARCHED_PITCHES), model.body.weight)])
    for _ in range(8):  # thrust hardly changes the drag, so this settles quickly
        along, normal = imbalance(points.T).full()
        points[:, 1] = np.maximum(points[:, 1] - model.body.mass * along, 1e-3 * model.body.weight)
    condition = f"{forward_speed:g} m/s forward and {climb_rate:g} m/s up"
    cause = "its thrust would have to pull backwards"
    for index in np.flatnonzero((normal[:-1] < 0) & (normal[1:] >= 0)):
        root = _solve(imbalance, points[index])
        if root is None or root[1] <= 0:
            continue
        if float(effort(root)) <= 1:
            return float(root[0]), float(root[1])
        cause = f"that takes {root[1]:.0f} N of thrust, more than its rotors give"
    if max_static_thrust(model) < model.body.weight:
        cause = (
            f"it is too heavy to hover: {model.body.weight:.0f} N against {max_static_thrust(model):.0f} N of thrust"
        )
    raise PlanningError(f"the vehicle cannot fly steadily at {condition}: {cause}")


def balance(model: Model, rigid_body: Array, thrust: float) -> tuple[Array, Array]:
    """The whole state and the rotor command that give `thrust`, settled wakes and no pitching moment."""
    states, commands = balance_each(model, np.array([rigid_body]), np.array([thrust]))
    return states[0], commands[0]


@functools.lru_cache(maxsize=32)
def _balancing(model: Model) -> tuple[ca.Function, ca.Function]:
    """What is out of balance, and a first guess of equal rotors. Both are given the rigid body and the thrust."""
    command, internal = ca.SX.sym("command", 4), ca.SX.sym("internal", model.state_size - RIGID_BODY_SIZE)
    given = ca.SX.sym("given", RIGID_BODY_SIZE + 1)
    rates, loads = model.derivative(ca.vertcat(given[:-1], internal), command, 0, contact=ca.DM.zeros(6))
    residual = ca.vertcat(loads.thrust - given[-1], rates[BODY_RATES.start :])
    steady = steady_at(model, given[:-1], given[-1])
    guess = ca.Function("guess", [given], [ca.vertcat(ca.repmat(steady.rotor_speed, 4), steady.internal_state)])
    return ca.Function("residual", [ca.vertcat(command, internal), given], [residual]), guess


def balance_each(model: Model, rigid_bodies: Array, thrusts: Array) -> tuple[Array, Array]:
    """`balance` for each row."""
    (residual, guess), given = _balancing(model), np.column_stack([rigid_bodies, thrusts]).T
    roots = _solve(residual, guess(given).full(), given)
    if roots is None or not np.all((roots[:4] >= 0) & (roots[:4] <= model.max_speed)):
        raise PlanningError("the vehicle cannot be trimmed: its rotors cannot balance the wings' pitching moment")
    return np.hstack([rigid_bodies, roots[4:].T]), roots[:4].T


def trim(model: Model, forward_speed: float, climb_rate: float, altitude: float) -> tuple[Array, Array]:
    """The state and rotor command of unaccelerated flight of the whole plant."""
    guess = np.array(trim_point_mass(model, forward_speed, climb_rate))

    def rigid_body(pitch: Expr) -> Expr:
        return ca.vertcat(0, 0, altitude, forward_speed, 0, climb_rate, rotations.from_euler(0, pitch, 0), 0, 0, 0)

    state, command = balance(model, rigid_body(guess[0]).full().ravel(), guess[1])
    unknowns = ca.SX.sym("unknowns", 5 + model.state_size - RIGID_BODY_SIZE)
    whole = ca.vertcat(rigid_body(unknowns[0]), unknowns[5:])
    rates, _ = model.derivative(whole, unknowns[1:5], 0, contact=ca.DM.zeros(6))
    residual = ca.Function("residual", [unknowns], [ca.vertcat(rates[VELOCITY][[0, 2]], rates[BODY_RATES.start :])])
    root = _solve(residual, np.concatenate([guess[:1], command, state[RIGID_BODY_SIZE:]]))
    if root is None:
        raise PlanningError(f"no trim found at {forward_speed:g} m/s forward and {climb_rate:g} m/s up")
    return np.concatenate([rigid_body(root[0]).full().ravel(), root[5:]]), root[1:5]


def _solve(residual: Expr, guess: Array, *given: Array) -> Array | None:
    """Several columns are as many problems."""
    options = {"error_on_fail": False, "max_iter": 50, "abstol": 1e-10, "show_eval_warnings": False}
    root: Array = make_solver(ca.rootfinder, "newton", residual, options)(guess, *given).full().reshape(guess.shape)
    return root if np.abs(residual(root, *given).full()).max() < 1e-7 else None
