"""From a mission to its plan."""

import contextlib
import functools
import hashlib
import json

import numpy as np

from qrbp_gym.aliases import Progress, no_progress
from qrbp_gym.errors import PlanningError, unknown_name
from qrbp_gym.planning.airspace import check_clear, intrusions
from qrbp_gym.planning.mission import (
    MAX_DURATION,
    Mission,
    forecast,
    is_staged,
    leaves_its_plane,
    on_the_ground,
    shapes_its_legs,
    solids,
)
from qrbp_gym.planning.plan import PLAN_STEP, Plan, Series
from qrbp_gym.planning.planar.point_mass import planar_series, point_mass, stalls_sharply, trimmed_state
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.reduced import reduce
from qrbp_gym.vehicle.description import Vehicle
from qrbp_gym.vehicle.identity import meaning

# Raise this with any change to the planner that changes its plans, and run `make plans`. The released plans of crc-20
# and mini-2 are version 1; only wings that stall sharply have been planned otherwise since.
_PLANNER_VERSION, _SPATIAL_VERSION, _STAGED_VERSION = 1, 1, 4
_LEG_KEYS = {"leg", "speed", "preferred_speed", "hold"}
_MOST_PLANAR_OBSTACLES = 100
_FORCE_MODELS = ("matched", "reduced", "paper")

# Hover, transition, cruise and a stalled descent.
_PROBES = np.array(
    [[0, 0, 0, 1, 1.4, 0, 1], [0, 0, 6, 2, 0.8, 0, 1.2], [0, 0, 13, 0, 0.15, 0, 0.15], [0, 0, 8, -1, 1.7, 0, 0.4]]
)


def fingerprint(mission: Mission, vehicle: Vehicle, model: Model) -> str:
    """A digest of all that a plan depends on. The force model enters by its values, so no edit is missed."""
    mission = mission if forecast(mission).any() else mission.replace(wind=None)
    inputs = [
        _PLANNER_VERSION + stalls_sharply(vehicle),
        mission.model_dump(exclude={"name", "gains", "heading", "waypoints", "objective"}, exclude_none=True),
        {key: value for key, value in meaning(vehicle).items() if key != "battery"},
        _probed(model),
    ]
    if is_spatial(mission):
        # The keys that came later count only where they are used.
        waypoints = [at.model_dump(exclude=None if shapes_its_legs(at) else _LEG_KEYS) for at in mission.waypoints]
        inputs += [_SPATIAL_VERSION, {"waypoints": waypoints, "objective": mission.objective}]
    if mission.wind is not None or is_staged(mission, vehicle):
        inputs.append(_STAGED_VERSION)
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]


@functools.lru_cache(maxsize=32)
def _probed(model: Model) -> list[str]:
    forces = np.concatenate([result.full().ravel() for result in point_mass(model)(_PROBES.T, 0)])
    return [f"{value:.5g}" for value in forces.round(9) + 0.0]


def is_spatial(mission: Mission) -> bool:
    """Whether it is for the planner in three dimensions, and not the paper's in one plane."""
    goal = mission.goal
    if goal is None or mission.round_trip is not None:
        return False
    if mission.planner is not None:
        return mission.planner == "spatial"
    crowded = len(mission.obstacles) > _MOST_PLANAR_OBSTACLES
    return (
        leaves_its_plane(mission)
        or on_the_ground(mission.start)
        or on_the_ground(goal)
        or crowded
        or bool(forecast(mission).any())
    )


def solve_mission(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress = no_progress) -> Plan:
    """The plan along world x, whatever the mission's heading."""
    mission = mission.replace(heading=0.0)
    # The solvers are imported here, so that loading a stored plan costs nothing of their start-up.
    try:
        if mission.round_trip is not None:
            from qrbp_gym.planning.flights.round_trip import round_trip_series

            series = round_trip_series(mission, vehicle, model, progress)
        elif mission.duration is not None:
            series = _held(mission, mission.duration, vehicle, model)
        else:
            series = _to_the_goal(mission, vehicle, model, progress)
        if (seconds := (len(series["thrust"]) - 1) * PLAN_STEP) > MAX_DURATION + 0.05:
            raise PlanningError(f"the flight would take {seconds:.0f} s, past the limit of {MAX_DURATION:g} s")
    except PlanningError as error:
        raise PlanningError(f"no plan for {mission.name!r}: {error}") from None
    time = np.arange(len(series["thrust"])) * PLAN_STEP
    return Plan(mission, fingerprint(mission, vehicle, model), time, **series)


def _to_the_goal(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress) -> Series:
    if not is_spatial(mission) and not is_staged(mission, vehicle):
        from qrbp_gym.planning.planar.minimum_time import TooLongError, fastest_flight

        with contextlib.suppress(*[TooLongError] * (mission.planner is None)):
            return planar_series(model, fastest_flight(mission, vehicle, model, progress), forecast(mission)[0])
    from qrbp_gym.planning.flights.point_to_point import spatial_series

    return spatial_series(mission, vehicle, model, progress)


def _held(mission: Mission, duration: float, vehicle: Vehicle, model: Model) -> Series:
    start, wind = mission.start, forecast(mission)
    check_clear(mission, "start", start, vehicle)
    if wind.any():
        from qrbp_gym.planning.segments.steady import held, trimmed

        velocity, trim = trimmed(model, start.forward_speed, start.climb_rate, None, wind)
        series = held(model, np.array([start.x, 0, start.altitude]), velocity, trim, duration, wind)
    else:
        times = np.arange(round(duration / PLAN_STEP) + 1) * PLAN_STEP
        first = planar_series(model, trimmed_state(model, start)[None])
        series = {name: row.repeat(len(times), axis=0) for name, row in first.items()}
        series["position"] += times[:, None] * series["velocity"]
    if intrusions(solids(mission), mission.margin_for(vehicle), series["position"])[0].any():
        raise PlanningError("holding the start's motion runs into an obstacle's margin")
    ceiling = np.inf if mission.ceiling is None else mission.ceiling
    if not (mission.floor or 0) <= series["position"][-1, 2] <= ceiling:
        raise PlanningError("holding the start's motion runs into the ground, the floor or the ceiling")
    return series


def planning_model(vehicle: Vehicle, plant: str, force_model: str) -> Model:
    if force_model not in _FORCE_MODELS:
        raise unknown_name("force model", force_model, _FORCE_MODELS)
    model = build_model(vehicle, plant)
    if force_model == "matched":
        return model
    return reduce(vehicle, plant).model if force_model == "reduced" else build_model(vehicle, "paper")
