"""Whether a vehicle that is valid could also be real. Each fault names its key, and the slip that would explain it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.plant.airframe import GRAVITY, Airframe
from qrbp_gym.plant.parts.motor import BatteryModel, Drive
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.vehicle.description import Vehicle
from qrbp_gym.vehicle.units import likely_slip

NEAR_EMPTY = 0.2
# In N/m²: from a slow indoor flier's to past a tiltrotor's.
_DISC_LOADINGS = (1.0, 1500.0)
# In Wh for each kg of the whole aircraft: more than the best cells hold by themselves.
_MOST_ENERGY = 500.0
_CELL_VOLTAGES = (2.4, 4.5)


@dataclass(frozen=True)
class Fault:
    key: str
    message: str

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


def faults(vehicle: Vehicle) -> list[Fault]:
    """A vehicle with a slip in it is not also told that it cannot hover."""
    return slips(vehicle) or list(filter(None, [why_no_hover(vehicle)]))


def slips(vehicle: Vehicle) -> list[Fault]:
    frame, wings = vehicle.frame, vehicle.wings
    found = size_slips(vehicle.mass, vehicle.propeller.diameter, frame.arm_y, frame.arm_z, wings.span, wings.area)
    return found or [*_proportions(vehicle), *_electrics(vehicle)]


def size_slips(mass: float, diameter: float, arm_y: float, arm_z: float, span: float, area: float) -> list[Fault]:
    """Of the numbers that a builder knows first. With no wings, `span` is 0."""
    carried = math.pi * diameter**2 / GRAVITY
    arms = {"frame.arm_y": arm_y, "frame.arm_z": arm_z}
    if diameter > 6 * max(arms.values()):
        return [*_outside("propeller.diameter", diameter, 0.02, 2 * min(arms.values()), "m", "on these arms")]
    rotors = f"on propellers of {diameter:g} m"
    found = [*_outside("mass", mass, _DISC_LOADINGS[0] * carried, _DISC_LOADINGS[1] * carried, "kg", rotors)]
    spans = [*_outside("wings.span", span, diameter / 4, 25 * diameter, "m", rotors, 4 * diameter)] if span else []
    longest = min(8 * diameter, 2 * span + diameter) if span and not spans else 8 * diameter
    for key, arm in arms.items():
        found += _outside(key, arm, 0, longest, "m", rotors + f" and a span of {span:g}" * bool(span), diameter)
    if span and not spans:
        spans += _outside("wings.area", area, span**2 / 60, 3 * span**2, "m²", f"for a span of {span:g} m", span**2 / 4)
    return found + spans


def _outside(
    key: str, value: float, low: float, high: float, unit: str, given: str, usual: float | None = None
) -> Iterator[Fault]:
    if not low <= value <= high:
        slip = likely_slip(key, value, max(low, (usual or 0) / 8), high, usual)
        yield Fault(key, f"{value:g} {unit} is too {'little' if value < low else 'much'} {given}{slip}")


def _proportions(vehicle: Vehicle) -> Iterator[Fault]:
    frame, wings, diameter = vehicle.frame, vehicle.wings, vehicle.propeller.diameter
    reach = max(math.hypot(frame.arm_y, frame.arm_z) + diameter / 2, wings.span / 2)
    size = f"for an airframe that reaches {reach:.2g} m from its centre"
    lengths = {"frame.rotor_x": frame.rotor_x, "frame.tail_length": frame.tail_length, "wings.gap": wings.gap}
    for key, length in (lengths | {"wings.x": wings.x, "wings.z": wings.z or 0}).items():
        yield from _outside(key, abs(length), 0, 3 * reach, "m", size, reach / 4)
    yield from _outside("frame.drag_area", max(frame.drag_area), 0, 4 * reach**2, "m²", size, reach**2 / 10)
    whole = vehicle.mass * reach**2
    for moment in {min(vehicle.inertia), max(vehicle.inertia)}:
        if found := [
            *_outside("inertia", moment, whole / 1000, 2 * whole, "kg m²", f"{size}, at this mass", whole / 10)
        ]:
            yield from found
            break
    disc = vehicle.mass * diameter**2
    yield from _outside("motor.inertia", vehicle.motor.inertia, 0, disc / 40, "kg m²", "for this rotor", disc / 1000)


def _electrics(vehicle: Vehicle) -> Iterator[Fault]:
    motor, battery = vehicle.motor, vehicle.battery
    if motor.kv is None or motor.voltage is None or motor.resistance is None:
        return
    speed, current = _at_hover(vehicle)
    needed = 30 * speed / (math.pi * motor.kv)
    voltages = {"motor.voltage": motor.voltage}
    if battery is not None:
        voltages |= {"battery.full_voltage": battery.full_voltage, "battery.empty_voltage": battery.empty_voltage}
    for key, voltage in voltages.items():
        if _CELL_VOLTAGES[0] < voltage < _CELL_VOLTAGES[1] and voltage < min(
            needed, 0.6 * max(needed, *voltages.values())
        ):
            yield Fault(key, f"{voltage:g} V is one cell's voltage: give the whole pack's")
            return
    if current * motor.resistance > motor.voltage:
        yield from _outside("motor.resistance", motor.resistance, 0, motor.voltage / current, "ohm", "to hover")
    if battery is None:
        return
    most = _MOST_ENERGY * vehicle.mass / battery.full_voltage
    yield from _outside("battery.capacity", battery.capacity, 0, most, "Ah", f"for {vehicle.mass:g} kg to hold")
    # Past this no load at all can draw a hover's power from it.
    most = battery.full_voltage**2 / (16 * needed * current)
    yield from _outside("battery.resistance", battery.resistance, 0, most, "ohm", "to hover")


def static_loads(vehicle: Vehicle, speeds: Array) -> tuple[Array, Array]:
    """The four rotors' thrust in weights, and the torque of one."""
    speed, body = ca.SX.sym("speed"), Airframe.of(vehicle)
    loads = Rotor.of(vehicle.propeller, vehicle.air_density).settled(speed, 0, 0)[0]
    both = ca.vertcat(4 * body.forward_share * loads.thrust / body.weight, loads.torque)
    thrust, torque = ca.Function("static", [speed], [both])(speeds[None]).full()
    return thrust, torque


