"""A mission in three dimensions, from its start to its goal, with a take-off and a landing where it asks for them."""

import math
from dataclasses import replace

import numpy as np

from qrbp_gym.aliases import Array, Progress, no_progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import Airspace, check_clear, check_place, intrusions
from qrbp_gym.planning.envelope import LIMITS, Envelope
from qrbp_gym.planning.inspection import inspect
from qrbp_gym.planning.mission import Goal, Mission, RoundTrip, Start, on_the_ground, solids
from qrbp_gym.planning.plan import Series, joined, turned_series
from qrbp_gym.planning.segments.vertical import VERTICAL_SPEED, Flare, landing, take_off
from qrbp_gym.planning.spatial.problem import PITCH, THRUST, Boundary, SpatialProblem
from qrbp_gym.planning.spatial.search import best_flight
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.steady.trim import trim_point_mass
from qrbp_gym.vehicle.description import Vehicle

_TOUCHDOWN_SPEED = RoundTrip().touchdown_speed
# Metres over the floor at which a take-off ends and a landing begins.
_OVER_THE_FLOOR = 1.0
_WIDENED_LIMITS = {
    "speed": "speed",
    "most thrust": "max_thrust",
    "angle of attack": "angle_of_attack",
    "effort": "effort",
    "sink": "sink",
}


def spatial_series(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress = no_progress) -> Series:
    before, start = [], mission.start
    if on_the_ground(start):
        before = [take_off(model, start.x, _lowest(mission, vehicle))]
        _check_vertical(mission, vehicle, "take-off", before[0]["position"])
        start = start.replace(altitude=before[0]["position"][-1, 2], climb_rate=VERTICAL_SPEED)
    check_clear(mission, "start", start, vehicle)
    return joined(*before, flight_from(mission, vehicle, model, _steady(model, start), progress))


def flight_from(
    mission: Mission, vehicle: Vehicle, model: Model, start: Boundary, progress: Progress, grace: float = 0.0
) -> Series:
    """From this start in the air to the mission's end."""
    problem = problem_between(mission, vehicle, model, start, _goal(mission, vehicle, model), grace)
    relaxed = _widened(Envelope.of(mission.limits, vehicle, model, relaxed=True), mission, problem)
    flight = best_flight(problem, relaxed, progress).series
    if not on_the_ground(mission.goal):
        return flight
    height = round(problem.goal.values[2] - ground.resting_altitude(model.body), 6)
    descent = landing(model, height, Flare.of(vehicle, _TOUCHDOWN_SPEED))
    whole = joined(flight, turned_series(descent, flight["euler_angles"][-1, 2]))
    _check_vertical(mission, vehicle, "landing", whole["position"][len(flight["thrust"]) :])
    return whole


def _goal(mission: Mission, vehicle: Vehicle, model: Model) -> Boundary:
    goal = mission.goal
    assert goal is not None
    if on_the_ground(goal):
        lowest = ground.resting_altitude(model.body) + Flare.of(vehicle, _TOUCHDOWN_SPEED).least_descent + 0.1
        goal = goal.replace(altitude=max(lowest, _lowest(mission, vehicle)))
    check_clear(mission, "goal", goal, vehicle)
    # On the wing, as in the planar planner, it ends in trim only where that costs little.
    return replace(_steady(model, goal), settled=abs(goal.forward_speed) < cruise_speed(vehicle) / 2)


def problem_between(
    mission: Mission, vehicle: Vehicle, model: Model, start: Boundary, goal: Boundary, grace: float
) -> SpatialProblem:
    waypoints = waypoint_table(mission)
    for index, waypoint in enumerate(waypoints):
        check_place(mission, f"waypoints[{index}]", waypoint[:3], vehicle, waypoint[3])
    problem = SpatialProblem(
        model=model,
        envelope=Envelope.of(mission.limits, vehicle, model),
        start=start,
        goal=goal,
        waypoints=waypoints,
        airspace=Airspace.of(mission, vehicle, start.values[2], goal.values[2]),
        saves_energy=mission.objective == "energy",
        grace=grace,
    )
    return replace(problem, envelope=_widened(problem.envelope, mission, problem))


def waypoint_table(mission: Mission) -> Array:
    return np.array([[each.x, each.y, each.altitude, each.radius] for each in mission.waypoints]).reshape(-1, 4)


def _lowest(mission: Mission, vehicle: Vehicle) -> float:
    return (mission.margin_for(vehicle) if mission.floor is None else mission.floor) + _OVER_THE_FLOOR


def _steady(model: Model, end: Start | Goal) -> Boundary:
    values, rates = np.zeros((2, 7))
    heading = getattr(end, "heading", None)
    facing = math.nan if heading is None and isinstance(end, Goal) and not end.forward_speed else heading or 0
    values[[0, 1, 2, 5]] = math.nan if end.x is None else end.x, getattr(end, "y", None) or 0, end.altitude, facing
    values[[PITCH, THRUST]] = np.divide(
        trim_point_mass(model, end.forward_speed, end.climb_rate), [1, model.body.weight]
    )
    rates[:3] = end.forward_speed * math.cos(heading or 0), end.forward_speed * math.sin(heading or 0), end.climb_rate
    return Boundary(values, rates)


def _widened(envelope: Envelope, mission: Mission, problem: SpatialProblem) -> Envelope:
    """Both ends are flyable, so each default gives way to them."""
    model = problem.model
    values, rates = (
        np.nan_to_num([getattr(end, name) for end in (problem.start, problem.goal)]).repeat(2, axis=0)
        for name in ("values", "rates")
    )
    held = {"velocity": rates[:, :3], "acceleration": 0 * rates[:, :3], "euler_angles": values[:, 3:6]}
    taken = inspect(model, envelope, held | {"thrust": values[:, THRUST] * model.body.weight}, 1e6).shares.max(axis=0)
    changes = {}
    for limit_name, name in _WIDENED_LIMITS.items():
        share = taken[[*LIMITS].index(limit_name)]
        if getattr(mission.limits, name, None) is None:
            changes[name] = getattr(envelope, name) * max(1, (1.02 if name == "effort" else 1.1) * share)
        elif share > 1 + 1e-6 and not problem.grace:
            limit = getattr(envelope, name)
            raise PlanningError(f"limits.{name} is {limit:g}, but the start or the goal needs {share * limit:.3g}")
    return replace(envelope, **changes, min_thrust=min(envelope.min_thrust, 0.9 * values[:, THRUST].max()))


def _check_vertical(mission: Mission, vehicle: Vehicle, part: str, positions: Array) -> None:
    depths, nearest = intrusions(solids(mission), mission.margin_for(vehicle), positions)
    if depths.any():
        raise PlanningError(f"its {part}, which is vertical, meets the margin of obstacles[{nearest[depths.argmax()]}]")
