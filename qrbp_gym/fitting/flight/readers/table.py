"""Flight tables: CSV with the flight log's column names and frames, of which only some are needed."""

import csv
import itertools
import math
from collections.abc import Iterator

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive
from qrbp_gym.files.text import read_text
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.flight.recording import WIDTHS, Recording, needed

_PARTS = {1: "", 3: "xyz", 4: "1234"}
_COLUMNS = {
    name: [f"{name}_{part}" for part in ("wxyz" if name == "attitude" else _PARTS[width])] or [name]
    for name, width in (WIDTHS | {"pwm": 4, "rpm": 4}).items()
}
_TURNS = {"rads": 1.0, "rpm": math.pi / 30}
# What a heading's unit may be, where it has one.
_UNITS = {
    "time": {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6},
    "position": {"m": 1.0},
    "velocity": {"ms": 1.0},
    "wind": {"ms": 1.0},
    "airspeed": {"ms": 1.0},
    "body_rates": {"rads": 1.0, "degs": math.pi / 180},
    "specific_force": {"ms2": 1.0, "g": 9.80665},
    "rotor_speeds": _TURNS,
    "command": _TURNS,
    "throttle": {},
    "attitude": {},
    "pwm": {"us": 1.0, "μs": 1.0},
    "rpm": {"rpm": 1.0},
}
_NEEDED = needed(
    "attitude_w to attitude_z",
    "velocity_x to velocity_z, or position",
    "rotor_speeds_1 to _4, rpm_1, pwm_1 or command_1",
)
_FULL_THROTTLE = 1.1
_HEADER_WITHIN, _ROWS_A_CHUNK = 50, 20_000


def read(path: PathLike, limit: int) -> Recording:
    lines, recording = read_text(path, limit).split("\n"), Recording(path)
    first, delimiter, headings = _header(path, lines)
    columns = _columns(path, headings)
    for group, there in _NEEDED.items():  # before the rows are read, so that a long log is refused at once
        if columns.keys().isdisjoint([*group, *(("pwm", "rpm") if "command" in group else ())]):
            raise InputError(f"{path}: a fit needs the {group[0].replace('_', ' ')}, but there are no columns {there}")
    if first < len(lines) and _is_cut_short(lines[-2], lines[-1], delimiter):
        lines.pop()
        recording.notes.append(f"{path} is cut off in its last line, and is used as far as it goes.")
    places = [place for group in columns.values() for place, _ in group]
    table = np.vstack([np.empty((0, len(places) + 1)), *_chunks(path, lines, first, delimiter, headings, places)])
    scaled = table[:, 1:] * [scale for group in columns.values() for _, scale in group]
    series = dict(
        zip(columns, np.split(scaled, np.cumsum([len(group) for group in columns.values()])[:-1], axis=1), strict=True)
    )
    time = series.pop("time")[:, 0]
    if len(backwards := np.flatnonzero(time[1:] < time[:-1])):
        raise InputError(
            f"{path}: line {table[backwards[0] + 1, 0]:.0f}: time runs backwards; give each flight a file of its own"
        )
    if "rpm" in series:
        series.setdefault("rotor_speeds", series["rpm"] * _TURNS["rpm"])
    if "rotor_speeds" in series:  # Some logs sign a speed by the way that it turns.
        speeds = series["rotor_speeds"]
        series["rotor_speeds"] = np.where(np.nansum(speeds, axis=0) < 0, -speeds, speeds)
    if "pwm" in series:
        series.setdefault("throttle", (series["pwm"] - 1000) / 1000)
    if "command" in series and 0 < np.nan_to_num(series["command"]).max(initial=0) < _FULL_THROTTLE:
        series.setdefault("throttle", series.pop("command"))
        recording.notes.append(
            f"The commands in {path} stay within 1, so they are read as throttles, and not as rad/s."
        )
    for name in WIDTHS.keys() & series.keys():
        recording.add(name, time, series[name])
    recording.require(_NEEDED)
    return recording


def read_archive(path: PathLike) -> Recording:
    names = [name for name in WIDTHS if name not in ("specific_force", "throttle", "airspeed")]
    _, arrays = load_archive(path, "flight log", 1, (), ["time", *names])
    recording = Recording(path)
    for name in names:
        if arrays["time"].ndim != 1 or arrays[name].shape != (len(arrays["time"]), WIDTHS[name]):
            raise InputError(f"{path}: {name}: should have a row of {WIDTHS[name]} for each time")
        recording.add(name, arrays["time"], arrays[name])
    recording.require(_NEEDED)
    return recording


