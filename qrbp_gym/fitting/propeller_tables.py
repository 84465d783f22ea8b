"""Propeller tables in the form of the UIUC database: RPM, CT, CP at rest, and J, CT, CP in a stream."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.table import MAX_ROWS, Column, read_tables

_J = Column("J", 0, 5, ("advanceratio",))
_RPM = Column("RPM", 1, 200_000)
_CT = Column("CT", -1, 1, ("ct0", "thrustcoefficient"))
_CP = Column("CP", -2, 2, ("cp0", "powercoefficient"))
# A number that stands alone, unlike the size in "21x13" or the run in "2211od".
_RPM_IN_NAME = re.compile(r"(?<![a-z\d])(?:rpm)?([1-9]\d{2,4})(?:rpm)?(?![a-z\d])", re.IGNORECASE)
_TIP_SPEEDS = (10, 340)


@dataclass(frozen=True)
class Readings:
    """One entry a distinct row. `rpm` is NaN where neither the table nor its file's name gives it."""

    advance_ratio: Array
    rpm: Array
    coefficients: Array
    """CT and CP."""
    file: Array

    def where(self, kept: Array) -> "Readings":
        return Readings(self.advance_ratio[kept], self.rpm[kept], self.coefficients[kept], self.file[kept])


def read_readings(files: Sequence[PathLike], diameter: float) -> Readings:
    # Keyed by the row: UIUC pads its files with copies of their last one.
    rows: dict[tuple[float, ...], tuple[float, str]] = {}
    for file in files:
        for table in read_tables(file, [(_J, _RPM), (_CT,), (_CP,)]):
            thrust, power = table.values["CT"], table.values["CP"]
            advance = table.values.get("J", np.zeros_like(thrust))
            speeds = table.values.get("RPM", np.full_like(thrust, _rpm_in_name(file, diameter)))
            if (np.minimum(thrust, power)[advance == 0] <= 0).any():
                raise InputError(f"{file}: CT and CP should be above 0 at rest")
            for *row, rpm in zip(advance, thrust, power, speeds, strict=True):
                rows.setdefault((*row, np.nan_to_num(rpm)), (rpm, str(file)))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{file}: with it the tables pass the limit of {MAX_ROWS:,} rows in all")
    # Sorted, so that the order of files and rows cannot change the fit.
    ordered = sorted(rows)
    numbers = np.array(ordered)
    rpms, names = zip(*(rows[row] for row in ordered), strict=True)
    return Readings(numbers[:, 0], np.array(rpms), numbers[:, 1:3], np.array(names))


def _rpm_in_name(file: PathLike, diameter: float) -> float:
    """The last number of the name that could be this propeller's speed."""
    for digits in reversed(_RPM_IN_NAME.findall(Path(file).name)):
        if _TIP_SPEEDS[0] < math.pi * diameter * int(digits) / 60 < _TIP_SPEEDS[1]:
            return float(digits)
    return math.nan
