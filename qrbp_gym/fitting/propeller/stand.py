"""Tables of forces with their units: thrust stands' exports, and motor makers' datasheets."""

import math

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.propeller.coefficients import ANGLE, INCIDENCE, incidence_of
from qrbp_gym.fitting.propeller.readings import Readings, figure_of_merit
from qrbp_gym.fitting.table import Column, DataTable, read_tables
from qrbp_gym.plant.airframe import GRAVITY

_GRAM, _OUNCE, _POUND, _INCH = GRAVITY / 1000, 0.278014, 4.448222, 0.0254
_FORCES = {"n": 1.0, "mn": 1e-3} | {
    name + suffix: size
    for names, size in (
        (("g", "gr", "gram", "grams"), _GRAM),
        (("kg",), GRAVITY),
        (("oz",), _OUNCE),
        (("lb", "lbs"), _POUND),
    )
    for name in names
    for suffix in ("", "f")
}
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "in": _INCH, "ft": 12 * _INCH}
_TORQUES = {length + force: _FORCES[force] * _LENGTHS[length] for force in _FORCES for length in ("in", "ft")} | {
    force + length: _FORCES[force] * _LENGTHS[length] for force in _FORCES for length in _LENGTHS
}
_POWERS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1000.0, "hp": 745.7}
_TURNS = {"rpm": 1.0, "1min": 1.0, "rmin": 1.0, "min1": 1.0, "rads": 30 / math.pi, "hz": 60.0, "rps": 60.0}
_AIRSPEEDS = {"ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "mph": 0.44704, "kt": 0.514444, "kn": 0.514444, "fts": 12 * _INCH}

_ROTATION_NAMES = (
    "motorelectricalspeed",
    "motoropticalspeed",
    "motorspeed",
    "rotationspeed",
    "rotorspeed",
    "speed",
    "motorrpm",
    "rotation",
)
_RPM = Column("RPM", -1e6, 1e6, _ROTATION_NAMES, tuple(_TURNS), several=True)
_THRUST = Column("Thrust", -1e7, 1e7, ("pull", "force"), tuple(_FORCES))
_TORQUE = Column("Torque", -1e7, 1e7, (), tuple(_TORQUES))
_SHAFT = Column("MechanicalPower", -1e7, 1e7, ("shaftpower", "outputpower"))
_INPUT = Column("Power", -1e7, 1e7, ("electricalpower", "inputpower", "watts"), tuple(_POWERS))
_VOLTAGE, _CURRENT = Column("Voltage", 0, 2000, ("volts",), ("v",)), Column("Current", -10, 5000, ("amps",), ("a",))
_AIRSPEED = Column("Airspeed", -5, 1000, ("windspeed",), tuple(_AIRSPEEDS))

# Estimates: a small motor and its controller at part throttle, and a small propeller at rest.
_EFFICIENCY, _USUAL_MERIT = 0.75, 0.65
_USUAL_CT, _LEAST_MERIT = (0.048, 0.28), 0.25
# Of the largest thrust. Below it a stand reads mostly its own drift.
_LEAST_THRUST = 0.02


def read(file: PathLike, diameter: float, air_density: float, notes: list[str]) -> list[Readings]:
    optional = (_TORQUE, _SHAFT, _INPUT, _VOLTAGE, _CURRENT, _AIRSPEED, INCIDENCE, ANGLE)
    tables = read_tables(file, [(_RPM,), (_THRUST,)], optional)
    notes.append(f"Took the air of {file} to be {air_density:g} kg/m³ (--air-density).")
    return [_readings(file, table, diameter, air_density, notes) for table in tables]


def _readings(file: PathLike, table: DataTable, diameter: float, air_density: float, notes: list[str]) -> Readings:
    rpm, thrust = _rpm(file, table, notes), _mostly_positive(_in_si(file, table, _THRUST.name, _FORCES))
    airspeed = np.maximum(_in_si(file, table, _AIRSPEED.name, _AIRSPEEDS), 0) if _has(table, _AIRSPEED) else 0 * rpm
    running = (rpm > 0) & ((thrust > _LEAST_THRUST * thrust.max()) | (airspeed > 0))
    if not running.any():
        raise InputError(f"{file}: no row has both a speed and a thrust above 0")
    if not running.all():
        notes.append(f"Passed over {np.sum(~running)} rows of {file} in which the rotor idles.")
    turns = np.where(running, rpm, 1) / 60
    ct, advance = thrust / (air_density * turns**2 * diameter**4), airspeed / (turns * diameter)
    power = _shaft_power(file, table, turns, notes)
    cp = figure_of_merit(ct, _USUAL_MERIT) if power is None else power / (air_density * turns**3 * diameter**5)
    slowest = running & (advance <= advance[running].min() + 0.05)
    static_ct, merit = np.median(ct[slowest]), np.median(figure_of_merit(ct, cp)[slowest])
    if not 0.015 < static_ct < 0.6 or merit > 1:
        raise InputError(
            f"{file}: with a diameter of {diameter:g} m it gives CT {static_ct:.3g} and a figure of merit "
            f"of {merit:.2g}, which "
            "no propeller has: check the diameter (in metres), the units, and that the rpm is the shaft's"
        )
    if not _USUAL_CT[0] < static_ct < _USUAL_CT[1] and advance[slowest].max() < 0.1:
        notes.append(
            f"Check {file}: its CT of {static_ct:.3g} is far from the usual 0.07 to 0.18. Its rpm may be about "
            f"{math.sqrt(0.11 / static_ct):.2g} times the shaft's, as from a wrong count of poles or blades; or the "
            "diameter or the thrust's unit is wrong."
        )
    elif merit < _LEAST_MERIT and advance[slowest].max() < 0.1:
        notes.append(
            f"Check {file}: its figure of merit of {merit:.2g} is far under the usual 0.5 to 0.7. The unit of its "
            "torque or power may be wrong, or its rpm not the shaft's."
        )
    incidence = incidence_of(file, table, advance * running, ct * running, notes) if advance.any() else 0
    return Readings.of(file, advance, incidence, rpm, ct, cp).where(running)


def _has(table: DataTable, column: Column) -> bool:
    """A stand that lacks a sensor still exports its column, as zeros."""
    return bool(np.any(table.values.get(column.name, 0)))


def _mostly_positive(values: Array) -> Array:
    """A stand reads a pusher, or the other spin, with the other sign."""
    return np.asarray(values * np.sign(values[np.abs(values).argmax()]))


def _in_si(file: PathLike, table: DataTable, name: str, units: dict[str, float], usual: str = "") -> Array:
    heading = table.headings[name].strip()
    unit = cells.name_and_unit(heading)[1] or usual
    if unit not in units and (unit := usual if "(" not in heading and "[" not in heading else unit) not in units:
        example = {"Thrust": "g, kgf, N or oz", "Torque": "N·m, kgf·cm or oz·in"}.get(name, next(iter(units)))
        raise InputError(f"{file}: {heading!r:.40} needs a unit that we know in its heading, such as {example}")
    return table.values[name] * units[unit]


def _rpm(file: PathLike, table: DataTable, notes: list[str]) -> Array:
    names = [name for name in table.values if name.startswith(_RPM.name)]
    live = [name for name in names if table.values[name].any()]
    if not live:
        raise InputError(f"{file}: {table.headings[names[0]]!r:.60} is all zeros, and the fit needs the rpm")
    speeds = [
        np.abs(_in_si(file, table, name, _TURNS, "rpm" if "rpm" in table.headings[name].lower() else ""))
        for name in live
    ]
    if not all(np.isclose(each.sum(), speeds[0].sum(), rtol=0.05) for each in speeds):
        raise InputError(
            f"{file}: {' and '.join(repr(table.headings[name]) for name in live)} disagree; keep the shaft's"
        )
    if len(names) > 1:
        notes.append(f"Took the rpm of {file} from {table.headings[live[0]]!r}.")
    return np.asarray(speeds[0])


def _shaft_power(file: PathLike, table: DataTable, turns: Array, notes: list[str]) -> Array | None:
    if _has(table, _TORQUE):
        return np.asarray(2 * math.pi * turns * _mostly_positive(_in_si(file, table, _TORQUE.name, _TORQUES)))
    if _has(table, _SHAFT):
        return _mostly_positive(_in_si(file, table, _SHAFT.name, _POWERS, "w"))
    if _has(table, _INPUT):
        drawn = _in_si(file, table, _INPUT.name, _POWERS, "w")
    elif _has(table, _VOLTAGE) and _has(table, _CURRENT):
        drawn = table.values[_VOLTAGE.name] * _in_si(file, table, _CURRENT.name, {"a": 1.0, "ma": 1e-3}, "a")
    else:
        notes.append(
            f"{file} gives neither torque nor power, so the torque is assumed, from a figure of merit of "
            f"{_USUAL_MERIT}."
        )
        return None
    notes.append(
        f"{file} gives no torque, so the torque is assumed: {_EFFICIENCY:.0%} of the electrical power "
        "reaches the shaft."
    )
    return _EFFICIENCY * drawn
