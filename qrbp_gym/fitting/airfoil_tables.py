"""Airfoil polars: CSV, XFOIL's and XFLR5's, Sandia's tables of several Reynolds numbers, and bare columns."""

import math
import re
from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.table import Column, DataTable, read_tables

_ALPHA = Column("alpha", -360, 360, ("α", "aoa", "alfa", "angle", "angleofattack"))
_CL = Column("CL", -5, 5, ("liftcoefficient",))
_CD = Column("CD", 0, 5, ("dragcoefficient", "tcd"))
_CM = Column("CM", -5, 5, ("cm25", "momentcoefficient", "gcm"))
_INDUCED = Column("CDi", -5, 5, ("icd",))
_RE = Column("Re", 1, 1e10, ("reynolds", "reynoldsnumber"))
# "Reynolds Number: 3.6e5", "Reynolds number,500000", and XFOIL's "Re =     0.200 e 6".
_REYNOLDS_IN_TEXT = re.compile(
    r'\b(?:reynolds(?:[\s_,;]+number)?|re)[\s:=,;"]+(\d+(?:[.,]\d+)*)(?:[\s,;"]*e[\s,;+]*(\d{1,2})\b)?', re.IGNORECASE
)
_WING_IN_TEXT = re.compile(r"\b(plane|wing) name\b", re.IGNORECASE)
_FEWEST_ANGLES = 6
# Twice what thin-airfoil theory allows, a degree.
_STEEPEST_LIFT = 0.22


@dataclass(frozen=True)
class MeasuredPolar:
    """Distinct rows by rising angle, in radians within ±π. `moment` is NaN where the table has none."""

    angle: Array
    lift: Array
    drag: Array
    moment: Array
    reynolds: float | None
    all_reynolds: tuple[float, ...]
    whole_wing: bool
    """Whether the file shows that it is of a wing, and not of a section."""
    notes: tuple[str, ...]


def read_polar(file: PathLike, reynolds: float) -> MeasuredPolar:
    """The file's polar; of several, that nearest in ratio to `reynolds`."""
    tables = read_tables(
        file, [(_ALPHA,), (_CL,), (_CD,)], (_CM, _RE, _INDUCED), lambda row: [_ALPHA, _CL, _CD, _CM][: len(row)]
    )
    notes = [_assumed(file, table) for table in tables if table.headerless]
    whole_wing = any(_INDUCED.name in table.values or _WING_IN_TEXT.search(table.preamble) for table in tables)
    rows = np.vstack([_rows(table) for table in tables])
    known = np.unique(rows[:, 0])
    if known[0] == 0 and len(known) > 1:
        raise InputError(f"{file}: one of its tables has no Reynolds number above it, while others have")
    chosen = known[np.argmin(np.abs(np.log(known / reynolds)))] if len(known) > 1 else known[0]
    rows = rows[rows[:, 0] == chosen, 1:]
    _check_angles(file, rows[:, 0], rows[:, 1])
    rows[:, 0] -= np.where(np.abs(rows[:, 0]) > math.pi + 1e-3, np.sign(rows[:, 0]) * 2 * math.pi, 0)
    angle, lift, drag, moment = rows[np.unique(rows[:, :3], axis=0, return_index=True)[1]].T
    return MeasuredPolar(
        angle, lift, drag, moment, float(chosen) or None, tuple(known[known > 0].tolist()), whole_wing, tuple(notes)
    )


def _assumed(file: PathLike, table: DataTable) -> str:
    """For a table with no header, the lift's slope tells the angle's unit, which joins its heading."""
    angle, lift, drag = (table.values[name] for name in ("alpha", "CL", "CD"))
    nearest = np.argsort(np.abs(angle))[:5]
    slope = np.ptp(lift[nearest]) / (np.ptp(angle[nearest]) or np.inf)
    if not cells.name_and_unit(table.headings["alpha"])[1].startswith(("deg", "rad")):
        if _STEEPEST_LIFT < slope < 1 or not slope:
            raise InputError(
                f"{file}: it has no header, and its angles could be degrees or radians: head them 'alpha "
                "(deg)' or 'alpha (rad)'"
            )
        table.headings["alpha"] = "alpha (rad)" if slope >= 1 else "alpha (deg)"
    if drag[nearest].mean() > np.abs(lift[nearest]).max():
        raise InputError(
            f"{file}: it has no header, and does not read as alpha, CL, CD: add a row that names its columns"
        )
    unit = "radians" if cells.in_radians(table.headings["alpha"]) else "degrees"
    return f"{file} has no header: took its columns to be the angle in {unit}, {', '.join(list(table.values)[1:])}."


def _rows(table: DataTable) -> Array:
    """The Reynolds number, or 0 where there is none, then the angle, CL, CD and CM."""
    values = table.values
    angle = values["alpha"] if cells.in_radians(table.headings["alpha"]) else np.radians(values["alpha"])
    reynolds = values.get("Re", np.full_like(angle, _reynolds_in(table.preamble)))
    # A wind tunnel logs a slightly different number on every row of one polar.
    if np.ptp(reynolds) < 0.1 * reynolds.min():
        reynolds = np.full_like(angle, np.median(reynolds))
    return np.column_stack([reynolds, angle, values["CL"], values["CD"], values.get("CM", np.full_like(angle, np.nan))])


def _reynolds_in(text: str) -> float:
    found = _REYNOLDS_IN_TEXT.findall(text)
    if not found:
        return 0.0
    digits, exponent = found[-1]
    if exponent:
        return cells.number(f"{digits.replace(',', '.')}e{exponent}", ".") or 0.0
    # No polar has a Reynolds number of 360.000, so either mark may group thousands here.
    return max(cells.number(digits, mark) or 0.0 for mark in ".,")


def _check_angles(file: PathLike, angle: Array, lift: Array) -> None:
    if np.abs(angle).max() > 2 * math.pi + 1e-3:
        raise InputError(f"{file}: alpha is headed as radians, but reaches {np.abs(angle).max():g}")
    if len(np.unique(angle)) < _FEWEST_ANGLES:
        raise InputError(f"{file}: alpha has {len(np.unique(angle))} values; a fit needs at least {_FEWEST_ANGLES}")
    if np.ptp(lift) > _STEEPEST_LIFT * np.degrees(np.ptp(angle)):
        raise InputError(
            f"{file}: CL changes too fast for alpha to be in degrees; for radians, head the column 'alpha (rad)'"
        )
