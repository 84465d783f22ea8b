"""Tables of coefficients: UIUC's static and advancing ones, and those measured at incidence."""

import math
import re
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.propeller.readings import Readings, figure_of_merit
from qrbp_gym.fitting.table import Column, DataTable, read_tables

INCIDENCE = Column("incidence", -180, 180, ("alphap", "incidenceangle", "angleofincidence"))
ANGLE = Column("angle", -180, 180, ("alpha", "α", "aoa", "angleofattack", "beta", "tilt"))

_J = Column("J", 0, 5, ("advanceratio",))
_RPM = Column("RPM", 1, 200_000)
_CT = Column("CT", -1, 1, ("ct0", "thrustcoefficient"))
_CP = Column("CP", -2, 2, ("cp0", "powercoefficient"))
_CQ = Column("CQ", -1, 1, ("cq0", "torquecoefficient"))
_ACROSS = (Column("CN", -1, 1, ("cnx", "ch", "cfx")), Column("CR", -1, 1, ("cmx",)), Column("CM", -1, 1, ("cmy",)))
_EFFICIENCY = Column("eta", -1e3, 1e3)
# A number that stands alone, unlike the size in "21x13" or the run in "2211od".
_RPM_IN_NAME = re.compile(r"(?<![a-z\d])(?:rpm)?([1-9]\d{2,4})(?:rpm)?(?![a-z\d])", re.IGNORECASE)
_TIP_SPEEDS = (10, 340)
# From a force over ρA(ΩR)² to one over ρn²D⁴. A moment, over a further R, takes half of this.
_FROM_ROTORCRAFT = math.pi**3 / 4
_MOST_ROTORCRAFT_THRUST = 0.04


def read(file: PathLike, diameter: float, notes: list[str]) -> list[Readings]:
    tables = read_tables(file, [(_J, _RPM), (_CT,), (_CP, _CQ)], (INCIDENCE, ANGLE, *_ACROSS), _usual_order)
    return [_readings(file, table, diameter, notes) for table in tables]


def _usual_order(row: list[float]) -> list[Column]:
    return [_RPM, _CT, _CP] if row[0] > _J.high else [_J, _CT, _CP, _EFFICIENCY][: len(row)]


def _readings(file: PathLike, table: DataTable, diameter: float, notes: list[str]) -> Readings:
    values = table.values
    thrust = values["CT"]
    advance = values.get("J", np.zeros_like(thrust))
    slowest = advance == advance.min()
    # A balance reads the torque with the sign of the spin.
    power = values["CP"] if "CP" in values else 2 * math.pi * values["CQ"] * np.sign(values["CQ"][slowest].mean())
    if (np.minimum(thrust, power)[advance == 0] <= 0).any():
        raise InputError(f"{file}: CT and CP should be above 0 at rest")
    incidence = incidence_of(file, table, advance, thrust, notes)
    loads = np.column_stack([thrust, power, *(values.get(column.name, np.nan * thrust) for column in _ACROSS)])
    if advance.min() == 0:
        loads[:, 2:] -= loads[slowest, 2:].mean(axis=0)  # the balance's zero
    loads[:, 3] *= np.sign(np.sum(loads[:, 3] * np.sin(incidence))) or 1  # which also follows the spin
    at_rest = loads[slowest, :2].mean(axis=0)
    if advance.min() < 0.15 and at_rest[0] < _MOST_ROTORCRAFT_THRUST and figure_of_merit(*at_rest) < 0.2:
        # Such a table's CP equals its CQ.
        loads *= _FROM_ROTORCRAFT * np.array([1, math.pi if "CP" in values else 0.5, 1, 0.5, 0.5])
        notes.append(
            f"Took the coefficients of {file} to be over ρA(ΩR)², as a rotorcraft's: no propeller's are so small."
        )
    if table.headerless:
        _check_order(file, advance, *loads[:, :2].T)
        notes.append(f"{file} has no header: took its columns to be {', '.join(table.headings)}.")
    return Readings.of(file, advance, incidence, values.get("RPM", _rpm_in_name(file, diameter)), *loads.T)


def incidence_of(file: PathLike, table: DataTable, advance: Array, thrust: Array, notes: list[str]) -> Array:
    """An angle by another name may count from the shaft or from the disc. Thrust falls fastest in axial flow."""
    name = next((each.name for each in (INCIDENCE, ANGLE) if each.name in table.values), None)
    if name is None:
        return np.zeros_like(thrust)
    angle = table.values[name] if cells.in_radians(table.headings[name]) else np.radians(table.values[name])
    if name == ANGLE.name:
        moving, heading = advance > 0, table.headings[name].strip()
        if len(np.unique(angle[moving])) < 2:
            raise InputError(
                f"{file}: {heading} may count from the shaft or the disc: head it 'incidence', with 0 for axial flow"
            )
        terms = np.column_stack([np.ones_like(advance), advance, advance * angle])
        if np.linalg.lstsq(terms, thrust)[0][2] < 0:
            angle = math.pi / 2 - angle
            notes.append(f"Took the incidence in {file} to be 90° less {heading}, since thrust falls fastest at 90°.")
        else:
            notes.append(f"Took {heading} in {file} to be the incidence, with 0 for axial flow.")
    if np.abs(angle).max() > math.pi + 1e-6:
        raise InputError(f"{file}: the incidence should lie within 180° of axial flow")
    return np.asarray(np.abs(angle))


def _check_order(file: PathLike, advance: Array, thrust: Array, power: Array) -> None:
    """With the columns as assumed, the rotor must be neither a miracle nor useless."""
    ideal = np.maximum(thrust, 0) * (advance / 2 + np.sqrt(advance**2 / 4 + 2 / math.pi * np.maximum(thrust, 0)))
    if not 0.3 < np.max(ideal / np.maximum(power, 0.1 * power.max())) < 1.05:
        raise InputError(
            f"{file}: it has no header, and does not read as J or RPM, CT, CP: add a row that names its columns"
        )


def _rpm_in_name(file: PathLike, diameter: float) -> float:
    """The last number of the name that could be this propeller's speed."""
    for digits in reversed(_RPM_IN_NAME.findall(Path(file).name)):
        if _TIP_SPEEDS[0] < math.pi * diameter * int(digits) / 60 < _TIP_SPEEDS[1]:
            return float(digits)
    return math.nan
