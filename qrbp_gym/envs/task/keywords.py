"""An environment's keywords, checked and resolved."""

import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qrbp_gym import registry
from qrbp_gym.aliases import PathLike
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.disturbances.conditions import CONDITIONS, DEFAULT_CONDITIONS, Conditions
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.envs.task.custom import Rule, TracedFunction
from qrbp_gym.envs.task.rules import RULES
from qrbp_gym.errors import InputError, check_count, unknown_name
from qrbp_gym.kernels.language.stages import PRECISIONS, Precision
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning.formats.table import is_table
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan, from_table, stepped, turned
from qrbp_gym.planning.provenance import planned_for
from qrbp_gym.planning.spliced import Spliced
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.plant.integrator import Scheme
from qrbp_gym.plant.model import MAX_PHYSICS_STEP
from qrbp_gym.plant.public import Plant
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.scenarios.catalogue import SCENARIOS
from qrbp_gym.scenarios.store import plan_to_fly
from qrbp_gym.scenarios.tables import load_table
from qrbp_gym.scenarios.track import SPLITS, track_plans
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

Scenario = Mission | Plan | PathLike | Mapping[str, Any]
OBSERVATIONS = ("full", "body")


@dataclass(frozen=True)
class References:
    """Plans to draw from, found already."""

    plan: Spliced
    choices: range


@dataclass(frozen=True)
class Task:
    """Two are equal when their content is."""

    context: PolicyContext
    conditions: Conditions
    stop_on_failure: bool
    starts: Starts
    rules: str
    choices: range
    """Which of the context's plans are drawn."""
    observation: str
    reward: TracedFunction | None
    ending: TracedFunction | None
    varied: bool
    """Whether its conditions can be other than calm."""
    integrator: Scheme

    def compiled(self) -> "Task":
        """Without what the kernel reads from tables."""
        return replace(self, conditions=Conditions(), starts=Starts())

    def keywords(self) -> dict[str, Any]:
        """Those that make it again, with nothing left to find or plan."""
        plant, plan = self.context.plant, self.context.plan
        flown = {"references": References(plan, self.choices)} if isinstance(plan, Spliced) else {}
        named = ("conditions", "stop_on_failure", "starts", "rules", "observation", "reward", "ending", "integrator")
        return {
            **{"scenario": None if flown else plan, "action_mode": self.context.action_mode, **flown},
            **{"vehicle": plant.vehicle, "plant": plant.name, "dt": plant.dt, "precision": self.context.precision},
            **{name: getattr(self, name) for name in named},
        }


def make_task(
    scenario: Scenario | None = "hover-to-forward",
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    conditions: Conditions | PathLike | Mapping[str, Any] = DEFAULT_CONDITIONS,
    action_mode: str = registry.DEFAULT_ACTION_MODE,
    stop_on_failure: bool = True,
    force_model: str = "matched",
    heading: float | None = None,
    dt: float = MAX_PHYSICS_STEP,
    starts: str | Mapping[str, Any] | Starts = "trim",
    references: str | Iterable[Scenario] | References | None = None,
    observation: str = "full",
    reward: Rule | TracedFunction | None = None,
    ending: Rule | TracedFunction | None = None,
    precision: Precision = "float64",
    integrator: Scheme = "fast",
    rules: str = "mission",
    version: int = registry.VERSION,
) -> Task:
    choices = (
        ("action mode", action_mode, ACTION_MODES),
        ("observation", observation, OBSERVATIONS),
        ("rules", rules, RULES),
        ("precision", precision, PRECISIONS),
    )
    for kind, name, known in choices:
        if not isinstance(name, str) or name not in known:
            raise unknown_name(kind, name, known)
    if stop_on_failure not in (True, False):
        raise InputError(f"stop_on_failure should be True or False, not {stop_on_failure!r}")
    nominal, conditions = Plant(load_vehicle(vehicle), plant, dt, integrator=integrator), CONDITIONS.find(conditions)
    starts, own = (
        Starts.find(starts, RULES[rules].scattered(nominal.vehicle)),
        (TracedFunction.reward(reward), TracedFunction.ending(ending)),
    )
    planning = nominal.vehicle, plant, force_model, heading, nominal.dt
    if RULES[rules].references is not None:
        if scenario is not None and references is not None:
            raise InputError("give references or a scenario, and not both")
        wanted = references if references is not None else RULES[rules].references if scenario is None else [scenario]
        found = _find_references(wanted, planning)
        plan: Plan = found.plan
    elif references is not None:
        raise InputError("references: only QRBP/Track-v2 takes them")
    else:
        plan, found = _flown(scenario, *planning), None
    varied = bool(version) or (conditions.replace(name="custom"), starts) != (Conditions(), Starts())
    drawn, context = found.choices if found else range(1), PolicyContext(nominal, plan, action_mode, precision)
    return Task(
        context, conditions, bool(stop_on_failure), starts, rules, drawn, observation, *own, varied, nominal.integrator
    )


