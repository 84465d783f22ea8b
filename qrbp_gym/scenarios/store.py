"""Plans that are solved once: those that ship, and the cache of a user's own."""

import contextlib
from dataclasses import replace
from pathlib import Path

from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.errors import InputError, PlanningError, unknown_name
from qrbp_gym.files.cache import cache_path
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan, rigid_body_states, turned
from qrbp_gym.planning.planner import fingerprint, solve_mission
from qrbp_gym.plant.public import DEFAULT_PLANT, PLANTS, build_model
from qrbp_gym.plant.trim import balance
from qrbp_gym.scenarios.catalogue import SCENARIOS, load_mission
from qrbp_gym.vehicle.catalogue import DEFAULT_VEHICLE, load_vehicle
from qrbp_gym.vehicle.description import Vehicle

STORED_PLANS = Path(__file__).parent / "plans"
_FORCE_MODELS = ("matched", "paper")


def plan_mission(
    scenario: Mission | PathLike,
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    force_model: str = "matched",
    progress: Progress = no_progress,
) -> Plan:
    """The minimum-time plan of a mission, solved unless it is stored or cached. Raises `PlanningError`.

    `force_model` is `"matched"`, the plant's own steady forces, or `"paper"`, its Eq. 8 and 10.
    `progress` is called with a label, the parts done and their total.
    """
    mission, vehicle = load_mission(scenario), load_vehicle(vehicle)
    if force_model not in _FORCE_MODELS:
        raise unknown_name("force model", force_model, _FORCE_MODELS)
    model = build_model(vehicle, plant)
    if force_model == "paper":
        model = build_model(vehicle, "paper")
    wanted = fingerprint(mission, vehicle, model)
    cached = cache_path("plans", f"{wanted}.npz")
    plan = _find(wanted, [*STORED_PLANS.glob(f"*.{wanted[:8]}.npz"), cached])
    if plan is None:
        plan = solve_mission(mission, vehicle, model, progress)
        with contextlib.suppress(InputError):
            plan.save(cached)
    return replace(turned(plan, mission.heading), mission=mission)


def check_trims(plan: Plan, vehicle: Vehicle, plant: str) -> None:
    """An environment starts in balance at the plan's first row, which the planner's point mass does not ensure."""
    try:
        balance(build_model(vehicle, plant), rigid_body_states(plan)[0], plan.thrust[0])
    except PlanningError as error:
        raise PlanningError(f"{plan.mission.name!r} cannot start: {error}") from None


def _find(wanted: str, paths: list[Path]) -> Plan | None:
    for path in paths:
        with contextlib.suppress(InputError):
            if (plan := Plan.load(path)).fingerprint == wanted:
                return plan
    return None


def remake_stored_plans() -> None:
    vehicle, stale = load_vehicle(), set(STORED_PLANS.glob("*.npz"))
    for name, mission in SCENARIOS.entries.items():
        for plant in PLANTS:
            plan = solve_mission(mission, vehicle, build_model(vehicle, plant))
            path = STORED_PLANS / f"{name}.{plant}.{plan.fingerprint[:8]}.npz"
            plan.save(path)
            stale.discard(path)
            print(f"{path.name}: {plan.duration:.2f} s")
    for path in stale:
        path.unlink()


if __name__ == "__main__":
    remake_stored_plans()
