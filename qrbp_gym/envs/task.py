"""An environment's keywords, checked and resolved."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qrbp_gym import registry
from qrbp_gym.aliases import PathLike
from qrbp_gym.envs.conditions import CONDITIONS, DEFAULT_CONDITIONS, Conditions
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import SERIES, Plan, stepped, turned
from qrbp_gym.plant.model import MAX_PHYSICS_STEP, Model
from qrbp_gym.plant.public import DEFAULT_PLANT, Plant, build_model
from qrbp_gym.vehicle.catalogue import DEFAULT_VEHICLE, load_vehicle
from qrbp_gym.vehicle.description import Vehicle

Scenario = Mission | Plan | PathLike


@dataclass(frozen=True, eq=False)
class Briefing:
    """All that a policy may know beforehand: the nominal vehicle, and the plan with one row a step."""

    plant: Plant
    plan: Plan
    action_mode: str

    @property
    def model(self) -> Model:
        return build_model(self.plant.vehicle, self.plant.name)

    @property
    def steps(self) -> int:
        return len(self.plan.time) - 1


@dataclass(frozen=True)
class Task:
    """Two are equal when their content is."""

    briefing: Briefing = field(compare=False)
    conditions: Conditions
    stop_on_failure: bool
    _content: tuple[object, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        plant, plan = self.briefing.plant, self.briefing.plan
        series = hashlib.sha256(b"".join(getattr(plan, name).tobytes() for name in SERIES)).digest()
        content = plant.vehicle, plant.name, plant.dt, plan.mission, series, self.briefing.action_mode
        object.__setattr__(self, "_content", content)


def make_task(
    scenario: Scenario = "hover-to-forward",
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    conditions: Conditions | PathLike = DEFAULT_CONDITIONS,
    action_mode: str = registry.DEFAULT_ACTION_MODE,
    stop_on_failure: bool = True,
    force_model: str = "matched",
    heading: float | None = None,
    dt: float = MAX_PHYSICS_STEP,
) -> Task:
    if action_mode not in registry.ACTION_MODES:
        raise unknown_name("action mode", action_mode, registry.ACTION_MODES)
    if stop_on_failure not in (True, False):
        raise InputError(f"stop_on_failure should be True or False, not {stop_on_failure!r}")
    nominal, conditions = Plant(load_vehicle(vehicle), plant, dt), CONDITIONS.find(conditions)
    plan = find_plan(scenario, vehicle=nominal.vehicle, plant=plant, force_model=force_model)
    if heading is not None:
        mission = plan.mission.replace(heading=heading)
        plan = replace(turned(plan, mission.heading - plan.mission.heading), mission=mission)
    return Task(Briefing(nominal, stepped(plan, dt), action_mode), conditions, bool(stop_on_failure))


def find_scenario(scenario: Scenario) -> Mission | Plan:
    """What a name, an environment id or a file stands for."""
    if isinstance(scenario, Plan):
        return scenario
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() == ".npz":
        return Plan.load(scenario)
    name = registry.ENVIRONMENTS.get(scenario, scenario) if isinstance(scenario, str) else scenario
    mission: Mission = registry.resolve(registry.SCENARIOS).find(name)
    return mission


def find_plan(scenario: Scenario, **planner_options: Any) -> Plan:
    """A plan as it is, a saved one, or a mission's."""
    found = find_scenario(scenario)
    plan: Plan = found if isinstance(found, Plan) else registry.resolve(registry.PLAN_MISSION)(found, **planner_options)
    return plan
