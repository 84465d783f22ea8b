"""A mission made concrete for one vehicle: its trims, its limits, and the causes that rule it out at once."""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning import shapes
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.mission import Goal, Mission, Start, solids
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.steady.trim import steady_flight, trim_point_mass
from qrbp_gym.vehicle.description import Vehicle

# The point mass's state. Thrust is in multiples of the weight, which scales it like the rest.
X, Z, VX, VZ, PITCH, PITCH_RATE, THRUST = range(7)
STATE_SIZE = 7

# Of the rotors' speed, voltage and current; the rest is the controller's.


def point_mass(model: Model) -> ca.Function:
    """`(state, [pitch acceleration, thrust rate]) -> (rates, envelope, force)`.

    The envelope is the blown wing's angle of attack, the rotors' effort, and the axial airspeed.
    """
    state, control = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("control", 2)
    cos, sin = ca.cos(state[PITCH]), ca.sin(state[PITCH])
    rotation = ca.blockcat([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    velocity = ca.vertcat(state[VX], 0, state[VZ])
    acceleration, steady = steady_flight(model, velocity, rotation, state[THRUST] * model.body.weight)
    rates = ca.vertcat(state[VX], state[VZ], acceleration[[0, 2]], state[PITCH_RATE], control)
    flow: Expr = rotation.T @ velocity
    envelope = ca.vertcat(
        ca.atan2(-flow[2], flow[0] + steady.slipstream), model.effort(steady.rotor_speed, steady.rotor_torque), flow[0]
    )
    return ca.Function("point_mass", [state, control], ca.cse([rates, envelope, rotation @ steady.aerodynamic_force]))


def stalls_sharply(vehicle: Vehicle) -> bool:
    return bool(vehicle.wings.number and vehicle.airfoil and vehicle.airfoil.stall_sharpness)


def _stalling(dynamics: ca.Function) -> ca.Function:
    state = ca.SX.sym("state", STATE_SIZE)
    turning = ca.jacobian(dynamics(state, 0)[0][[VX, VZ]], state)[:, PITCH]
    # In weights a radian, across the nose. In hover it is the thrust.
    steering = (turning[1] * ca.cos(state[PITCH]) - turning[0] * ca.sin(state[PITCH])) / GRAVITY
    return ca.Function("stalling", [state], [ca.cse((1 - ca.tanh(2 * (steering - 0.4))) / 2)])


def planar_series(model: Model, states: Array) -> dict[str, Array]:
    """A plan's series from point-mass states."""
    rates, _, force = (result.full().T for result in point_mass(model)(states.T, 0))

    def in_space(pairs: Array) -> Array:
        return np.insert(pairs, 1, 0, axis=1)

    return {
        "position": in_space(states[:, [X, Z]]),
        "velocity": in_space(states[:, [VX, VZ]]),
        "acceleration": in_space(rates[:, [VX, VZ]]),
        "euler_angles": states[:, [PITCH]] * [0, 1, 0],
        "thrust": states[:, THRUST] * model.body.weight,
        "aerodynamic_force": force,
    }


def trimmed_state(model: Model, end: Start | Goal) -> Array:
    """A free x is NaN."""
    pitch, thrust = trim_point_mass(model, end.forward_speed, end.climb_rate)
    x = math.nan if end.x is None else end.x
    return np.array([x, end.altitude, end.forward_speed, end.climb_rate, pitch, 0, thrust / model.body.weight])


@dataclass(frozen=True, eq=False)
class PlanarProblem:
    dynamics: ca.Function
    start: Array
    goal: Array
    circles: Array
    """Obstacles with the margin added: x, altitude and radius."""
    floor: float
    ceiling: float
    min_thrust: float
    max_thrust: float
    thrust_rate: float
    pitch_rate: float
    pitch_acceleration: float
    speed: float
    cruise_speed: float
    envelope_low: Array
    envelope_high: Array
    stalling: ca.Function | None
    """For wings that stall sharply: how far a state is past the peak of their lift, from 0 to 1."""
    insistence: float
    """A factor on the cost of missing the goal."""

    @classmethod
    def of(cls, mission: Mission, vehicle: Vehicle, model: Model, *, strained: bool = False) -> Self:
        """`strained` spends most of the controller's reserve, for a mission that has no plan with it."""
        assert mission.goal is not None
        limits, margin = mission.limits, mission.margin_for(vehicle)
        for label, end in (("start", mission.start), ("goal", mission.goal)):
            check_clear(mission, label, end, vehicle)
        ends = np.array([trimmed_state(model, mission.start), trimmed_state(model, mission.goal)])
        dynamics = point_mass(model)
        # Both ends are flyable, so each default gives way to them.
        envelopes = dynamics(ends.T, 0)[1].full()
        fastest_end = float(np.hypot(ends[:, VX], ends[:, VZ]).max())
        usual = Envelope.of(limits, vehicle, model, strained=strained)
        max_thrust = limits.max_thrust or max(usual.max_thrust, 1.05 * ends[:, THRUST].max())
        angle = limits.angle_of_attack or max(usual.angle_of_attack, 1.1 * np.abs(envelopes[0]).max())
        speed = limits.speed or max(usual.speed, (1.3 if strained else 1.1) * fastest_end)
        for name, limit, needed in (
            ("max_thrust", max_thrust, ends[:, THRUST].max()),
            ("angle_of_attack", angle, np.abs(envelopes[0]).max()),
            ("speed", speed, fastest_end),
        ):
            if limit < needed:
                raise PlanningError(f"limits.{name} is {limit:g}, but the start or the goal needs {needed:.3g}")
        return cls(
            dynamics=dynamics,
            start=ends[0],
            goal=ends[1],
            circles=mission.obstacle_table() + np.array([0, 0, margin]),
            floor=min(margin, *ends[:, Z]) if mission.floor is None else mission.floor,
            ceiling=math.inf if mission.ceiling is None else mission.ceiling,
            min_thrust=(0.6 if mission.obstacles and not strained else 0.25)
            if limits.min_thrust is None
            else limits.min_thrust,
            max_thrust=max_thrust,
            thrust_rate=usual.thrust_rate,
            pitch_rate=usual.pitch_rate,
            pitch_acceleration=usual.pitch_acceleration,
            speed=speed,
            cruise_speed=cruise_speed(vehicle),
            envelope_low=np.array([-angle, -math.inf, min(-usual.sink, 1.1 * envelopes[2].min())]),
            envelope_high=np.array([angle, max(usual.effort, 1.02 * envelopes[1].max()), math.inf]),
            stalling=_stalling(dynamics) if stalls_sharply(vehicle) else None,
            insistence=10.0 if strained else 1.0,
        )


def check_clear(mission: Mission, label: str, end: Start | Goal, vehicle: Vehicle) -> None:
    if end.altitude < (standing := vehicle.frame.tail_length):
        raise PlanningError(
            f"the {label} is in the ground: altitudes are of the centre of mass, which stands at {standing:g} m. "
            "To take off or land, give altitude 0 and no speed; or use [round_trip]"
        )
    place = np.array([math.nan if end.x is None else end.x, getattr(end, "y", None) or 0, end.altitude])
    check_place(mission, f"the {label}", place, vehicle)


def check_place(mission: Mission, label: str, place: Array, vehicle: Vehicle, radius: float = 0.0) -> None:
    """Somewhere within `radius` of this place, in the mission's frame, must be open to the plan."""
    if mission.floor is not None and place[2] + radius < mission.floor:
        raise PlanningError(f"{label} is below the floor")
    if mission.ceiling is not None and place[2] - radius > mission.ceiling:
        raise PlanningError(f"{label} is above the ceiling")
    margin, distances = mission.margin_for(vehicle), shapes.distances(solids(mission), place)
    for index in np.flatnonzero(distances + radius < margin) if np.isfinite(place).all() else ():
        where, obstacle = (
            "inside" if distances[index] < 0 else f"within the {margin:g} m margin of",
            mission.obstacles[index],
        )
        centre = ", ".join(f"{value:g}" for value in (obstacle.x, obstacle.y, obstacle.altitude) if value is not None)
        raise PlanningError(f"{label} is {where} obstacles[{index}], at ({centre})")
