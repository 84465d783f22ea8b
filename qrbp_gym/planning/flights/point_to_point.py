"""A mission in three dimensions, from its start to its goal, with a take-off and a landing where it asks for them."""

import math
from dataclasses import replace

import numpy as np

from qrbp_gym.aliases import Array, Progress, no_progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import check_clear, intrusions
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.flights.staged import staged_series
from qrbp_gym.planning.mission import (
    Goal,
    Limits,
    Mission,
    RoundTrip,
    forecast,
    is_staged,
    on_the_ground,
    solids,
)
from qrbp_gym.planning.plan import Series, joined, turned_series
from qrbp_gym.planning.segments.steady import held
from qrbp_gym.planning.segments.vertical import VERTICAL_SPEED, Flare, Vertical, landing, take_off
from qrbp_gym.planning.spatial.problem import Boundary
from qrbp_gym.planning.spatial.search import best_flight
from qrbp_gym.planning.spatial.setup import cautious, problem_between, steady_boundary, widened
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.vehicle.description import Vehicle

_TOUCHDOWN_SPEED = RoundTrip().touchdown_speed
# Metres over the floor at which a take-off ends and a landing begins.
_OVER_THE_FLOOR = 1.0
# Seconds of hover on which a plan for a wind ends, so that an error in the forecast has been flown out.
_SETTLING = 3.0


def spatial_series(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress = no_progress) -> Series:
    before, start, wind = [], mission.start, forecast(mission)
    if on_the_ground(start):
        if wind.any():
            before = [vertical(mission, vehicle, model).take_off(start.x, _lowest(mission, vehicle))]
        else:
            before = [take_off(model, start.x, _lowest(mission, vehicle))]
        _check_vertical(mission, vehicle, "take-off", before[0]["position"])
        start = start.replace(altitude=before[0]["position"][-1, 2], climb_rate=0.0 if wind.any() else VERTICAL_SPEED)
    check_clear(mission, "start", start, vehicle)
    return joined(*before, flight_from(mission, vehicle, model, steady_boundary(model, start, wind), progress))


def flight_from(
    mission: Mission, vehicle: Vehicle, model: Model, start: Boundary, progress: Progress, grace: float = 0.0
) -> Series:
    """From this start in the air to the mission's end."""
    wind, aloft = forecast(mission), _goal_aloft(mission, vehicle, model)
    check_clear(mission, "goal", aloft, vehicle)
    # On the wing, as in the planar planner, it ends in trim only where that costs little.
    goal = replace(steady_boundary(model, aloft, wind), settled=abs(aloft.forward_speed) < cruise_speed(vehicle) / 2)
    flight = between(mission, vehicle, model, start, goal, progress, grace)
    if not on_the_ground(mission.goal):
        if not wind.any() or goal.rates.any():
            return flight
        last = np.append(flight["euler_angles"][-1], flight["thrust"][-1] / model.body.weight)
        return joined(flight, held(model, flight["position"][-1], goal.rates[:3], last, _SETTLING, wind))
    height, flare = round(goal.values[2] - ground.resting_altitude(model.body), 6), Flare.of(vehicle, _TOUCHDOWN_SPEED)
    heading = flight["euler_angles"][-1, 2]
    if wind.any() or is_staged(mission, vehicle):
        whole = joined(flight, vertical(mission, vehicle, model).landing(height, flare, heading))
    else:
        whole = joined(flight, turned_series(landing(model, height, flare), heading))
    _check_vertical(mission, vehicle, "landing", whole["position"][len(flight["thrust"]) :])
    return whole


def between(
    mission: Mission,
    vehicle: Vehicle,
    model: Model,
    start: Boundary,
    goal: Boundary,
    progress: Progress,
    grace: float = 0.0,
) -> Series:
    """Through the mission's waypoints."""
    problem = problem_between(mission, vehicle, model, start, goal, grace)
    relaxed = widened(Envelope.of(mission.limits, vehicle, model, relaxed=True), mission, problem)
    if is_staged(mission, vehicle):
        return staged_series(mission, problem, relaxed, progress)
    return best_flight(problem, relaxed, progress, preferred=cautious(mission, problem)).series


def vertical(mission: Mission, vehicle: Vehicle, model: Model) -> Vertical:
    return Vertical(model, Envelope.of(Limits(), vehicle, model, relaxed=True), forecast(mission))


def _goal_aloft(mission: Mission, vehicle: Vehicle, model: Model) -> Goal:
    """A landing begins just over the floor; or, in stages, at the last waypoint if that is right above it."""
    goal = mission.goal
    assert goal is not None
    if not on_the_ground(goal):
        return goal
    goal = goal.replace(heading=None) if forecast(mission).any() else goal
    for last in mission.waypoints[-1:] if is_staged(mission, vehicle) and goal.x is not None else ():
        if math.hypot(last.x - (goal.x or 0), last.y - (goal.y or 0)) < min(last.radius, 1.0) / 2:
            return goal.replace(altitude=last.altitude)
    lowest = ground.resting_altitude(model.body) + Flare.of(vehicle, _TOUCHDOWN_SPEED).least_descent + 0.1
    return goal.replace(altitude=max(lowest, _lowest(mission, vehicle)))


def _lowest(mission: Mission, vehicle: Vehicle) -> float:
    return (mission.margin_for(vehicle) if mission.floor is None else mission.floor) + _OVER_THE_FLOOR


def _check_vertical(mission: Mission, vehicle: Vehicle, part: str, positions: Array) -> None:
    depths, nearest = intrusions(solids(mission), mission.margin_for(vehicle), positions)
    if depths.any():
        raise PlanningError(f"its {part}, which is vertical, meets the margin of obstacles[{nearest[depths.argmax()]}]")
