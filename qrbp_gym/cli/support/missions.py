"""Planning several missions, where one that has no plan must not cost the others."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.registry import DEFAULT_VEHICLE, VERSION

if TYPE_CHECKING:
    from qrbp_gym.planning.mission import Mission
    from qrbp_gym.planning.plan import Plan
    from qrbp_gym.vehicle.description import Vehicle


def plan_each(missions: Iterable["Mission | Plan | str"], **planner_options: Any) -> tuple[list["Plan"], list[str]]:
    """The plans that exist, and why each of the rest does not. With none at all it raises."""
    from qrbp_gym.envs.task.keywords import find_plan
    from qrbp_gym.scenarios.store import check_trims

    plans, refusals = [], []
    for mission in missions:
        try:
            plan = find_plan(mission, **planner_options)
            check_trims(plan, planner_options["vehicle"], planner_options["plant"])
            plans.append(plan)
        except PlanningError as error:
            refusals.append(str(error))
    if not plans:
        fail_if_any(refusals)
    return plans, refusals


def task_keywords(
    scenario: str, typed_vehicle: "Vehicle | None", starts: str | None, references: list[str] | None, **common: Any
) -> dict[str, Any]:
    """What `evaluate` takes to fly a scenario, or an id with its own defaults, once that is planned.

    `common` holds `plant`, `force_model` and `progress`.
    """
    from qrbp_gym.envs.task.keywords import brought_by, id_keywords, make_task
    from qrbp_gym.scenarios.track import SPLITS
    from qrbp_gym.vehicle.catalogue import load_vehicle

    own: dict[str, Any] = {"scenario": scenario, "version": VERSION, "vehicle": DEFAULT_VEHICLE}
    own |= id_keywords(scenario) if typed_vehicle else brought_by(scenario)
    own |= {"vehicle": typed_vehicle or load_vehicle(own["vehicle"])} | ({"starts": starts} if starts else {})
    if own["scenario"] is not None:
        own["scenario"] = plan_each([own["scenario"]], vehicle=own["vehicle"], **common)[0][0]
    elif references:
        own["references"] = references[0] if len(references) == 1 and references[0] in SPLITS else references
    found = make_task(**own, plant=common["plant"], force_model=common["force_model"]).keywords()
    names = ("scenario", "references", "rules", "starts", "vehicle", "plant", "integrator")
    return {name: found[name] for name in names if name in found}


def check_names(scenarios: Sequence[str], references: list[str] | None) -> None:
    """Before any planning, so that a slip is told at once."""
    from qrbp_gym.envs.task.keywords import find_scenario, id_keywords

    drawing = [each for each in scenarios if id_keywords(each).get("scenario", each) is None]
    if references and not drawing:
        raise InputError("--references: only QRBP/Track-v2 takes them")
    for each in scenarios:
        if each not in drawing:
            find_scenario(each)


def fail_if_any(refusals: list[str]) -> None:
    if refusals:
        raise PlanningError("\nqrbp: ".join(refusals))