def _is_cut_short(before: str, last: str, delimiter: str) -> bool:
    """Whether a last line with no line end lacks cells, or digits that matter."""
    whole, row = (cells.trimmed(cells.split(line[:100_000], delimiter)) for line in (before, last))
    if not row or len(cells.split(last[:100_000], delimiter)) < len(whole):
        return bool(row)
    if len(row) != len(whole) or not cells.looks_numeric(whole[-1]):
        return False
    above, found = (cells.number(each[-1], cells.decimal_mark(whole)) for each in (whole, row))
    return found is None or (len(row[-1]) < len(whole[-1]) and abs(found) < abs(above or 0) / 5)


def _header(path: PathLike, lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of its last line, which may be a row of units; the delimiter; and the headings."""
    for (number, line), delimiter in itertools.product(enumerate(lines[:_HEADER_WITHIN], 1), cells.DELIMITERS):
        headings = cells.split(line[:100_000].lstrip("# "), delimiter)
        names = set(map(cells.column_name, headings))
        if "time" in names and any(cells.column_name(group[0]) in names for group in _COLUMNS.values()):
            units = cells.split("".join(lines[number : number + 1])[:100_000].lstrip("# "), delimiter)
            if len(units) != len(headings) or not any(units) or not all(map(cells.may_be_unit, units)):
                return number, delimiter, headings
            return (
                number + 1,
                delimiter,
                [f"{name} ({unit.strip('()[]')})" for name, unit in zip(headings, units, strict=True)],
            )
    raise InputError(f"{path}: found no header row with time and the flight log's columns, such as attitude_w")


def _columns(path: PathLike, headings: list[str]) -> dict[str, list[tuple[int, float]]]:
    """For each signal that is there: its columns' places, and what turns their units into ours."""
    names, found = [cells.column_name(heading) for heading in headings], {}
    for signal, group in {"time": ["time"], **_COLUMNS}.items():
        counts = [names.count(cells.column_name(column)) for column in group]
        if not any(counts):
            continue
        if set(counts) != {1}:
            column, count = next(pair for pair in zip(group, counts, strict=True) if pair[1] != 1)
            raise InputError(f"{path}: {column}: {'missing column' if not count else 'there are several such columns'}")
        places = [names.index(cells.column_name(column)) for column in group]
        found[signal] = [(place, _scale(path, headings[place], _UNITS[signal])) for place in places]
    return found


def _scale(path: PathLike, heading: str, units: dict[str, float]) -> float:
    unit = cells.name_and_unit(heading)[1] if "(" in heading or "[" in heading else ""
    if unit and unit not in units:
        raise InputError(f"{path}: {heading!r:.50}: that unit is not one that we know for it")
    return units.get(unit, 1.0)


def _chunks(
    path: PathLike, lines: list[str], first: int, delimiter: str, headings: list[str], places: list[int]
) -> Iterator[Array]:
    """Rows of the line's number and then the wanted cells. A blank cell, of a slower signal, is NaN."""
    width = len(cells.trimmed(headings))
    kept = (
        (number, line)
        for number, line in enumerate(lines, 1)
        if number > first and line.strip(' \t;,|"\x1a') and not line.startswith(("#", "```"))
    )
    while chunk := list(itertools.islice(kept, _ROWS_A_CHUNK)):
        numbers, texts = zip(*chunk, strict=True)
        try:
            rows = (
                [line.split() for line in texts]
                if delimiter == cells.WHITESPACE
                else [next(csv.reader([line], delimiter=delimiter)) for line in texts]
            )
        except csv.Error as error:
            raise InputError(f"{path}: not a CSV file: {error}") from None
        for number, row in zip(numbers, rows, strict=True):
            if len(row) < width or any(row[width:]):
                raise InputError(f"{path}: line {number} has {len(row)} values under {width} headings; is it damaged?")
        yield np.column_stack(
            [numbers, *(_numbers(path, numbers, headings[place], [row[place] for row in rows]) for place in places)]
        )


def _numbers(path: PathLike, lines: tuple[int, ...], heading: str, texts: list[str]) -> Array:
    try:
        return np.array([float(text or "nan") for text in texts])
    except ValueError:
        texts = [cells.split(text, "|")[0] if text.strip() else "" for text in texts]
    mark, values = cells.decimal_mark(texts), []
    for line, text in zip(lines, texts, strict=True):
        value = math.nan if text.lower() in ("", "nan", "na", "n/a", "null") else cells.number(text, mark)
        if value is None:
            raise InputError(f"{path}: line {line}: {heading} should be a number, not {text!r:.40}")
        values.append(value)
    return np.array(values)
