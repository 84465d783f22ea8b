"""An environment's keywords, checked and resolved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qrbp_gym import registry
from qrbp_gym.aliases import PathLike
from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.envs.conditions import CONDITIONS, DEFAULT_CONDITIONS, Conditions
from qrbp_gym.errors import InputError, check_count, unknown_name
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan, from_table, stepped, turned
from qrbp_gym.plant.model import MAX_PHYSICS_STEP
from qrbp_gym.plant.public import DEFAULT_PLANT, Plant
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.scenarios.catalogue import SCENARIOS
from qrbp_gym.scenarios.store import plan_mission
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

Scenario = Mission | Plan | PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Task:
    """Two are equal when their content is."""

    briefing: Briefing
    conditions: Conditions
    stop_on_failure: bool


def make_task(
    scenario: Scenario = "hover-to-forward",
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    conditions: Conditions | PathLike | Mapping[str, Any] = DEFAULT_CONDITIONS,
    action_mode: str = registry.DEFAULT_ACTION_MODE,
    stop_on_failure: bool = True,
    force_model: str = "matched",
    heading: float | None = None,
    dt: float = MAX_PHYSICS_STEP,
) -> Task:
    if action_mode not in ACTION_MODES:
        raise unknown_name("action mode", action_mode, ACTION_MODES)
    if stop_on_failure not in (True, False):
        raise InputError(f"stop_on_failure should be True or False, not {stop_on_failure!r}")
    nominal, conditions = Plant(load_vehicle(vehicle), plant, dt), CONDITIONS.find(conditions)
    plan = find_plan(scenario, vehicle=nominal.vehicle, plant=plant, force_model=force_model)
    if heading is not None:
        mission = plan.mission.replace(heading=heading)
        plan = replace(turned(plan, mission.heading - plan.mission.heading), mission=mission)
    return Task(Briefing(nominal, stepped(plan, dt), action_mode), conditions, bool(stop_on_failure))


def version_defaults(version: object) -> dict[str, Any]:
    return registry.VERSION_DEFAULTS[check_count("version", version, len(registry.VERSION_DEFAULTS) - 1, least=0)]


def id_keywords(scenario: object) -> dict[str, Any]:
    """All that an environment id stands for; nothing, for any other scenario."""
    if not isinstance(scenario, str) or scenario not in registry.ENVIRONMENTS:
        return {}
    keywords = {"version": 0} | registry.ENVIRONMENTS[scenario]
    return version_defaults(keywords["version"]) | keywords


def find_scenario(scenario: Scenario) -> Mission | Plan:
    """What a name, an environment id or a file stands for."""
    if isinstance(scenario, Plan):
        return scenario
    if isinstance(scenario, Mapping) and "time" in scenario:
        return from_table(scenario, "scenario")
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() == ".npz":
        return Plan.load(scenario)
    name = id_keywords(scenario).get("scenario", scenario)
    return SCENARIOS.find(name)


def find_plan(scenario: Scenario, **planner_options: Any) -> Plan:
    """A plan as it is, a saved one, or a mission's."""
    found = find_scenario(scenario)
    return found if isinstance(found, Plan) else plan_mission(found, **planner_options)
