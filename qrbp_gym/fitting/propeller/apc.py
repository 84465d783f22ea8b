"""APC's own performance files, PER3_*.dat, in their formats of 2014 and 2022."""

import math
import re

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.propeller.readings import Readings

_RUN = re.compile(r"PROP\s+RPM\s*=\s*(\d+)")
_MILE_AN_HOUR = 0.44704
# The files span far more than any rotor flies. Above this, in m/s at the tip, their power climbs with a Mach
# number that our model has no term for; below, the slowest runs would outweigh those of flight.
_TIP_SPEEDS = (30, 130)


def recognises(lines: list[str]) -> bool:
    return any(map(_RUN.search, lines))


def read(file: PathLike, lines: list[str], diameter: float, notes: list[str]) -> Readings:
    rows, blank = _rows(file, lines)
    rpm, speed, advance, thrust, power = rows.T
    quick = advance > advance.max() / 2
    theirs = (
        float(np.median(speed[quick] * _MILE_AN_HOUR * 60 / (rpm * advance + 1e-9)[quick])) if quick.any() else diameter
    )
    if abs(theirs / diameter - 1) > 0.04:
        raise InputError(f"{file}: this is a propeller of {theirs:.3f} m, but the diameter given is {diameter:g} m")
    tips = math.pi * diameter * rpm / 60
    kept = (_TIP_SPEEDS[0] <= tips) & (tips <= _TIP_SPEEDS[1])
    kept = kept if kept.any() else rpm == rpm.min()
    notes.append(
        f"{file} is APC's own table, which is computed and not measured. Took its runs from {rpm[kept].min():,.0f} to "
        f"{rpm[kept].max():,.0f} rpm" + (f", and passed over {blank} rows that hold no result." if blank else ".")
    )
    return Readings.of(file, advance, 0, rpm, thrust, power).where(kept)


def _rows(file: PathLike, lines: list[str]) -> tuple[Array, int]:
    """The rpm, V, J, CT and CP of each row; and how many rows APC's program left without a result."""
    rows, blank, rpm, names = [], 0, 0.0, list[str]()
    for number, line in enumerate(lines, 1):
        words = line.split()
        if run := _RUN.search(line):
            rpm, names = float(run[1]), []
        elif rpm and {"v", "j", "ct", "cp"} <= {word.lower() for word in words}:
            names = [word.lower() for word in words]
        elif names and words and cells.looks_numeric(words[0]):
            values = [cells.number(word, ".") for word in words]
            if "nan" in line.lower() or (len(words) == 2 and number < len(lines)):
                blank += 1
            elif len(words) != len(names) or None in (
                wanted := [values[names.index(name)] for name in ("v", "j", "ct", "cp")]
            ):
                raise InputError(f"{file}: line {number} should hold {len(names)} numbers; is it damaged or cut off?")
            else:
                rows.append([rpm, *wanted])
    table = np.array(rows, dtype=float).reshape(-1, 5)
    if not len(table) or not np.all(np.abs(table[:, 2:]) < 20):
        raise InputError(f"{file}: it looks like one of APC's tables, but its rows of V, J, Ct and Cp do not read")
    return table, blank