def _at_hover(vehicle: Vehicle) -> tuple[float, float]:
    """A rotor's speed, whatever its limits, and its motor's current."""
    speeds = np.linspace(10, 700, 200) / vehicle.propeller.diameter
    thrust, torque = static_loads(vehicle, speeds)
    speed, drive = float(np.interp(1, thrust, speeds)), Drive.of(vehicle.motor)
    return speed, 0 if drive is None else (np.interp(speed, speeds, torque) + drive.friction) / drive.torque_constant


def full_throttle(vehicle: Vehicle, charge: float | None = None) -> tuple[float, float | None]:
    """At rest: the thrust in weights, and the voltage that the motors get. By default, at its first `charge`."""
    speeds, drive = np.linspace(0.002, 1, 1000) * vehicle.motor.max_speed, Drive.of(vehicle.motor)
    thrust, torque = static_loads(vehicle, speeds)
    if drive is None:
        return float(thrust[-1]), None
    voltage = np.full(len(speeds), drive.voltage)
    if vehicle.battery is not None:
        power = 4 * drive.power(ca.DM(torque), ca.DM(speeds)).full()[:, 0]
        voltage = terminal_voltage(vehicle, vehicle.battery.charge if charge is None else charge, power)
    held = drive.torque_range(ca.DM(speeds), ca.DM(np.nan_to_num(voltage)))[1].full()[:, 0] >= torque
    top = int(np.flatnonzero(held).max(initial=0))
    return float(thrust[top]), float(np.nan_to_num(voltage[top]))


def terminal_voltage(vehicle: Vehicle, charge: float, power: Array) -> Array:
    """While the battery gives this power; NaN if it cannot."""
    battery = BatteryModel.of(vehicle.battery)
    source = float(battery.open_circuit_voltage(charge))
    with np.errstate(invalid="ignore"):
        return np.asarray(source / 2 + np.sqrt(source**2 / 4 - battery.resistance * power))


def why_no_hover(vehicle: Vehicle) -> Fault | None:
    (ratio, voltage), motor = full_throttle(vehicle), vehicle.motor
    if ratio > 1:
        return None
    (speed, current), weak = _at_hover(vehicle), f"with {ratio:.2f} weights of thrust it cannot hover"
    if speed >= motor.max_speed or motor.current_limit is None:
        return Fault(
            "motor.max_speed", f"{weak}: {vehicle.mass:g} kg on these propellers takes {speed:.0f} rad/s or more"
        )
    if current > motor.current_limit:
        return Fault("motor.current_limit", f"{weak}, which takes {current:.3g} A a motor")
    key = "motor.voltage" if vehicle.battery is None else "battery.full_voltage"
    return Fault(key, f"{weak}: under load its motors get a voltage of {voltage:.3g} V, too little for their kv")
