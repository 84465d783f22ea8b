"""The record of one flight, and its two file formats."""

import csv
import io
import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.files.document import check_version
from qrbp_gym.files.text import read_text

# A log with no charge is written as version 1, which older releases read.
_KIND, _FORMAT_VERSION = "flight log", 3
_LABELS = ("policy", "scenario", "outcome")
_COMPONENTS = {
    "time": "",
    "position": "xyz",
    "velocity": "xyz",
    "attitude": "wxyz",
    "body_rates": "xyz",
    "rotor_speeds": "1234",
    "command": "1234",
    "thrust": "",
    "aerodynamic_force": "xyz",
    "shaft_power": "",
    "wind": "xyz",
    "reference_position": "xyz",
    "reference_velocity": "xyz",
    "feedforward": "xyz",
    "reward": "",
}
_COLUMNS = {name: [f"{name}_{part}" for part in parts] or [name] for name, parts in _COMPONENTS.items()}
_CSV_HEADER = [column for columns in _COLUMNS.values() for column in columns] + [
    *_LABELS,
    "seed",
    "rows",
    "format_version",
]
_MAX_CSV_BYTES, _ROWS_A_CHUNK = 2**30, 10_000
# A spreadsheet runs a cell that begins with one of these, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@dataclass(frozen=True, eq=False)
class FlightLog:
    """True values, one row a step from the reset on. Vectors are in the world frame, but for `body_rates`.

    Attributes:
        time: (n), in s.
        position: (n, 3), in m, as is `reference_position`.
        velocity: (n, 3), in m/s, as are `reference_velocity` and `wind`.
        attitude: (n, 4), quaternions (w, x, y, z).
        body_rates: (n, 3), in rad/s.
        rotor_speeds: (n, 4), in rad/s, as is `command`.
        thrust: (n), in N.
        aerodynamic_force: (n, 3), in N.
        feedforward: (n, 3), the plan's F_A*, whichever policy flew.
        shaft_power: (n), in W.
        reward: (n).
        charge: (n), the share of the battery that is left; or None, for a vehicle without one.

    Examples:
        >>> qrbp_gym.evaluate("feedforward", "hover").logs[0].save("hover.csv")
        >>> qrbp_gym.FlightLog.load("hover.csv").position.shape
        (501, 3)
    """

    policy: str
    scenario: str
    outcome: str
    seed: int
    time: Array
    position: Array
    velocity: Array
    attitude: Array
    body_rates: Array
    rotor_speeds: Array
    command: Array
    thrust: Array
    aerodynamic_force: Array
    shaft_power: Array
    wind: Array
    reference_position: Array
    reference_velocity: Array
    feedforward: Array
    reward: Array
    charge: Array | None = None

    @property
    def position_error(self) -> Array:
        """The reference less the truth."""
        return np.asarray(self.reference_position - self.position)

    @property
    def velocity_error(self) -> Array:
        """The reference less the truth."""
        return np.asarray(self.reference_velocity - self.velocity)

    def save(self, path: PathLike) -> None:
        """Write CSV or NPZ, as the name ends."""
        series = {name: getattr(self, name) for name in _COMPONENTS}
        optional = {} if self.charge is None else {"charge": self.charge}
        labels = {name: getattr(self, name) for name in _LABELS}
        version = _FORMAT_VERSION if optional else 1
        if not _is_csv(path):
            save_archive(path, _KIND, version, {**labels, "seed": self.seed}, series | optional)
            return
        texts = [f"'{text}" if text.startswith(_FORMULA_STARTS) else text for text in labels.values()]
        constants, table = [*texts, self.seed, len(self.time), version], np.column_stack([*series.values()])
        extra = np.column_stack([table[:, :0], *optional.values()])
        with atomic_file(path) as stream, io.TextIOWrapper(stream, "utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow([*_CSV_HEADER, *optional])
            writer.writerows(
                [*row.tolist(), *constants, *more.tolist()] for row, more in zip(table, extra, strict=True)
            )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        if _is_csv(path):
            header, series = _read_csv(path)
        else:
            header, series = load_archive(path, _KIND, _FORMAT_VERSION, (*_LABELS, "seed"), _COMPONENTS, ["charge"])
        rows = series["time"].size
        for name, parts in (_COMPONENTS | ({"charge": ""} if "charge" in series else {})).items():
            shape = (rows, len(parts)) if parts else (rows,)
            if series[name].shape != shape or not np.isfinite(series[name]).all():
                raise InputError(f"{path}: {name}: should be finite, with shape {shape}")
        header.update(series)
        return cls(**header)


def _is_csv(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".npz"):
        raise InputError(f"{path}: a flight log's name should end in .csv or .npz")
    return suffix == ".csv"


def _read_csv(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """A chunk at a time, since an hour's flight as Python's strings would take gigabytes."""
    lines = (line[0] for line in re.finditer(r".*\n|.+", read_text(path, _MAX_CSV_BYTES).lstrip()))
    reader, chunks, first = csv.DictReader(lines), [], None
    try:
        while rows := list(itertools.islice(reader, _ROWS_A_CHUNK)):
            first = first or rows[0]
            chunks.append(_columns(path, rows))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None
    if first is None:
        raise InputError(f"{path}: holds no flight")
    series = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    if np.any(series.pop("rows") != (count := len(series["time"]))):
        raise InputError(f"{path}: rows: the file says {first['rows']} but holds {count}; is it cut off?")
    header = {name: first[name].removeprefix("'") for name in _LABELS}
    return header | {"seed": _numbers(path, [first], "seed", int)[0]}, series


def _columns(path: PathLike, rows: list[dict[str, str]]) -> dict[str, Array]:
    if "format_version" in rows[0]:
        check_version(path, max(_numbers(path, rows, "format_version", int)), _FORMAT_VERSION)
    if missing := [column for column in _CSV_HEADER if column not in rows[0]]:
        raise InputError(f"{path}: {missing[0]}: missing column")
    if any(None in row for row in rows):
        raise InputError(f"{path}: a row has more cells than the header")
    groups = {"rows": ["rows"]} | _COLUMNS | ({"charge": ["charge"]} if "charge" in rows[0] else {})
    tables = {name: np.column_stack([_numbers(path, rows, each) for each in group]) for name, group in groups.items()}
    return {name: table if table.shape[1] > 1 else table[:, 0] for name, table in tables.items()}


def _numbers(path: PathLike, rows: list[dict[str, str]], column: str, kind: type = float) -> list[Any]:
    try:
        return [kind(row[column]) for row in rows]
    except (TypeError, ValueError):
        raise InputError(f"{path}: {column}: should hold a number in every row; is the file cut off?") from None