def _flown(scenario: Any, vehicle: Vehicle, plant: str, force_model: str, heading: float | None, dt: float) -> Plan:
    plan = find_plan(scenario, vehicle=vehicle, plant=plant, force_model=force_model)
    if heading is not None:
        mission = plan.mission.replace(heading=heading)
        plan = replace(turned(plan, mission.heading - plan.mission.heading), mission=mission)
    return stepped(plan, dt)


def _find_references(wanted: Any, planning: tuple[Any, ...]) -> References:
    if isinstance(wanted, References):
        return wanted
    if isinstance(wanted, str) and wanted in SPLITS:
        return References(_both_splits(*planning), SPLITS[wanted])
    alone = isinstance(wanted, str | os.PathLike | Mapping | Mission | Plan) or not isinstance(wanted, Iterable)
    if alone or not (listed := list(wanted)):
        raise InputError(f'references should be "train", "test", or a list of plans or missions, not {wanted!r:.60}')
    plans = [_flown(each, *planning) for each in listed]
    return References(Spliced.of("track", plans, planning[-1]), range(len(plans)))


@functools.lru_cache(maxsize=4)
def _both_splits(vehicle: Vehicle, plant: str, force_model: str, heading: float | None, dt: float) -> Spliced:
    """A policy is briefed on both, so that one made for either flies the other."""
    plans = [
        _flown(each, vehicle, plant, force_model, heading, dt) for each in track_plans(vehicle, plant, force_model)
    ]
    return Spliced.of("track", plans, dt)


def version_defaults(version: object) -> dict[str, Any]:
    return registry.VERSION_DEFAULTS[check_count("version", version, len(registry.VERSION_DEFAULTS) - 1, least=0)]


def id_keywords(scenario: object) -> dict[str, Any]:
    """All that an environment id stands for; nothing, for any other scenario."""
    if not isinstance(scenario, str) or scenario not in registry.ENVIRONMENTS:
        return {}
    keywords = {"version": 0} | registry.ENVIRONMENTS[scenario]
    return version_defaults(keywords["version"]) | keywords


def brought_by(scenario: object) -> dict[str, Any]:
    """An id's keywords; or else the scenario, with the built-in vehicle that it was planned for, if it is a plan."""
    if own := id_keywords(scenario):
        return own
    found = find_scenario(scenario) if isinstance(scenario, str | os.PathLike | Mapping | Plan) else None
    vehicle = planned_for(found) if isinstance(found, Plan) else None
    return {"scenario": scenario} | ({} if vehicle is None else {"vehicle": vehicle})


def find_scenario(scenario: Scenario) -> Mission | Plan:
    """What a name, an environment id or a file stands for."""
    if isinstance(scenario, Plan):
        return scenario
    if isinstance(scenario, Mapping) and "time" in scenario:
        return from_table(scenario, "scenario")
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() in (".npz", ".csv"):
        return load_table(scenario) if is_table(scenario) else Plan.load(scenario)
    name = id_keywords(scenario).get("scenario", scenario)
    if name is None and scenario is not None:
        raise InputError(f"{scenario} draws a reference for each episode, and this needs one mission")
    return SCENARIOS.find(name)


def find_plan(scenario: Scenario, **planner_options: Any) -> Plan:
    """A plan as it is, a saved one, or a mission's."""
    found = find_scenario(scenario)
    return found if isinstance(found, Plan) else plan_to_fly(found, **planner_options)
