"""Finding named columns of numbers in a text file, among titles, notes and repeated headers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.text import read_text
from qrbp_gym.fitting import cells

MAX_ROWS = 10_000
_MAX_LINES = 5 * MAX_ROWS
_MAX_LINE_LENGTH = 2000
_UNITS_OR_RULE = re.compile(r"([-=_:]*|[(\[].*[)\]]|deg(rees?)?|rad(ians?)?|°|rpm|1/min|m/s)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    name: str
    low: float
    high: float
    aliases: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    """Those that may follow its name without brackets."""
    several: bool = False
    """Whether a table may have more than one. The others are then named with a number: `RPM 2`."""

    def is_headed(self, heading: str) -> bool:
        names, (name, unit) = (self.name.lower(), *self.aliases), cells.name_and_unit(heading)
        return cells.column_name(heading) in names or (name in names and unit in self.units)


@dataclass(frozen=True)
class DataTable:
    """The rows under one header. `preamble` is the text between it and the table before."""

    values: dict[str, Array]
    headings: dict[str, str]
    preamble: str
    headerless: bool


@dataclass
class _Draft:
    line: int
    delimiter: str
    headings: list[str]
    places: dict[Column, int]
    preamble: str
    rows: dict[int, list[str]] = field(default_factory=dict)
    headerless: bool = False

    def split(self, line: str) -> list[str]:
        """The header's delimiter comes first, but Sandia's header has another than its rows."""
        width = len(self.headings)
        rows = (cells.trimmed(cells.split(line, each), width) for each in (self.delimiter, *cells.DELIMITERS))
        first = next(rows)
        return first if len(first) > 1 else next((row for row in rows if len(row) == width), first)

    def holds(self, row: list[str]) -> bool:
        """Whether a line is meant as a row of this table, even a faulty one."""
        numeric = [cells.looks_numeric(cell) for cell in row]
        if len(row) == len(self.headings) and sum(bool(re.search(r"\d", row[at])) for at in self.places.values()) > 1:
            return True
        return (numeric[0] and numeric.count(False) < 4) or 2 * sum(numeric) > len(row)


class NoHeaderError(InputError):
    """The file may still be a table of another kind."""


def read_lines(path: PathLike) -> list[str]:
    lines = read_text(path).split("\n")
    if len(lines) > _MAX_LINES:
        raise InputError(f"{path}: more than the limit of {_MAX_LINES:,} lines")
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(f"{path}: line {number} is longer than the limit of {_MAX_LINE_LENGTH:,} characters")
    return lines


def read_tables(
    path: PathLike,
    needed: Sequence[Sequence[Column]],
    optional: Sequence[Column] = (),
    usual_order: Callable[[list[float]], Sequence[Column]] = lambda row: (),
) -> list[DataTable]:
    """Every table in a file. A header has at least one column from each group in `needed`.

    Where a file has no header at all, `usual_order` says from its first row which columns it is taken to have.
    """
    lines = read_lines(path)
    drafts = _drafts(path, lines, needed, optional) or _without_header(path, lines, needed, usual_order)
    if not drafts:
        names = ", ".join(" or ".join(column.name for column in group) for group in needed)
        raise NoHeaderError(f"{path}: found no header row that names the columns {names}")
    if sum(len(draft.rows) for draft in drafts) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
    tables = [_finished(path, draft, optional) for draft in drafts]
    _check_ending(path, drafts[-1], len(lines))
    return tables


def _drafts(
    path: PathLike,
    lines: list[str],
    needed: Sequence[Sequence[Column]],
    optional: Sequence[Column],
    begun: _Draft | None = None,
) -> list[_Draft]:
    drafts = [] if begun is None else [begun]
    prose: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t;,|"\xa0\x1a') or (begun and number < begun.line):
            continue
        draft, comment = drafts[-1] if drafts else None, line.lstrip(' "').startswith(("# ", "%", "!", "//"))
        row = draft.split(line) if draft and not comment else []
        if draft and row and draft.holds(row):
            _check_unbroken(path, prose)
            draft.rows[number], prose = row, {}
        elif not (comment and draft) and (header := _header(path, number, line, needed, optional)):
            drafts.append(_Draft(number, *header, preamble="\n".join(prose.values())))
            prose = {}
        elif draft and row and not draft.rows and all(map(_may_be_unit, row)):
            for place, unit in enumerate(row[: len(draft.headings)]):
                draft.headings[place] += f" {unit}" if _UNITS_OR_RULE.fullmatch(unit) else f" ({unit})"
        else:
            prose[number] = line
    return drafts


def _may_be_unit(cell: str) -> bool:
    return bool(_UNITS_OR_RULE.fullmatch(cell)) or cells.may_be_unit(cell)


def _without_header(
    path: PathLike,
    lines: list[str],
    needed: Sequence[Sequence[Column]],
    usual_order: Callable[[list[float]], Sequence[Column]],
) -> list[_Draft]:
    for number, line in enumerate(lines, 1):
        # Commas last, as they may be decimal ones.
        for delimiter in sorted(cells.DELIMITERS, key=lambda each: each == ","):
            row = cells.trimmed(cells.split(line, delimiter))
            values = [cells.number(cell, cells.decimal_mark(row)) for cell in row]
            if len(row) < len(needed) or None in values:
                continue
            columns, above = usual_order([value or 0.0 for value in values]), "\n".join(lines[: number - 1])
            names = cells.headings(above.strip().rpartition("\n")[2], delimiter)
            # Words over the columns are a header that we do not know, and guessing against it would be rash.
            named = len(names) == len(row) and not any(cells.looks_numeric(name) for name in names)
            if len(columns) != len(row) or (named and not all(map(_UNITS_OR_RULE.fullmatch, names))):
                return []
            headings = [f"{column.name} {names[place] if named else ''}" for place, column in enumerate(columns)]
            places = {column: place for place, column in enumerate(columns)}
            return _drafts(path, lines, needed, (), _Draft(number, delimiter, headings, places, above, headerless=True))
    return []


def _header(
    path: PathLike, number: int, line: str, needed: Sequence[Sequence[Column]], optional: Sequence[Column]
) -> tuple[str, list[str], dict[Column, int]] | None:
    for delimiter in cells.DELIMITERS:
        headings = cells.headings(line, delimiter)
        names = [cells.column_name(heading) for heading in headings]
        found = {
            column: [place for place, heading in enumerate(headings) if column.is_headed(heading)]
            for group in (*needed, optional)
            for column in group
        }
        # A title may name the columns too, but has more words than names.
        wordy = delimiter == cells.WHITESPACE and not {"and", "of", "vs", "versus", "against", "for"}.isdisjoint(names)
        if not wordy and all(any(found[column] for column in group) for group in needed):
            for column, places in list(found.items()):
                # XFLR5 tells the lift, CL, from the rolling moment, Cl, by their case alone.
                exact = [place for place in places if headings[place] == column.name]
                if column.several:
                    found |= {
                        replace(column, name=f"{column.name} {rank}"): [place]
                        for rank, place in enumerate(places[1:], 2)
                    }
                elif len(exact) == 1 and "beta" in names:
                    found[column] = exact
                elif len(places) > 1:
                    raise InputError(f"{path}: line {number}: {len(places)} columns are named {column.name}; keep one")
            return delimiter, headings, {column: places[0] for column, places in found.items() if places}
    return None


def _check_unbroken(path: PathLike, prose: dict[int, str]) -> None:
    """Text amid the rows may be a damaged row, or the title of other data."""
    for number, line in prose.items():
        if not line.lstrip(' "').startswith(("#", "%", "!", "//")):
            raise InputError(f"{path}: line {number}: {line.strip()!r:.40} is not a row; delete it or start it with #")


def _finished(path: PathLike, draft: _Draft, optional: Sequence[Column]) -> DataTable:
    if not draft.rows:
        raise InputError(f"{path}: line {draft.line}: no rows of numbers follow the header; is the file cut off?")
    for column in [column for column in draft.places if column in optional or column.several]:
        if not any("".join(row[draft.places[column] :][:1]) for row in draft.rows.values()):
            del draft.places[column]
    _check_widths(path, draft)
    mark = cells.decimal_mark(row[place] for row in draft.rows.values() for place in draft.places.values())
    values = {
        column.name: np.array([_value(path, line, column, row[place], mark) for line, row in draft.rows.items()])
        for column, place in draft.places.items()
    }
    headings = {column.name: draft.headings[place] for column, place in draft.places.items()}
    return DataTable(values, headings, draft.preamble, draft.headerless)


def _check_widths(path: PathLike, draft: _Draft) -> None:
    width = len(draft.headings)
    # After its transition columns, XFLR5's header does not match its rows.
    if any("xtr" in heading.lower() for heading in draft.headings):
        width = len(next(iter(draft.rows.values())))
    # A short row is safe only where a delimiter keeps its cells in place, and others show that the header fits.
    ragged = draft.delimiter != cells.WHITESPACE and width in map(len, draft.rows.values())
    for number, row in draft.rows.items():
        for column, place in draft.places.items():
            if place >= len(row):
                raise InputError(f"{path}: line {number}: {column.name} is missing; is the file cut off?")
        if len(row) > width or (len(row) < width and not ragged):
            commas = len(row) > width and draft.delimiter == ","
            hint = "with decimal commas, separate the columns by semicolons" if commas else "is it damaged or cut off?"
            raise InputError(f"{path}: line {number} has {len(row)} values under {width} headings; {hint}")


def _value(path: PathLike, line: int, column: Column, cell: str, mark: str) -> float:
    value = cells.number(cell, mark)
    if value is not None and column.low <= value <= column.high:
        return value
    wanted = f"a number from {column.low:g} to {column.high:g}"
    if value is None and cells.number(cell, "," if mark == "." else ".") is not None:
        wanted = f"written with the decimal mark {mark!r} like the rest of the table"
    raise InputError(f"{path}: line {line}: {column.name} should be {wanted}, not {cell!r:.40}")


def _check_ending(path: PathLike, draft: _Draft, last_line: int) -> None:
    """A file cut inside its last number still parses, but has no line end and fewer decimals than the rest."""
    if last_line not in draft.rows or len(draft.rows) < 4:
        return
    *earlier, last = ((len(row), len(re.sub(r"^[^.,]*", "", row[-1]))) for row in draft.rows.values())
    if len(set(earlier)) == 1 and last < earlier[0]:
        raise InputError(
            f"{path}: line {last_line} ends in {draft.rows[last_line][-1]!r:.40}, shorter than the rows above: "
            "the file looks cut off. If it is whole, end it with a line break"
        )
