"""Reading a parameter file, strictly: an autopilot itself takes a mistyped number for zero."""

import math
import re

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.text import read_text

Tune = dict[str, float]

ONLY_FOR_SITL = "For SITL's own sensors, radio and clock. Leave these off a real aircraft."

_MAX_BYTES = 2**20
_LINE = re.compile(r"([A-Za-z0-9_]{1,16})[\s,=]+([^\s,=]+)(?:[\s,=]+@READONLY)?")
# QGroundControl's: a vehicle, a component, the name, the value and its type.
_QGC_LINE = re.compile(r"\d+[\s,]+\d+[\s,]+([A-Za-z0-9_]{1,16})[\s,]+([^\s,]+)[\s,]+\d+")


def read_tune(path: PathLike) -> Tune:
    return parse_tune(read_text(path, _MAX_BYTES), path)


def parse_tune(text: str, source: PathLike) -> Tune:
    tune = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if not (content := line.partition("#")[0].strip()):
            continue
        found = _LINE.fullmatch(content) or _QGC_LINE.fullmatch(content)
        if found is None or not math.isfinite(value := _number(found[2])):
            raise InputError(f"{source}: line {number}: should be a name and a number, not {content[:60]!r}")
        tune[found[1].upper()] = value
    if not tune:
        raise InputError(f"{source}: holds no parameters")
    return tune


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
