"""Planning anew in flight."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, PathLike, no_progress
from qrbp_gym.errors import InputError, PlanningError, as_numbers, check_number
from qrbp_gym.planning.airspace import intrusions
from qrbp_gym.planning.flights.point_to_point import flight_from
from qrbp_gym.planning.mission import Mission, in_mission_axes, lands, solids
from qrbp_gym.planning.plan import (
    PLAN_STEP,
    REFERENCE_FINGERPRINT,
    SERIES,
    Plan,
    Series,
    joined,
    stepped,
    turned_series,
)
from qrbp_gym.planning.planner import planning_model
from qrbp_gym.planning.provenance import planned_for
from qrbp_gym.planning.spatial.local_replan import repaired
from qrbp_gym.planning.spatial.problem import ANGLES, HEADING, PLACE, Boundary, passing_rows
from qrbp_gym.planning.spatial.setup import end_at, problem_between, waypoint_table
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.plant.model import Model
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

# Seconds: in which a start may be past a limit; past the last obstruction, at which it tries to rejoin the plan.
_GRACE, _REJOINING = 0.4, (5.0, 12.0)
# A vehicle's own rates are mostly its controller's corrections, so this much of them is carried on.
_KEPT_RATES = 0.3


def replan(
    plan: Plan,
    time: float,
    state: ArrayLike,
    *,
    obstacles: Iterable[Mapping[str, Any]] = (),
    mission: Mission | None = None,
    vehicle: Vehicle | PathLike | None = None,
    plant: str = DEFAULT_PLANT,
    force_model: str = "matched",
) -> Plan:
    """The rest of a flight, from where the vehicle now is. Its clock starts at zero. Raises `PlanningError`.

    Only the stretch up to the last obstacle in the way is solved again, and waypoints that lie behind are dropped.

    Args:
        plan: The one in hand, from which the search starts.
        time: Seconds into it.
        state: The plant's state or a full observation: its first 13 numbers are used.
        obstacles: Further ones, as dicts with a mission file's keys.
        mission: In place of the plan's. It is solved whole, with all its waypoints.
        vehicle: A registered name, a TOML file or a `Vehicle`. By default, the built-in one that `plan` is for.
        plant: `"high-fidelity"` or `"paper"`.
        force_model: As for `plan_mission`.

    Examples:
        >>> plan = qrbp_gym.plan_mission("cruise")
        >>> state, _ = qrbp_gym.Plant(qrbp_gym.load_vehicle()).trim(forward_speed=12.86, altitude=30)
        >>> balloon = {"shape": "sphere", "x": 32, "altitude": 30, "radius": 0.5}
        >>> detour = qrbp_gym.replan(plan, 0.0, state, obstacles=[balloon])
        >>> bool(detour.mission.distances(detour.position).min() > 1.45)
        True
    """
    if not isinstance(plan, Plan) or not isinstance(mission, Mission | None):
        raise InputError("plan should be a Plan, and mission a Mission")
    row, state = round(check_number("time", time, 0, plan.duration, " s") / PLAN_STEP), as_numbers("state", state)
    if state.ndim != 1 or len(state) < RIGID_BODY_SIZE or not np.isfinite(state).all() or not state[ATTITUDE].any():
        raise InputError(f"state should be at least {RIGID_BODY_SIZE} finite numbers, with a quaternion among them")
    vehicle, wanted = load_vehicle(vehicle or planned_for(plan) or DEFAULT_VEHICLE), mission or plan.mission
    model, wanted = (
        planning_model(vehicle, plant, force_model),
        wanted.replace(obstacles=[*wanted.obstacles, *obstacles]),
    )
    if not np.allclose(np.diff(plan.time), PLAN_STEP):
        plan = stepped(plan, PLAN_STEP)
    old = turned_series({name: getattr(plan, name) for name in SERIES}, -wanted.heading)
    row = min(row, len(plan.time) - 1)
    start, series = _present(wanted, state.astype(float), end_at(old, row, model.body.weight)), None
    try:
        if mission is None:
            passing = [each - row for each in passing_rows(waypoint_table(wanted), old["position"]) if each > row]
            wanted = wanted.replace(waypoints=wanted.waypoints[len(wanted.waypoints) - len(passing) :])
            series = _rejoined(wanted, vehicle, model, start, {name: old[name][row:] for name in SERIES}, passing)
        if series is None:
            if wanted.goal is None or wanted.round_trip is not None:
                raise PlanningError("it cannot rejoin its path, and has no goal to make for")
            series = flight_from(wanted, vehicle, model, start, no_progress, _GRACE)
    except PlanningError as error:
        raise PlanningError(f"no new plan for {wanted.name!r}: {error}") from None
    times = np.arange(len(series["thrust"])) * PLAN_STEP
    return Plan(wanted, REFERENCE_FINGERPRINT, times, **turned_series(series, wanted.heading))


def _present(mission: Mission, state: Array, planned: Boundary) -> Boundary:
    """In the mission's frame. The thrust is taken to be the plan's."""
    values, rates = planned.values.copy(), planned.rates.copy()
    values[PLACE], rates[PLACE] = in_mission_axes(mission, np.array([state[POSITION], state[VELOCITY]]))
    angles = rotations.to_euler(rotations.matrix(rotations.normalised(ca.DM(state[ATTITUDE]))))
    rates[ANGLES] += _KEPT_RATES * (
        rotations.euler_rates(angles, ca.DM(state[BODY_RATES])).full().ravel() - rates[ANGLES]
    )
    values[ANGLES] = angles.full().ravel()
    values[HEADING] = np.unwrap([planned.values[HEADING], values[HEADING] - mission.heading])[1]
    return Boundary(values, rates)


def _rejoined(
    mission: Mission, vehicle: Vehicle, model: Model, start: Boundary, rest: Series, passing: list[int]
) -> Series | None:
    blocked = np.flatnonzero(intrusions(solids(mission), mission.margin_for(vehicle) - 0.02, rest["position"])[0])
    last = len(rest["thrust"]) - 1
    if lands(mission):  # the vertical descent stays as it is
        last = int(np.flatnonzero(np.append(True, np.abs(rest["velocity"][1:, :2]).max(axis=1) > 1e-6))[-1])
    if last * PLAN_STEP < 2 * _GRACE:
        raise PlanningError("too little of it is left before its end or its landing")
    if blocked.max(initial=0) >= last:
        return None
    for row in dict.fromkeys(min(blocked.max(initial=0) + round(each / PLAN_STEP), last) for each in _REJOINING):
        within = [each for each in passing if each <= row]
        goal = replace(end_at(rest, row, model.body.weight), settled=row < len(rest["thrust"]) - 1)
        problem = problem_between(
            mission.replace(waypoints=mission.waypoints[: len(within)]), vehicle, model, start, goal, _GRACE
        )
        if (stretch := repaired(problem, {name: rest[name][: row + 1] for name in SERIES}, within)) is not None:
            return joined(stretch, {name: rest[name][row:] for name in SERIES})
    return None
