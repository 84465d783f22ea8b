"""A mission made concrete for one vehicle: its trims, its limits, and the causes that rule it out at once."""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.mission import Goal, Mission, Start
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.reduced import cruise_speed
from qrbp_gym.plant.trim import max_static_thrust, spin_up_rate, steady_flight, trim_point_mass
from qrbp_gym.vehicle.description import Vehicle

# The point mass's state. Thrust is in multiples of the weight, which scales it like the rest.
X, Z, VX, VZ, PITCH, PITCH_RATE, THRUST = range(7)
STATE_SIZE = 7

# Of the rotors' speed, voltage and current; the rest is the controller's.
PLANNED_EFFORT, _STRAINED_EFFORT = 0.9, 0.96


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


def usual_thrust_rate(model: Model, vehicle: Vehicle) -> float:
    """In weights a second: slow beside the motors' lag, and a fifth of what their torque allows in hover."""
    rate = 0.0675 / max(vehicle.motor.time_constant, vehicle.motor.time_constant_down or 0)
    return min(rate, 0.2 * 4 * spin_up_rate(model) / float(model.body.weight))


def trimmed_state(model: Model, end: Start | Goal) -> Array:
    """A free x is NaN."""
    pitch, thrust = trim_point_mass(model, end.forward_speed, end.climb_rate)
    x = math.nan if end.x is None else end.x
    return np.array([x, end.altitude, end.forward_speed, end.climb_rate, pitch, 0, thrust / model.body.weight])


@dataclass(frozen=True, eq=False)
class Problem:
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
        limits, body, margin = mission.limits, model.body, mission.margin_for(vehicle)
        for label, end in (("start", mission.start), ("goal", mission.goal)):
            check_clear(mission, label, end, vehicle)
        ends = np.array([trimmed_state(model, mission.start), trimmed_state(model, mission.goal)])
        dynamics = point_mass(model)
        # Both ends are flyable, so each default gives way to them.
        envelopes = dynamics(ends.T, 0)[1].full()
        fastest_end = float(np.hypot(ends[:, VX], ends[:, VZ]).max())
        available = max_static_thrust(model) / body.weight
        usual_thrust = 0.9 * available if strained else min(1.4, 0.2 + 0.6 * available)
        max_thrust = limits.max_thrust or max(usual_thrust, 1.05 * ends[:, THRUST].max())
        angle = limits.angle_of_attack or max(math.pi / (2 if strained else 4), 1.1 * np.abs(envelopes[0]).max())
        speed = limits.speed or max(1.25 * cruise_speed(vehicle), (1.3 if strained else 1.1) * fastest_end)
        for name, limit, needed in (
            ("max_thrust", max_thrust, ends[:, THRUST].max()),
            ("angle_of_attack", angle, np.abs(envelopes[0]).max()),
            ("speed", speed, fastest_end),
        ):
            if limit < needed:
                raise PlanningError(f"limits.{name} is {limit:g}, but the start or the goal needs {needed:.3g}")
        # A small share of what the rotors give in hover: 4 rad/s² for the CRC-20.
        pitch_acceleration = limits.pitch_acceleration or 0.069 * body.arm_z * body.weight / vehicle.inertia[1]
        hover_induced = math.sqrt(body.weight / (2 * math.pi * vehicle.air_density)) / vehicle.propeller.diameter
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
            thrust_rate=limits.thrust_rate or usual_thrust_rate(model, vehicle),
            pitch_rate=limits.pitch_rate or 0.6 * math.sqrt(pitch_acceleration),
            pitch_acceleration=pitch_acceleration,
            speed=speed,
            cruise_speed=cruise_speed(vehicle),
            # Sinking tail first any faster would enter the vortex ring state.
            envelope_low=np.array([-angle, -math.inf, min(-0.4 * hover_induced, 1.1 * envelopes[2].min())]),
            envelope_high=np.array(
                [angle, max(_STRAINED_EFFORT if strained else PLANNED_EFFORT, 1.02 * envelopes[1].max()), math.inf]
            ),
            stalling=_stalling(dynamics) if stalls_sharply(vehicle) else None,
            insistence=10.0 if strained else 1.0,
        )


def check_clear(mission: Mission, label: str, end: Start | Goal, vehicle: Vehicle) -> None:
    margin, standing = mission.margin_for(vehicle), vehicle.frame.tail_length
    if end.altitude < standing:
        raise PlanningError(
            f"the {label} is in the ground: altitudes are of the centre of mass, which stands at {standing:g} m. "
            "To take off and land, use [round_trip]"
        )
    if mission.floor is not None and end.altitude < mission.floor:
        raise PlanningError(f"the {label} is below the floor")
    if mission.ceiling is not None and end.altitude > mission.ceiling:
        raise PlanningError(f"the {label} is above the ceiling")
    for index, obstacle in enumerate(mission.obstacles if end.x is not None else ()):
        distance = math.hypot((end.x or 0) - obstacle.x, end.altitude - obstacle.altitude) - obstacle.radius
        if distance < margin:
            where = "inside" if distance < 0 else f"within the {margin:g} m margin of"
            raise PlanningError(
                f"the {label} is {where} obstacles[{index}], at ({obstacle.x:g}, {obstacle.altitude:g})"
            )
