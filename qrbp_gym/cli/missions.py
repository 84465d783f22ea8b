"""Planning several missions, where one that has no plan must not cost the others."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qrbp_gym.errors import PlanningError

if TYPE_CHECKING:
    from qrbp_gym.planning.mission import Mission
    from qrbp_gym.planning.plan import Plan


def plan_each(missions: Iterable["Mission | Plan"], **planner_options: Any) -> tuple[list["Plan"], list[str]]:
    """The plans that exist, and why each of the rest does not. With none at all it raises."""
    from qrbp_gym.envs.task import find_plan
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


def fail_if_any(refusals: list[str]) -> None:
    if refusals:
        raise PlanningError("\nqrbp: ".join(refusals))
