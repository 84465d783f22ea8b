"""A whole vehicle from seven numbers. The rest is scaled from the default vehicle and from measured propellers."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError, check_count, check_number
from qrbp_gym.files.document import checked
from qrbp_gym.fitting.airfoil import fit_airfoil
from qrbp_gym.fitting.blocks import rounded
from qrbp_gym.fitting.naca import NacaSection
from qrbp_gym.fitting.plausibility import Fault, faults, size_slips, slips
from qrbp_gym.fitting.propeller.laws import LAWS
from qrbp_gym.fitting.propeller.model import rotor_loads
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts.rotor import ORDINARY_BLADE, blade_angle_for
from qrbp_gym.plant.parts.wing import biplane_interference
from qrbp_gym.vehicle.annotated import annotated
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Propeller, Vehicle

_INCH, _CELL_VOLTAGE, _FASTEST_TIP = 0.0254, 3.7, 240.0
# In V, and in ohm for a cell of 1 Ah.
_FULL_CELL, _EMPTY_CELL, _CELL_RESISTANCE = 4.2, 3.3, 0.015
_BARELY_HOVERING = 1.1
# m/s: about twice a small aircraft's cruise, as builders choose their motors.
_PITCH_SPEED = 25.0
# Shares of the mass: in the motors and their propellers, and in each wing. The rest is a fuselage.
_AT_THE_HUBS, _IN_A_WING = 0.22, 0.09
ASSUMED_SECTION = "a cambered wing with a gentle stall"
_OPENING = (
    "Made by `qrbp vehicle new`. Each value is marked as given or as an estimate: replace the estimates "
    "as you learn better, "
    "or fit them with `qrbp fit`. Units are SI and radians. Body x lies along the nose and the thrust, "
    "and y along the left wing."
)


@dataclass
class _Draft:
    content: dict[str, Any]
    comments: dict[str, str]

    def put(self, key: str, value: Any, comment: str) -> None:
        table, _, name = key.rpartition(".")
        (self.content.setdefault(table, {}) if table else self.content)[name] = value
        self.comments[key] = comment

    def given(self, key: str, value: Any, unit: str = "") -> None:
        self.put(key, value, f"Given{f', in {unit}' if unit else ''}.")

    def estimate(self, key: str, value: Any, source: str) -> Any:
        value = [rounded(each) for each in value] if isinstance(value, list) else rounded(value)
        self.put(key, value, f"Estimate: {source}.")
        return value


def new_vehicle(
    *,
    mass: float,
    propeller: str,
    arm_y: float,
    arm_z: float,
    wings: int = 2,
    span: float | None = None,
    area: float | None = None,
    name: str = "mine",
    thrust_to_weight: float | None = None,
    cells: int | None = None,
    section: PathLike | None = None,
    capacity: float | None = None,
) -> tuple[Vehicle, str]:
    """The vehicle, and its commented file. `propeller` is in inches, as in `"10x4.7"`.

    `section` is a NACA four-digit name or a polar's file. `capacity`, in Ah, gives it a battery.
    """
    wings, (inches, pitch) = check_count("wings", wings, 2, least=0), _inches(propeller)
    mass, arm_y, arm_z = (
        check_number(key, value, 1e-4, 1e9) for key, value in (("mass", mass), ("arm_y", arm_y), ("arm_z", arm_z))
    )
    if wings and (span is None or area is None):
        raise InputError("a vehicle with wings needs their span and their area")
    if not wings and (span or area or section):
        raise InputError("span, area and section have no meaning with no wings: leave them out")
    if wings:
        span, area = check_number("span", span, 1e-4, 1e9), check_number("area", area, 1e-4, 1e9)
    if inches * _INCH > 6 * max(arm_y, arm_z):
        raise InputError(
            f"propeller: {inches:g} inches is too much for these arms; is it in millimetres or centimetres?"
        )
    _refuse(size_slips(mass, inches * _INCH, arm_y, arm_z, span or 0, area or 0))
    draft, model = _Draft({"name": name}, {}), load_vehicle()
    draft.given("mass", mass, "kg")
    draft.put("air_density", model.air_density, "Estimate: standard air at sea level, in kg/m³.")
    draft.put("steep_descent", True, "Estimate: the inflow in descent follows measured rotors.")
    for key, terms in model.paper_fit:
        draft.put(
            f"paper_fit.{key}", terms, "Estimate: the paper's own. Only the `paper` plant and force model use it."
        )
    rotor = _propeller(draft, inches, pitch)
    chord = _wings(draft, wings, span or 0, area or 0, arm_z, model)
    if section is not None:
        _section(draft, section)
    _motor(draft, rotor, mass, model, thrust_to_weight, cells)
    _frame(draft, mass, arm_y, arm_z, rotor.diameter, chord, model)
    _inertia(draft, mass, chord)
    if capacity is not None:
        _battery(draft, check_number("capacity", capacity, 1e-3, 1e9, " Ah"))
    vehicle = checked(Vehicle, draft.content, "the new vehicle")
    # Too little thrust is no slip if it was asked for.
    _refuse(slips(vehicle) if thrust_to_weight is not None and thrust_to_weight < _BARELY_HOVERING else faults(vehicle))
    return vehicle, annotated(vehicle, _OPENING, draft.comments)


def _refuse(found: list[Fault]) -> None:
    if found:
        raise InputError(". ".join(map(str, found)))


def _inches(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"\s*(\d+(?:[.,]\d+)?)\s*[x×]\s*(\d+(?:[.,]\d+)?)\s*", str(size), re.IGNORECASE)
    if found is None:
        raise InputError(f"propeller should be its diameter and pitch in inches, as in 10x4.7, not {size!r}")
    inches, pitch = (float(part.replace(",", ".")) for part in found.groups())
    check_number("the propeller's diameter", inches, 1, 300, " inches")
    check_number("the propeller's pitch", pitch, round(0.15 * inches, 2), 1.5 * inches, " inches")
    return inches, pitch


def _propeller(draft: _Draft, inches: float, pitch: float) -> Propeller:
    diameter = round(inches * _INCH, 6)
    draft.put("propeller.diameter", diameter, f"Given: {inches:g} inches, in m.")
    for key, value in ORDINARY_BLADE.items():
        draft.estimate(f"propeller.{key}", value, "an ordinary two-blade propeller's")
    draft.estimate(
        "propeller.blade_angle", blade_angle_for(pitch, inches), f"from the pitch of {pitch:g} inches, in rad"
    )
    rotor = LAWS.applied(Propeller(**draft.content["propeller"]))
    for key in OBLIQUE_KEYS:
        draft.estimate(
            f"propeller.{key}", getattr(rotor, key), "from laws fitted across propellers measured in oblique flow"
        )
    return rotor


def _motor(
    draft: _Draft, rotor: Propeller, mass: float, model: Vehicle, thrust_to_weight: float | None, cells: int | None
) -> None:
    ratio = 2.5 if thrust_to_weight is None else check_number("thrust_to_weight", thrust_to_weight, 0.5, 20)
    (thrust, power), diameter, density = rotor_loads(rotor, 0)[0, :2], rotor.diameter, model.air_density
    turns = math.sqrt(ratio * mass * GRAVITY / 4 / (thrust * density * diameter**4))
    source = f"for a thrust of {ratio:g} weights, {'as is usual' if thrust_to_weight is None else 'as given'}"
    flying = _PITCH_SPEED / (0.75 * math.pi * diameter * math.tan(rotor.blade_angle or 0))
    if thrust_to_weight is None and draft.content["wings"]["count"] and flying > turns:
        # A light aircraft on a fine propeller has thrust to hover long before it has any at speed.
        faster = min(flying / turns, math.sqrt(2))
        turns, source = (
            turns * faster,
            f"toward a pitch speed of {_PITCH_SPEED:g} m/s, which takes {ratio * faster**2:.1f} weights of thrust",
        )
    if math.pi * diameter * turns > _FASTEST_TIP:
        turns, source = (
            _FASTEST_TIP / (math.pi * diameter),
            f"a tip speed of {_FASTEST_TIP:g} m/s, short of {ratio:g} weights of thrust",
        )
    speed = draft.estimate("motor.max_speed", 2 * math.pi * turns, f"{source}; in rad/s")
    scale = diameter / model.propeller.diameter
    draft.estimate(
        "motor.time_constant",
        max(model.motor.time_constant * scale**0.5, 0.02),
        f"{model.name}'s, by the root of the diameter; in s",
    )
    draft.estimate(
        "motor.inertia", model.motor.inertia * scale**4.5, f"{model.name}'s, by the diameter to the 4.5th; in kg m²"
    )
    usual = 3 if mass < 1 else 4 if mass < 3 else 6 if mass < 12 else 12
    voltage = round(_CELL_VOLTAGE * (usual if cells is None else check_count("cells", cells, 200)), 1)
    draft.put(
        "motor.voltage",
        voltage,
        f"Estimate: {usual} cells, as is usual at this mass; in V."
        if cells is None
        else f"Given: {cells} cells, in V.",
    )
    constant = 0.85 * voltage / speed
    current = power * density * turns**2 * diameter**5 / (2 * math.pi) / constant
    draft.estimate("motor.kv", 30 / (math.pi * constant), "so that top speed takes 85% of the voltage; in rpm/V")
    draft.estimate("motor.resistance", 0.1 * voltage / current, "a further 10% at top speed; in ohm")
    draft.estimate("motor.current_limit", 2.8 * current, "2.8 times the current that holds top speed; in A")
    draft.estimate("motor.no_load_current", 0.03 * current, "3% of that current; in A")


def _battery(draft: _Draft, capacity: float) -> None:
    cells = round(draft.content["motor"]["voltage"] / _CELL_VOLTAGE)
    draft.given("battery.capacity", capacity, "Ah")
    draft.estimate("battery.full_voltage", _FULL_CELL * cells, f"{cells} lithium-polymer cells, at rest; in V")
    draft.estimate("battery.empty_voltage", _EMPTY_CELL * cells, "the same, when empty; in V")
    draft.estimate(
        "battery.resistance",
        _CELL_RESISTANCE * cells / capacity,
        "an ordinary pack's, by its cells and capacity; in ohm",
    )
    draft.put("battery.charge", 1.0, "Estimate: it takes off full.")


def _wings(draft: _Draft, count: int, span: float, area: float, arm_z: float, model: Vehicle) -> float:
    """Returns their chord."""
    draft.given("wings.count", count)
    if not count:
        return 0.0
    span = check_number("span", span, 0.05, 50, " m")
    area = check_number("area", area, round(count * span**2 / 40, 4), round(count * span**2, 4), " m² for this span")
    draft.given("wings.span", span, "m")
    draft.given("wings.area", area, "m², of all the wings")
    gap = draft.estimate("wings.gap", 2 * arm_z, "each wing lies behind two rotors; in m") if count == 2 else 0
    draft.estimate("wings.x", 0, "the quarter chord is level with the centre of mass; in m ahead of it")
    efficiency = draft.estimate("wings.span_efficiency", model.wings.span_efficiency, "a rectangular wing's")
    draft.put("wings.finite_jet", True, "Estimate: a slipstream lifts no more than its own momentum allows.")
    for key, value in model.airfoil or ():
        draft.put(f"airfoil.{key}", value, f"Estimate: that of {model.name}, {ASSUMED_SECTION}.")
    aspect = count * span**2 / area
    downwash = (1 + (biplane_interference(gap, span) if count == 2 else 0)) / (math.pi * efficiency * aspect)
    draft.put("airfoil.two_dimensional", False, "The estimates below describe the whole wings, not their section.")
    draft.estimate(
        "airfoil.lift_slope", 1 / (1 / (2 * math.pi) + downwash), "lifting-line theory, from the aspect ratio; per rad"
    )
    draft.estimate("airfoil.max_drag", 1.11 + 0.018 * aspect, "Viterna's, from the aspect ratio")
    return area / (count * span)


def _section(draft: _Draft, section: PathLike) -> None:
    """In place of what was assumed."""
    naca = None if Path(section).is_file() else NacaSection.named(str(section))
    if naca is None:
        if not Path(section).exists():
            raise InputError(f"section: {str(section)!r} is neither a NACA four-digit name, such as 0012, nor a file")
        fit = fit_airfoil(section)
        for table, keys in (("airfoil", fit.airfoil), ("paper_fit", fit.paper_fit)):
            for key, value in keys:
                draft.put(f"{table}.{key}", value, f"Given: fitted to {Path(section).name}.")
        for note in fit.notes:
            logging.getLogger("qrbp_gym").warning("%s: %s", section, note)
        return
    assumed, theory = dict(draft.content["airfoil"]), f"thin-airfoil theory, for {naca.name}"
    draft.estimate("airfoil.lift_at_zero", 0 - assumed["lift_slope"] * naca.zero_lift_angle, theory)
    draft.estimate("airfoil.moment_at_zero", naca.moment, theory)
    # Camber moves the range of attached flow by about half of what it moves the lift, and thickness widens it.
    half_range = (assumed["separation_angle"] - assumed["negative_separation_angle"]) / 2
    half_range *= min(max(math.sqrt(naca.thickness / 0.12), 0.7), 1.1)
    for key, side in (("separation_angle", 1), ("negative_separation_angle", -1)):
        source = f"from the camber and thickness of {naca.name}; in rad"
        draft.estimate(f"airfoil.{key}", side * half_range - naca.zero_lift_angle / 2, source)
    for key in ("stall_sharpness", "profile_drag"):
        draft.estimate(f"airfoil.{key}", assumed[key], "a small wing's, with a gentle stall")


def _frame(
    draft: _Draft, mass: float, arm_y: float, arm_z: float, diameter: float, chord: float, model: Vehicle
) -> None:
    draft.given("frame.arm_y", arm_y, "m, from the centre to each rotor along the span")
    draft.given("frame.arm_z", arm_z, "m, likewise across it")
    ahead = 0.25 * chord + 0.25 * diameter if chord else 0.15 * diameter
    draft.estimate("frame.rotor_x", ahead, "from the chord and the diameter; in m ahead of the centre of mass")
    legs = max(0.9 * chord, (1.1 if chord else 0.6) * min(arm_y, arm_z))
    draft.estimate("frame.tail_length", legs, "from the chord and the arms; in m back to the feet")
    areas = [each * (mass / model.mass) ** (2 / 3) for each in model.frame.drag_area]
    draft.estimate("frame.drag_area", areas, f"{model.name}'s, by the mass to the power of 2/3; in m²")
    draft.put("frame.static_friction", True, "Estimate: the feet do not creep in a wind.")


def _inertia(draft: _Draft, mass: float, chord: float) -> None:
    frame, wings = draft.content["frame"], draft.content["wings"]
    in_wings, girth = _IN_A_WING * wings["count"], 0.4 * min(frame["arm_y"], frame["arm_z"])
    # For each share of the mass, its mean square distance along x, y and z.
    parts = (
        (_AT_THE_HUBS, (frame["rotor_x"] ** 2, frame["arm_y"] ** 2, frame["arm_z"] ** 2)),
        (in_wings, (chord**2 / 12, wings.get("span", 0) ** 2 / 12, wings.get("gap", 0) ** 2 / 4)),
        (1 - _AT_THE_HUBS - in_wings, (frame["tail_length"] ** 2 / 12, girth**2 / 4, girth**2 / 4)),
    )
    x, y, z = (mass * sum(share * squares[axis] for share, squares in parts) for axis in range(3))
    shares = f"{_AT_THE_HUBS:.0%} of the mass at the hubs, {in_wings:.0%} in wings, the rest in a fuselage"
    draft.estimate("inertia", [y + z, x + z, x + y], f"{shares}; in kg m²")
