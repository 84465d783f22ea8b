"""The cells of a table, however they are spelt: splitting a line, naming a column, reading a number."""

import csv
import re
import unicodedata
from collections.abc import Iterable

WHITESPACE = " "
DELIMITERS = (";", "\t", ",", "|", WHITESPACE)

# A word takes along a bracketed unit that follows it, as in the Sandia table's "AOA (deg)".
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^\s()\[\]]*[)\]])?|\S+')
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_UNIT = re.compile(r"(?:^|[\s_/(\[])(rad|radians?|deg|degrees?)\b|(°)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NUMBER_LIKE = re.compile(r"[+-]?([.,]?\d[\d.,' ]*(e[+-]?\d*)?%?|nan|inf|infinity)|\*{3,}|#?n/a", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        cells = [word.strip('"') for word in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").strip() for cell in cells]


def trimmed(cells: list[str], keep: int = 0) -> list[str]:
    """Without the empty cells that a spreadsheet adds at the end, after the first `keep`."""
    return cells[: max([keep, *(place + 1 for place, cell in enumerate(cells) if cell)])]


def headings(line: str, delimiter: str) -> list[str]:
    """A unit in a cell of its own belongs to the heading before it."""
    found: list[str] = []
    for cell in trimmed(split(line.lstrip("#%!"), delimiter)):
        if found and _BRACKETED.fullmatch(cell):
            found[-1] += f" {cell}"
        else:
            found.append(cell)
    return found


def column_name(heading: str) -> str:
    """`C_L`, `Cl [-]` and `CL` are all `cl`."""
    bare = _BRACKETED.sub("", heading.lower())
    return re.sub(r"[\W_]", "", _UNIT.sub("", bare))


def name_and_unit(heading: str) -> tuple[str, str]:
    """`Torque (N·m)`, `torque_Nm` and `Torque / N m` are all `torque` and `nm`."""
    if bracketed := _BRACKETED.search(heading):
        return column_name(heading), re.sub(r"[\W_]", "", bracketed[0].lower().replace("°", "deg"))
    name, *unit = re.split(r"[\s_/,]+", heading.strip(), maxsplit=1)
    return column_name(name), re.sub(r"[\W_]", "", "".join(unit).lower())


def in_radians(heading: str) -> bool:
    unit = _UNIT.search(heading.lower())
    return unit is not None and (unit[1] or "").startswith("rad")


def may_be_unit(cell: str) -> bool:
    """Whether it could stand in a row of units under the headings."""
    return len(cell) <= 9 and not looks_numeric(cell)


def looks_numeric(cell: str) -> bool:
    """Also what stands where a number should, such as NaN or XFOIL's row of stars."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str:
    """That of the first cell that can be read only one way: 1,053 cannot."""
    for cell in cells:
        marks = re.findall(r"[.,]", cell)
        if marks and looks_numeric(cell) and not _GROUPED.fullmatch(cell):
            return str(marks[-1])
    return "."


def number(cell: str, mark: str) -> float | None:
    """None unless the cell is a number with this decimal mark. Thousands may be grouped."""
    whole, found, fraction = cell.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    plain = whole + ("." if found else "") + fraction
    return float(plain) if "." not in whole and _NUMBER.fullmatch(plain) else None
