"""Trajectories as CSV: a whole plan of ours, or another program's times and positions."""

import base64
import csv
import itertools
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.files.document import check_version
from qrbp_gym.files.text import MAX_TEXT_BYTES, read_text
from qrbp_gym.fitting import cells

_FORMAT_VERSION = 1
_MOST_BYTES, _LONGEST_LINE, _HEADER_WITHIN, _ROWS_A_CHUNK = 2**29, 120_000, 50, 20_000
_COLUMNS = {
    "time": ["time"],
    **{name: [f"{name}_{axis}" for axis in "xyz"] for name in ("position", "velocity", "acceleration")},
    "euler_angles": ["roll", "pitch", "heading"],
    "thrust": ["thrust"],
    "aerodynamic_force": [f"aerodynamic_force_{axis}" for axis in "xyz"],
}
_NUMERIC = [*itertools.chain(*_COLUMNS.values())]
_ALIASES = {
    **dict.fromkeys(("t", "timestamp", "seconds"), "time"),
    **{f"{stem}{axis}": f"position{axis}" for stem in ("", "p", "pos") for axis in "xyz"},
    **dict.fromkeys(("altitude", "alt", "height"), "positionz"),
    **dict.fromkeys(("yaw", "psi"), "heading"),
}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
_UNITS = {
    "time": {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0},
    **{f"position{axis}": _METRES for axis in "xyz"},
    "heading": {"rad": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180},
}
# A spreadsheet's errors, such as #N/A and #DIV/0!, also begin with a hash.
_COMMENT = re.compile(r'[ "]*(#(?!N/A|[A-Z/0]+[!?])|%|//)')
_PATH = ("time", "position_x", "position_y", "position_z")


def is_table(path: PathLike) -> bool:
    """Earlier releases wrote an archive whatever its name."""
    if Path(path).suffix.lower() != ".csv":
        return False
    try:
        with Path(path).open("rb") as stream:
            return stream.read(4) != b"PK\x03\x04"
    except OSError:
        return True


def save_plan(path: PathLike, header: Mapping[str, Any], series: Mapping[str, Array]) -> None:
    """The header is packed into one cell, with no comma or quote, so that every reader sees a plain rectangle."""
    table = np.column_stack([series[name] for name in _COLUMNS])
    content = json.dumps({"format_version": _FORMAT_VERSION, "rows": len(table), **header})
    packed = base64.b32encode(zlib.compress(content.encode())).decode().rstrip("=")
    with atomic_file(path) as stream:
        stream.write(f"{','.join(_NUMERIC)},mission\n{','.join(map(repr, table[0].tolist()))},{packed}\n".encode())
        for first in range(1, len(table), _ROWS_A_CHUNK):
            rows = table[first : first + _ROWS_A_CHUNK].tolist()
            stream.write("".join(f"{','.join(map(repr, row))},\n" for row in rows).encode())


