"""What a plan draws from its motors' supply, and what it leaves in the battery."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_trapezoid

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import Inspection, inspect
from qrbp_gym.planning.mission import Limits, forecast, lands, on_the_ground
from qrbp_gym.planning.plan import SERIES, Plan, series_at
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.parts.motor import LAST_CHARGE, BatteryModel
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

_STEP = 0.05  # s


@dataclass(frozen=True, eq=False)
class EnergyBudget:
    """It is electrical where the vehicle's file gives its motors' circuit, and else that of the shafts.

    Attributes:
        time: (n), in s.
        power: (n), in W, with the battery's own loss.
        current: (n), in A; or None, where the motors are not known.
        charge: (n), the share of the battery that is left; or None, without one.
        empty_at: The time at which the battery gives out, if it does.
    """

    time: Array
    power: Array
    current: Array | None
    charge: Array | None
    empty_at: float | None

    @property
    def energy(self) -> float:
        """In J."""
        return float(np.trapezoid(self.power, self.time))


def energy_budget(
    plan: Plan, *, vehicle: Vehicle | PathLike = DEFAULT_VEHICLE, plant: str = DEFAULT_PLANT
) -> EnergyBudget:
    """The power, current and charge along a plan that is flown exactly, in its forecast wind.

    Examples:
        >>> budget = qrbp_gym.energy_budget(qrbp_gym.plan_mission("cruise"))
        >>> bool(budget.energy < qrbp_gym.energy_budget(qrbp_gym.plan_mission("hover")).energy / 3)
        True
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan should be a Plan, as plan_mission returns, not {type(plan).__name__}")
    vehicle = load_vehicle(vehicle)
    model, time = build_model(vehicle, plant), np.linspace(0, plan.duration, math.ceil(plan.duration / _STEP) + 1)
    series = {name: series_at(plan, getattr(plan, name), time) for name in SERIES}
    wind = forecast(plan.mission, in_world=True)
    found = inspect(model, Envelope.of(Limits(), vehicle, model), series, wind, time[1])
    power = np.maximum(found.power + _spinning_up(model, found), 0)
    height = series["position"][:, 2] - ground.resting_altitude(model.body)
    if on_the_ground(plan.mission.start):  # spinning the rotors up takes about as much as to hover
        standing = int(np.argmax(height > height[0] + 1e-6))
        power[:standing] = power[standing]
    if lands(plan.mission):  # the reference goes on into the ground, and meanwhile the rotors run down
        down = len(time) - int(np.argmax(height[::-1] > 0))
        power[down:] *= np.linspace(1, 0, len(time) - down)
    if model.drive is None:
        return EnergyBudget(time, power, None, None, None)
    if vehicle.battery is None:
        return EnergyBudget(time, power, power / model.drive.voltage, None, None)
    return _discharged(BatteryModel.of(vehicle.battery), time, power)


def _spinning_up(model: Model, found: Inspection) -> Array:
    """What the four rotors' inertia adds to the power of steady flight, or takes from it."""
    speed, torque = found.rotor_speed, found.rotor_torque
    more = model.rotor_inertia * np.gradient(speed, found.step)
    if model.drive is None:
        return np.asarray(4 * more * speed)
    change = model.drive.power(ca.DM(torque + more), ca.DM(speed)) - model.drive.power(ca.DM(torque), ca.DM(speed))
    return np.asarray(4 * change.full()[:, 0])


def _discharged(battery: BatteryModel, time: Array, power: Array) -> EnergyBudget:
    """The current solves P = (E - R I) I, where E falls with the charge. That is found by Picard's iteration."""
    charge = np.full(len(time), battery.first_charge)
    for _ in range(12):
        source = battery.empty_voltage + (battery.full_voltage - battery.empty_voltage) * np.maximum(charge, 0)
        spare = source**2 - 4 * battery.resistance * power
        current = 2 * power / (source + np.sqrt(np.maximum(spare, 0)))
        charge = battery.first_charge - cumulative_trapezoid(current, time, initial=0) / battery.coulombs
    spent = np.flatnonzero((charge < LAST_CHARGE) | (spare < 0))
    return EnergyBudget(time, source * current, current, charge, float(time[spent[0]]) if len(spent) else None)


def shortfall(plan: Plan, budget: EnergyBudget) -> str | None:
    """Why the battery cannot fly it."""
    if budget.empty_at is None or budget.charge is None:
        return None
    if budget.charge[-1] >= LAST_CHARGE:
        return f"at {budget.empty_at:.1f} s it needs more power than the battery can give through its resistance"
    needed = budget.charge[0] - budget.charge[-1]
    return (
        f"the battery is empty after {budget.empty_at:.0f} s of its {plan.duration:.0f} s: it needs "
        f"{budget.energy / 3600:.3g} Wh, or {needed:.0%} of the capacity, and starts with {budget.charge[0]:.0%}"
    )
