"""A mission made concrete for one vehicle: its trims, its limits, and the causes that rule it out at once."""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import Airspace, check_clear
from qrbp_gym.planning.envelope import THRUST_AMONG_OBSTACLES, Envelope
from qrbp_gym.planning.mission import Mission, forecast
from qrbp_gym.planning.planar.point_mass import (
    PITCH,
    STATE_SIZE,
    THRUST,
    VX,
    VZ,
    Z,
    point_mass,
    stalls_sharply,
    trimmed_state,
)
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.vehicle.description import Vehicle


def _stalling(dynamics: ca.Function) -> ca.Function:
    state = ca.SX.sym("state", STATE_SIZE)
    turning = ca.jacobian(dynamics(state, 0)[0][[VX, VZ]], state)[:, PITCH]
    # In weights a radian, across the nose. In hover it is the thrust.
    steering = (turning[1] * ca.cos(state[PITCH]) - turning[0] * ca.sin(state[PITCH])) / GRAVITY
    return ca.Function("stalling", [state], [ca.cse((1 - ca.tanh(2 * (steering - 0.4))) / 2)])


@dataclass(frozen=True, eq=False)
class PlanarProblem:
    dynamics: ca.Function
    tailwind: float
    start: Array
    goal: Array
    circles: Array
    """Obstacles with the margin added: x, altitude and radius."""
    airspace: Airspace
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
    terminal_weight: float
    """A factor on the cost of missing the goal."""

    @classmethod
    def of(cls, mission: Mission, vehicle: Vehicle, model: Model, *, relaxed: bool = False) -> Self:
        """`relaxed` spends most of the controller's reserve, for a mission that has no plan with it."""
        assert mission.goal is not None
        limits, margin = mission.limits, mission.margin_for(vehicle)
        for label, end in (("start", mission.start), ("goal", mission.goal)):
            check_clear(mission, label, end, vehicle)
        tailwind = float(forecast(mission)[0])
        ends = np.array([trimmed_state(model, each, tailwind) for each in (mission.start, mission.goal)])
        dynamics = point_mass(model, tailwind)
        # Both ends are flyable, so each default gives way to them.
        envelopes = dynamics(ends.T, 0)[1].full()
        fastest_end = float(np.hypot(ends[:, VX], ends[:, VZ]).max())
        usual = Envelope.of(limits, vehicle, model, relaxed=relaxed)
        max_thrust = limits.max_thrust or max(usual.max_thrust, 1.05 * ends[:, THRUST].max())
        angle = limits.angle_of_attack or max(usual.angle_of_attack, 1.1 * np.abs(envelopes[0]).max())
        speed = limits.speed or max(usual.speed, (1.3 if relaxed else 1.1) * fastest_end)
        for name, limit, needed in (
            ("max_thrust", max_thrust, ends[:, THRUST].max()),
            ("angle_of_attack", angle, np.abs(envelopes[0]).max()),
            ("speed", speed, fastest_end),
        ):
            if limit < needed:
                raise PlanningError(f"limits.{name} is {limit:g}, but the start or the goal needs {needed:.3g}")
        return cls(
            dynamics=dynamics,
            tailwind=tailwind,
            start=ends[0],
            goal=ends[1],
            circles=mission.obstacle_table() + np.array([0, 0, margin]),
            airspace=Airspace.of(mission, vehicle, *ends[:, Z]),
            min_thrust=(THRUST_AMONG_OBSTACLES if mission.obstacles and not relaxed else 0.25)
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
            terminal_weight=10.0 if relaxed else 1.0,
        )
