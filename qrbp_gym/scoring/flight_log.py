"""The record of one flight, and its two file formats."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.files.atomic import write_text
from qrbp_gym.files.document import check_version
from qrbp_gym.files.text import read_text

_KIND, _FORMAT_VERSION = "flight log", 1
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
_MAX_CSV_BYTES = 2**29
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
        labels = {name: getattr(self, name) for name in _LABELS}
        if not _is_csv(path):
            save_archive(path, _KIND, _FORMAT_VERSION, {**labels, "seed": self.seed}, series)
            return
        texts = [f"'{text}" if text.startswith(_FORMULA_STARTS) else text for text in labels.values()]
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(_CSV_HEADER)
        constants = [*texts, self.seed, len(self.time), _FORMAT_VERSION]
        writer.writerows(row + constants for row in np.column_stack(list(series.values())).tolist())
        write_text(path, table.getvalue())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        if _is_csv(path):
            header, series = _read_csv(path)
        else:
            header, series = load_archive(path, _KIND, _FORMAT_VERSION, (*_LABELS, "seed"), _COMPONENTS)
        rows = series["time"].size
        for name, parts in _COMPONENTS.items():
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
    try:
        rows = list(csv.DictReader(io.StringIO(read_text(path, _MAX_CSV_BYTES).lstrip())))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None
    if not rows:
        raise InputError(f"{path}: holds no flight")

    def numbers(column: str, kind: type = float) -> list[Any]:
        try:
            return [kind(row[column]) for row in rows]
        except (TypeError, ValueError):
            raise InputError(f"{path}: {column}: should hold a number in every row; is the file cut off?") from None

    if "format_version" in rows[0]:
        check_version(path, max(numbers("format_version", int)), _FORMAT_VERSION)
    if missing := [column for column in _CSV_HEADER if column not in rows[0]]:
        raise InputError(f"{path}: {missing[0]}: missing column")
    if any(None in row for row in rows):
        raise InputError(f"{path}: a row has more cells than the header")
    if set(numbers("rows", int)) != {len(rows)}:
        raise InputError(f"{path}: rows: the file says {rows[0]['rows']} but holds {len(rows)}; is it cut off?")
    header = {name: rows[0][name].removeprefix("'") for name in _LABELS} | {"seed": numbers("seed", int)[0]}
    tables = {name: np.column_stack([numbers(column) for column in columns]) for name, columns in _COLUMNS.items()}
    return header, {name: table if _COMPONENTS[name] else table[:, 0] for name, table in tables.items()}