class TrajectoryTable:
    """A file whose header row has been found, among any titles and whatever its delimiter."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._lines = path, read_text(path, _MOST_BYTES).split("\n")
        for (number, line), delimiter in itertools.product(
            enumerate(self._lines[:_HEADER_WITHIN], 1), cells.DELIMITERS
        ):
            self._first, self._delimiter = number, delimiter
            self._headings = cells.headings(line[:_LONGEST_LINE].lstrip("# "), self._delimiter)
            self._names = [_meaning(heading)[0] for heading in self._headings]
            if all(map(self._has, _PATH)):
                return
        raise InputError(f"{path}: found no header row that names the columns time, x, y and z")

    @property
    def is_a_plan(self) -> bool:
        return self._has("mission") and self._has("thrust")

    def plan(self) -> dict[str, Any]:
        """What `save_plan` was given."""
        if not self.is_a_plan:
            raise InputError(f"{self._path}: this is a path and not a saved plan; give it as a scenario to plan it")
        table, header = self._numbers(_NUMERIC), self._unpacked()
        check_version(self._path, header.get("format_version"), _FORMAT_VERSION)
        if header.get("rows") != len(table):
            raise InputError(f"{self._path}: the plan had {header.get('rows')} rows, not {len(table)}; is it cut off?")
        parts = np.hsplit(table, np.cumsum([len(names) for names in _COLUMNS.values()])[:-1])
        return header | {
            name: np.array(part if part.shape[1] > 1 else part[:, 0])
            for name, part in zip(_COLUMNS, parts, strict=True)
        }

    def path(self) -> Array:
        """Rows of time and position, and of the heading if it has one."""
        table = self._numbers([*_PATH, *["heading"] * self._has("heading")])
        if np.abs(np.diff(table[:, 4:], axis=0)).max(initial=0) > 2.1 * math.pi or np.any(np.abs(table[:1, 4:]) > 7):
            raise InputError(f"{self._path}: heading: these are not radians; head the column `heading (deg)`")
        return table

    def _has(self, column: str) -> bool:
        return cells.column_name(column) in self._names

    def _place(self, column: str) -> int:
        if (count := self._names.count(cells.column_name(column))) != 1:
            raise InputError(
                f"{self._path}: {column}: {'there are several such columns' if count else 'missing column'}"
            )
        return self._names.index(cells.column_name(column))

    def _scale(self, place: int) -> float:
        name, unit = _meaning(self._headings[place])
        if unit and unit not in _UNITS.get(name, [unit]):
            raise InputError(
                f"{self._path}: {self._headings[place]!r:.50}: its unit should be {', '.join(_UNITS[name])}"
            )
        return _UNITS.get(name, {}).get(unit, 1.0)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width, begun = len(self._headings), False
        for number, line in enumerate(itertools.islice(self._lines, self._first, None), self._first + 1):
            if not line.strip(' \t;,|"\xa0\x1a') or _COMMENT.match(line):
                continue
            try:
                plain = self._delimiter != cells.WHITESPACE and line.isascii() and '"' not in line
                row = line.split(self._delimiter) if plain else cells.split(line, self._delimiter)
            except csv.Error as error:
                raise InputError(f"{self._path}: line {number}: {error}") from None
            if len(row) < width - (self._names[-1] == "mission") or any(cell.strip() for cell in row[width:]):
                raise InputError(f"{self._path}: line {number} has {len(row)} values under {width} headings")
            if not begun and not any(re.match(r"\W*\d", cell) for cell in row):
                self._headings = [
                    f"{name} ({unit.strip(' ()[]')})" if unit.strip(" -:=") else name
                    for name, unit in zip(self._headings, row, strict=False)
                ]
            elif line != self._lines[self._first - 1]:
                begun = True
                yield number, row

    def _numbers(self, columns: Iterable[str]) -> Array:
        places, rows, chunks = [*map(self._place, columns)], self._rows(), []
        while chunk := list(itertools.islice(rows, _ROWS_A_CHUNK)):
            texts = [[row[place] for place in places] for _, row in chunk]
            try:
                values = np.array(texts, dtype=float)
            except ValueError:
                texts = [[cell.strip() for cell in row] for row in texts]
                mark = cells.decimal_mark([*itertools.chain(*texts), *["0,5"] * (self._delimiter == ";")])
                values = np.array([[cells.number(cell, mark) for cell in row] for row in texts], dtype=float)
            for row, column in np.argwhere(~np.isfinite(values))[:1]:
                where = f"line {chunk[row][0]}: {self._headings[places[column]]}"
                raise InputError(f"{self._path}: {where} should be a number, not {texts[row][column]!r:.40}")
            chunks.append(values)
        if not chunks:
            raise InputError(f"{self._path}: no rows of numbers follow the header; is the file cut off?")
        return np.asarray(np.vstack(chunks) * [*map(self._scale, places)])

    def _unpacked(self) -> dict[str, Any]:
        packed = "".join(next(self._rows())[1][self._place("mission") :][:1]).strip().upper()
        try:
            content = base64.b32decode(packed + "=" * (-len(packed) % 8))
            return dict(json.loads(zlib.decompressobj().decompress(content, MAX_TEXT_BYTES)))
        except (ValueError, TypeError, RecursionError, zlib.error):
            raise InputError(f"{self._path}: mission: its first cell is damaged, or the rows were reordered") from None


def _meaning(heading: str) -> tuple[str, str]:
    """Our name for a column, and its unit: `X (ft)`, `pos_x_ft` and `position x [ft]` are the same."""
    stem, unit = cells.name_and_unit(heading) if re.search(r"[(\[]", heading) else (heading, "")
    suffixed = re.fullmatch(r"(.+?)[\s_/]+(\w+)", heading.strip()[:200])
    if not unit and suffixed and any(suffixed[2].lower() in units for units in _UNITS.values()):
        stem, unit = suffixed[1], suffixed[2].lower()
    name = cells.column_name(stem)
    return _ALIASES.get(name, name), unit
