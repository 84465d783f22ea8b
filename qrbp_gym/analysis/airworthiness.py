"""What a vehicle can and cannot do, as `qrbp vehicle check` tells it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, PathLike, Progress, no_progress
from qrbp_gym.envs.task.keywords import Scenario, find_plan, find_scenario
from qrbp_gym.errors import PlanningError
from qrbp_gym.fitting.plausibility import NEAR_EMPTY, Fault, faults, full_throttle, terminal_voltage
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.steady.corridor import Trims, level_trims
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.steady.trim import twisting_acceleration
from qrbp_gym.scenarios.catalogue import SCENARIOS
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

_GUSTY_EPISODES, _GUSTY_SUCCESS, _FIRST_SEED = 100, 0.9, 10**7
_SATURATED_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Airworthiness:
    vehicle: Vehicle
    speeds: Array
    trims: Trims
    figures: dict[str, Any]
    missions: list[dict[str, Any]]
    faults: list[Fault]

    def untrimmed(self) -> list[list[float]]:
        """The ranges of speed, up to the top one, that no trim holds."""
        held = np.isin(self.speeds, self.trims.speed[self.trims.effort <= 1])
        edges = np.flatnonzero(np.diff(np.concatenate([[True], held, [True]]))).reshape(-1, 2)
        between = np.concatenate([self.speeds[:1], (self.speeds[1:] + self.speeds[:-1]) / 2, self.speeds[-1:]])
        return [between[ends].tolist() for ends in edges if ends[1] < len(held) or not held.any()]

    def _why_untrimmed(self, low: float, high: float) -> str:
        speeds = np.unique(self.trims.speed[(low <= self.trims.speed) & (self.trims.speed <= high)])
        if not len(speeds):
            return "no pitch balances its forces there"
        most = max(self.trims.effort[self.trims.speed == speed].min() for speed in speeds)
        return f"it takes up to {math.ceil(100 * min(most, 99)):,}% of the rotors' limit"

    def summary(self) -> dict[str, Any]:
        corridor = {name: getattr(self.trims, name).round(4).tolist() for name in ("speed", "pitch", "thrust")}
        corridor["flyable"] = (self.trims.effort <= 1).tolist()
        return {
            "vehicle": self.vehicle.name,
            "faults": [str(fault) for fault in self.faults],
            **self.figures,
            "untrimmed_speeds": self.untrimmed(),
            "untrimmed_causes": [self._why_untrimmed(*ends) for ends in self.untrimmed()],
            "missions": self.missions,
            "corridor": corridor,
        }


def check_vehicle(
    vehicle: Vehicle | PathLike, scenarios: Iterable[Scenario] | None = None, progress: Progress = no_progress
) -> Airworthiness:
    vehicle = load_vehicle(vehicle)
    missions = [find_scenario(each) for each in scenarios or SCENARIOS.entries]
    model, found = _supplied(vehicle, None), faults(vehicle)
    # No rotor pushes beyond the airspeed at which it windmills.
    fastest = float(model.top_speed / model.rotor_map.windmill_ratio)
    speeds = np.linspace(0, max(fastest, 1.5 * cruise_speed(vehicle)), 121).round(2)
    trims, verdicts = level_trims(model, speeds), []
    for done, mission in enumerate(missions):
        progress("Planning and flying the missions", done, len(missions))
        verdicts.append(_verdict(mission, vehicle, found))
    figures = _figures(vehicle, model, trims) | _near_empty(vehicle, speeds)
    if any(fault.key.startswith("battery") for fault in found):
        figures |= {"hover_time": None, "range": None}
    return Airworthiness(vehicle, speeds, trims, figures, verdicts, found)


def _supplied(vehicle: Vehicle, charge: float | None) -> HighFidelity:
    """With the voltage that its battery gives at full throttle."""
    if vehicle.battery is not None:
        voltage = max(full_throttle(vehicle, charge)[1] or 0, 1)
        vehicle = vehicle.replace(motor=vehicle.motor.replace(voltage=voltage), battery=None)
    return cast(HighFidelity, build_model(vehicle, DEFAULT_PLANT))


def _near_empty(vehicle: Vehicle, speeds: Array) -> dict[str, float | None]:
    ratio = top = None
    if vehicle.battery is not None:
        trims = level_trims(_supplied(vehicle, NEAR_EMPTY), speeds)
        ratio, top = full_throttle(vehicle, NEAR_EMPTY)[0], max(trims.speed[trims.effort <= 1].tolist(), default=None)
    return {"thrust_to_weight_near_empty": ratio, "top_speed_near_empty": top}


def _endurance(vehicle: Vehicle, power: Array) -> Array:
    """Seconds at each power, until the battery is near empty or too low for a hover to land in."""
    battery = vehicle.battery
    if battery is None:
        return np.full(len(power), np.nan)
    edges = np.linspace(min(NEAR_EMPTY, battery.charge), battery.charge, 17)
    charges = [charge for charge in (edges[1:] + edges[:-1]) / 2 if full_throttle(vehicle, charge)[0] > 1]
    volts = sum((terminal_voltage(vehicle, charge, power) for charge in charges), np.zeros(len(power)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(3600 * battery.capacity * (edges[1] - edges[0]) * volts / power)


def _figures(vehicle: Vehicle, model: HighFidelity, trims: Trims) -> dict[str, Any]:
    flyable = np.flatnonzero(trims.effort <= 1).tolist()
    power = trims.shaft_power if model.drive is None else trims.electrical_power
    hover = flyable[0] if len(flyable) and trims.speed[flyable[0]] == 0 else None
    best = min(
        (each for each in flyable if trims.speed[each]), key=lambda each: power[each] / trims.speed[each], default=None
    )
    endurance = _endurance(vehicle, power)

    def at(values: Array, index: int | None) -> float | None:
        return None if index is None or not math.isfinite(values[index]) else float(values[index])

    return {
        "thrust_to_weight": full_throttle(vehicle)[0],
        "top_rotor_speed": model.top_speed,
        "hover_power": at(trims.shaft_power, hover),
        "hover_electrical_power": at(trims.electrical_power, hover),
        "hover_time": at(endurance, hover),
        "stall_speed": stall_speed(vehicle, model),
        "best_range_speed": at(trims.speed, best),
        "best_range_power": at(trims.shaft_power, best),
        "best_range_electrical_power": at(trims.electrical_power, best),
        "range": at(endurance * trims.speed, best),
        "top_speed": at(trims.speed, flyable[-1] if len(flyable) else None),
        "control_authority": {
            name: _authority(model, trims, index) for name, index in (("hover", hover), ("best_range", best))
        },
    }


def stall_speed(vehicle: Vehicle, model: HighFidelity) -> float | None:
    """With no slipstream, at the lift's first peak."""
    if model.wings is None:
        return None
    angles = np.radians(np.arange(0, 60, 0.1))
    lift = np.ravel(model.wings.polar.coefficients(np.sin(angles), np.cos(angles))[0])
    peak = lift[np.argmax(np.append(np.diff(lift), -1) < 0)]
    return math.sqrt(2 * model.body.weight / (vehicle.air_density * vehicle.wings.area * peak)) if peak > 0 else None


