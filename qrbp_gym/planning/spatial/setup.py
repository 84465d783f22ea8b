"""From a mission's keys to what the optimiser is given."""

import math
from dataclasses import replace

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import Airspace, check_place
from qrbp_gym.planning.envelope import LIMITS, THRUST_AMONG_OBSTACLES, Envelope
from qrbp_gym.planning.inspection import inspect
from qrbp_gym.planning.mission import Goal, Mission, Start, forecast
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.planning.segments.steady import too_strong, trimmed
from qrbp_gym.planning.spatial.problem import HEADING, PLACE, THRUST, Boundary, SpatialProblem
from qrbp_gym.plant.model import Model
from qrbp_gym.vehicle.description import Vehicle

_WIDENED_LIMITS = {
    "speed": "speed",
    "most thrust": "max_thrust",
    "angle of attack": "angle_of_attack",
    "effort": "effort",
    "sink": "sink",
}
_WIDENED_IN_WIND = {"sideslip": "sideslip", "broadside": "broadside"}
# Of the limit on airspeed. Against more, too little is left to make headway or to turn.
_MOST_WIND = 0.85


def steady_boundary(model: Model, end: Start | Goal, wind: Array) -> Boundary:
    """In still air, a hovering goal with no heading may face any way."""
    heading = getattr(end, "heading", None)
    velocity, trim = trimmed(model, end.forward_speed, end.climb_rate, heading, wind)
    values = np.array([math.nan if end.x is None else end.x, getattr(end, "y", None) or 0, end.altitude, *trim])
    if heading is None and isinstance(end, Goal) and not end.forward_speed and not wind.any():
        values[HEADING] = math.nan
    return Boundary(values, np.append(velocity, np.zeros(4)))


def track_table(series: Series, weight: float) -> Array:
    return np.column_stack([series["position"], series["euler_angles"], series["thrust"] / weight])


def end_at(series: Series, row: int, weight: float) -> Boundary:
    near = track_table({name: values[max(row - 1, 0) : row + 2] for name, values in series.items()}, weight)
    rates = (near[-1] - near[0]) / (PLAN_STEP * (len(near) - 1))
    return Boundary(near[min(row, 1)], np.append(series["velocity"][row], rates[3:]))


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
        wind=forecast(mission),
        grace=grace,
    )
    fastest = max([problem.envelope.speed, *(each.speed or 0 for each in mission.waypoints)])
    if np.linalg.norm(problem.wind) > _MOST_WIND * fastest:
        raise too_strong(problem.wind, f"for a vehicle whose airspeed is limited to {fastest:.3g} m/s")
    return replace(problem, envelope=widened(problem.envelope, mission, problem))


def cautious(mission: Mission, problem: SpatialProblem) -> Envelope | None:
    """For a wind among obstacles. Off the wing, slow rotors let a cascade's pitch swing up in gusts."""
    if not (problem.wind.any() and mission.obstacles and mission.limits.min_thrust is None):
        return None
    needed = [
        0.9 * end.values[THRUST]
        for end in (problem.start, problem.goal)
        if np.linalg.norm(end.rates[PLACE] - problem.wind) < 0.9 * problem.envelope.cruise_speed
    ]
    return replace(problem.envelope, min_thrust=min([THRUST_AMONG_OBSTACLES, *needed]))


def waypoint_table(mission: Mission) -> Array:
    return np.array([[each.x, each.y, each.altitude, each.radius] for each in mission.waypoints]).reshape(-1, 4)


def widened(envelope: Envelope, mission: Mission, problem: SpatialProblem) -> Envelope:
    """Both ends are flyable, so each default gives way to them."""
    model = problem.model
    values, rates = (
        np.nan_to_num([getattr(end, name) for end in (problem.start, problem.goal)]).repeat(2, axis=0)
        for name in ("values", "rates")
    )
    held = {"velocity": rates[:, :3], "acceleration": 0 * rates[:, :3], "euler_angles": values[:, 3:6]}
    held["thrust"] = values[:, THRUST] * model.body.weight
    taken = inspect(model, envelope, held, problem.wind, 1e6).shares.max(axis=0)
    changes = {}
    for limit_name, name in (_WIDENED_LIMITS | (_WIDENED_IN_WIND if problem.wind.any() else {})).items():
        share = taken[[*LIMITS].index(limit_name)]
        if getattr(mission.limits, name, None) is None:
            changes[name] = getattr(envelope, name) * max(1, (1.02 if name == "effort" else 1.1) * share)
        elif share > 1 + 1e-6 and not problem.grace:
            limit = getattr(envelope, name)
            raise PlanningError(f"limits.{name} is {limit:g}, but the start or the goal needs {share * limit:.3g}")
    return replace(envelope, **changes, min_thrust=min(envelope.min_thrust, 0.9 * values[:, THRUST].max()))
