"""Plans that are solved once: those that ship, and the cache of a user's own."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.files.cache import cache_path
from qrbp_gym.planning.mission import Mission, doubts
from qrbp_gym.planning.plan import SERIES, Plan, turned
from qrbp_gym.planning.planner import fingerprint, is_spatial, planning_model, solve_mission
from qrbp_gym.planning.wind import air_states
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, PLANTS, build_model
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import balance
from qrbp_gym.registry import DEFAULT_VEHICLE, PAPER_SCENARIOS
from qrbp_gym.scenarios.catalogue import SCENARIOS, load_mission
from qrbp_gym.scenarios.tables import TabledPath
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

STORED_PLANS = Path(__file__).parent / "plans"


def plan_mission(
    scenario: Mission | PathLike,
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    force_model: str = "matched",
    progress: Progress = no_progress,
) -> Plan:
    """The plan of a mission, solved unless it is stored or cached.

    Raises `PlanningError` where there is none, or where it would empty the battery.

    Args:
        scenario: A registered name, a `Mission`, or a file: TOML, a ground station's, or a table of a path.
        vehicle: A registered name, a TOML file or a `Vehicle`.
        plant: `"high-fidelity"` or `"paper"`.
        force_model: `"matched"`, the plant's own steady forces; `"reduced"`, the paper's Eq. 8 and 10 regressed on
            those; or `"paper"`, the same equations with the vehicle's `paper_fit`.
        progress: Called with a label, the parts done and their total.

    Examples:
        >>> qrbp_gym.plan_mission("hover-to-forward").duration
        3.62
    """
    vehicle = load_vehicle(vehicle)
    plan = _plan(load_mission(scenario), vehicle, plant, force_model, progress)
    if cause := _shortfall(plan, vehicle, plant):
        raise PlanningError(f"no plan for {plan.mission.name!r}: {cause}")
    return plan


def plan_to_fly(
    mission: Mission,
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    force_model: str = "matched",
    progress: Progress = no_progress,
) -> Plan:
    """The same for an environment, in which a battery that gives out is something to simulate."""
    vehicle = load_vehicle(vehicle)
    plan = _plan(mission, vehicle, plant, force_model, progress)
    if cause := _shortfall(plan, vehicle, plant):
        _note(mission.name, cause)
    return plan


def _shortfall(plan: Plan, vehicle: Vehicle, plant: str) -> str | None:
    if vehicle.battery is None:
        return None
    from qrbp_gym.planning.energy import energy_budget, shortfall

    return shortfall(plan, energy_budget(plan, vehicle=vehicle, plant=plant))


def _note(name: str, text: str) -> None:
    logging.getLogger("qrbp_gym").warning("%s: %s", name, text)


def _plan(mission: Mission, vehicle: Vehicle, plant: str, force_model: str, progress: Progress) -> Plan:
    if isinstance(mission, TabledPath):
        return mission.plan(vehicle, plant)
    for text in doubts(mission):
        _note(mission.name, text)
    model = planning_model(vehicle, plant, force_model)
    wanted = fingerprint(mission, vehicle, model)
    cached = cache_path("plans", f"{wanted}.npz")
    plan = _find(wanted, [*STORED_PLANS.glob(f"*/*.{wanted[:8]}.npz"), cached])
    if plan is None:
        plan = solve_mission(mission, vehicle, model, progress)
        with contextlib.suppress(InputError):
            plan.save(cached)
    return replace(turned(plan, mission.heading) if mission.heading else plan, mission=mission)


def check_trims(plan: Plan, vehicle: Vehicle, plant: str) -> None:
    """An environment starts in balance at the plan's first row, which the planner's point mass does not ensure."""
    first = replace(plan, **{name: getattr(plan, name)[:3] for name in ("time", *SERIES)})
    try:
        balance(build_model(vehicle, plant), air_states(first)[0], plan.thrust[0])
    except PlanningError as error:
        raise PlanningError(f"{plan.mission.name!r} cannot start: {error}") from None


def _find(wanted: str, paths: list[Path]) -> Plan | None:
    for path in paths:
        with contextlib.suppress(InputError):
            if (plan := Plan.load(path)).fingerprint == wanted:
                return plan
    return None


def stored_plans() -> Iterator[tuple[str, Mission, Vehicle, Model]]:
    """The default vehicle's: how each file's name begins, and what it is solved from."""
    vehicle = load_vehicle()
    for name, mission in SCENARIOS.entries.items():
        if is_spatial(mission) or name == "recover":  # solved in a moment
            continue
        kinds = [(plant, "matched") for plant in PLANTS] + [(DEFAULT_PLANT, "reduced")] * (name in PAPER_SCENARIOS)
        for plant, force_model in kinds:
            label = plant if force_model == "matched" else force_model
            yield f"{vehicle.name}/{name}.{label}", mission, vehicle, planning_model(vehicle, plant, force_model)


def remake_stored_plans() -> None:
    """Those of the older vehicles stay as they were released, since the older ids fly them."""
    for stem, mission, vehicle, model in stored_plans():
        plan = solve_mission(mission, vehicle, model)
        for stale in STORED_PLANS.glob(f"{stem}.*.npz"):
            stale.unlink()
        plan.save(STORED_PLANS / f"{stem}.{plan.fingerprint[:8]}.npz")
        print(f"{stem}: {plan.duration:.2f} s")


if __name__ == "__main__":
    remake_stored_plans()