def _authority(model: HighFidelity, trims: Trims, index: int | None) -> list[float] | None:
    """The most angular acceleration about each body axis that leaves the thrust as it is, with settled rotors."""
    if index is None:
        return None
    body, thrust, pitch = model.body, float(trims.thrust[index]), float(trims.pitch[index])
    flow = float(trims.speed[index]) * ca.SX([math.cos(pitch), 0, -math.sin(pitch)])
    spare = max(float(ca.evalf(4 * model.rotor_map.thrust(model.top_speed, ca.fmax(flow[0], 0)))) - thrust, 0)
    moved = min(thrust, spare)
    # About the nose, only the torque that the thrust costs can be moved.
    twist = twisting_acceleration(model, flow, ca.SX(thrust)) * moved / thrust
    return ca.evalf(ca.vertcat(twist, moved * ca.fabs(body.lever_arms[1:]) / body.inertia[1:])).full().ravel().tolist()  # type: ignore[no-any-return]


def _verdict(mission: Mission | Plan, vehicle: Vehicle, found: list[Fault]) -> dict[str, Any]:
    name = (mission.mission if isinstance(mission, Plan) else mission).name
    try:
        plan = find_plan(mission, vehicle=vehicle)
        calm = evaluate("incremental", plan, vehicle=vehicle, logs=0)
        gusty = evaluate(
            "incremental", plan, vehicle=vehicle, conditions="gusty", episodes=_GUSTY_EPISODES, seed=_FIRST_SEED, logs=0
        )
    except PlanningError as error:
        limit = str(error).removeprefix(f"no plan for {name!r}: ")
        return {
            "scenario": name,
            "planned": False,
            "flyable": False,
            "verdict": "no",
            "duration": None,
            "calm": None,
            "gusty_success_rate": None,
            "limit": limit,
        }
    flyable = calm.success_rate == 1 and gusty.success_rate >= _GUSTY_SUCCESS
    return {
        "scenario": name,
        "planned": True,
        "flyable": flyable,
        "verdict": "yes" if flyable else "in calm air only" if calm.success_rate else "no",
        "duration": plan.duration,
        "calm": calm.outcomes[0],
        "gusty_success_rate": gusty.success_rate,
        "limit": None if flyable else _why_not(gusty if calm.success_rate else calm, vehicle, found),
    }


def _why_not(score: Score, vehicle: Vehicle, found: list[Fault]) -> str:
    failed = np.array(score.outcomes) != "success"
    ending = Counter(np.array(score.outcomes)[failed].tolist()).most_common(1)[0][0]
    saturated = float(score.saturated_time[failed].mean()) / score.duration
    ratio = full_throttle(vehicle)[0]
    if found:
        cause = str(found[0])
    elif saturated > _SATURATED_SHARE:
        cause = f"a rotor is at its limit for {saturated:.0%} of those flights, with {ratio:.2f} weights of thrust"
    else:
        cause = "its rotors have thrust to spare, but cannot turn it fast enough against its wings and its inertia"
    if score.conditions == "calm":
        return f"it is planned, but even in calm air it ends as {ending}: {cause}"
    return f"it is flown in calm air, but {failed.mean():.0%} of gusty flights fail, most as {ending}: {cause}"
