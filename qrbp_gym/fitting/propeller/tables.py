"""Telling which kind of table a file is, and reading it."""

import re
from collections.abc import Sequence

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.propeller import apc, coefficients, stand
from qrbp_gym.fitting.propeller.readings import Readings
from qrbp_gym.fitting.table import MAX_ROWS, NoHeaderError, read_lines

_GEOMETRY = re.compile(r"\br/R\W+c/R\b", re.IGNORECASE)


def read_readings(files: Sequence[PathLike], diameter: float, air_density: float = 1.225) -> tuple[Readings, list[str]]:
    """All the files' rows, and notes of what was assumed or passed over."""
    parts: list[Readings] = []
    notes: list[str] = []
    for file in files:
        parts += _read(file, diameter, air_density, notes)
        if sum(len(part.rpm) for part in parts) > MAX_ROWS:
            raise InputError(f"{file}: with it the tables pass the limit of {MAX_ROWS:,} rows in all")
    if not parts:
        raise InputError(f"{files[0]}: this is the blade's geometry; give a table of its thrust")
    return Readings.joined(parts), list(dict.fromkeys(notes))


def _read(file: PathLike, diameter: float, air_density: float, notes: list[str]) -> list[Readings]:
    lines = read_lines(file)
    if apc.recognises(lines):
        return [apc.read(file, lines, diameter, notes)]
    try:
        return coefficients.read(file, diameter, notes)
    except NoHeaderError:
        if any(map(_GEOMETRY.search, lines)):
            notes.append(f"Skipped {file}: it is the blade's geometry, and the fit needs only its performance.")
            return []
    try:
        return stand.read(file, diameter, air_density, notes)
    except NoHeaderError:
        raise InputError(
            f"{file}: found no header row that names the columns J or RPM, CT, CP; or RPM and Thrust"
        ) from None
