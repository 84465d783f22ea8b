"""QGroundControl's `.plan` and Mission Planner's `.waypoints`, read into MAVLink mission items.

See docs.qgroundcontrol.com/master/en/qgc-dev-guide/file_formats/plan.html and mavlink.io/en/file_formats.
"""

import json
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.text import read_text
from qrbp_gym.fitting import cells
from qrbp_gym.planning.formats import mavlink
from qrbp_gym.planning.formats.mavlink import Item, Program

_MOST_BYTES = 2**25
_WHOLE = ("index", "current", "frame", "command")
_FIELDS = (*_WHOLE, "param1", "param2", "param3", "param4", "latitude", "longitude", "altitude", "autocontinue")
# MAV_TYPE: the quadrotor, coaxial, helicopter, hexarotor, octorotor, tricopter, dodecarotor and decarotor.
_ROTORCRAFT = (2, 3, 4, 13, 14, 15, 29, 35, 43)
_FIXED_WING = 1
_SURFACE_CRAFT = {10: "rover", 11: "boat", 12: "submarine"}


def wrote(path: PathLike) -> bool:
    """Whether a ground station did. Both also save the text format as `.txt`, and TOML may have any name."""
    try:
        start = read_text(path, _MOST_BYTES).lstrip()[:10]
    except InputError:
        return False
    if start.startswith("{") and Path(path).suffix.lower() == ".toml":
        return False
    return start.upper().startswith(("{", "QGC")) or (
        Path(path).suffix.lower() in (".plan", ".waypoints") and not re.search(r"(?m)^\s*\[?start\b", read_text(path))
    )


def read(path: PathLike) -> dict[str, Any]:
    """The keys of a mission. What is left out of it is logged."""
    text = read_text(path, _MOST_BYTES)
    is_json = text.lstrip().startswith("{") or ("QGC" not in text[:1000].upper() and Path(path).suffix == ".plan")
    try:
        program = _from_json(text) if is_json else _from_text(text)
        content = mavlink.mission_keys(program)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in program.notes:
        logging.getLogger("qrbp_gym").warning("%s: %s", path, note)
    return {"name": re.sub(r"[\x00-\x1f\x7f]", " ", Path(path).stem)[:100], **content}


def _from_text(text: str) -> Program:
    """Its first item is home."""
    numbered = ((number, line.strip(" \t\xa0\x1a")) for number, line in enumerate(text.split("\n"), 1))
    lines = [(number, line) for number, line in numbered if line.strip(',;"\t ') and not line.startswith("#")]
    if not lines or not re.fullmatch(r"\W*QGC\s+WPL\s+1[12]0\W*", lines[0][1], re.IGNORECASE):
        raise InputError("its first line should be QGC WPL 110")
    items, notes = list[Item](), list[str]()
    for number, line in lines[1:]:
        texts = next(
            (row for each in ("\t", ";", " ", ",") if len(row := cells.trimmed(cells.split(line[:2000], each))) == 12),
            None,
        )
        if texts is None:
            raise InputError(f"line {number}: an item has 12 fields; is the file damaged or cut off?")
        values = []
        for name, cell in zip(_FIELDS, texts, strict=True):
            value = math.nan if cell.lower() == "nan" else cells.number(cell.replace(",", "."), ".")
            if value is None or math.isinf(value) or (name in _WHOLE and not value.is_integer()):
                raise InputError(f"line {number}: {name} should be a number, not {cell!r:.40}")
            values.append(value)
        index, due = int(values[0]), items[-1].sequence + 1 if items else 0
        if index < due or (index and not items):
            raise InputError(f"line {number}: item {index} stands where item {due} is due")
        notes += [f"it has no item {due}"] * (index > due)
        items.append(Item(f"item {index}", index, int(values[3]), int(values[2]), tuple(values[4:11])))
    if not items:
        raise InputError("it holds no items; is it cut off?")
    home = items[0]
    if home.command != mavlink.WAYPOINT and home.command:
        raise InputError(f"item 0 should be home, a waypoint, and not {mavlink.named(home.command)}")
    # A home that is not above sea level says nothing of its own height.
    altitude = home.params[6] if home.frame in mavlink.ABOVE_SEA else math.nan
    return Program((home.params[4], home.params[5], altitude), items[1:], notes=notes[:3])


def _from_json(text: str) -> Program:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON, or cut off: {error}") from None
    if not isinstance(content, dict) or content.get("fileType") != "Plan":
        raise InputError('fileType: should be "Plan"')
    mission = _get(content, "mission", dict, "")
    for where, table, known in (("", content, 1), ("mission.", mission, 2)):
        if table.get("version", known) != known:
            raise InputError(f"{where}version: should be {known}, not {table['version']!r:.20}")
    kind = mission.get("vehicleType")
    if isinstance(kind, int) and kind in _SURFACE_CRAFT:
        raise InputError(f"mission.vehicleType: this is the mission of a {_SURFACE_CRAFT[kind]}")
    items = [
        item
        for index, each in enumerate(_get(mission, "items", list, "mission."))
        for item in _items(each, f"mission.items[{index}]")
    ]
    speeds = [
        float(_get(mission, key, int | float, "mission.")) or None if key in mission else None
        for key in ("cruiseSpeed", "hoverSpeed")
    ]
    latitude, longitude, altitude = _numbers(mission, "plannedHomePosition", 3, "mission.")
    program = Program((latitude, longitude, altitude), items, speeds[0], speeds[1])
    program.on_rotors, program.fixed_wing = kind in _ROTORCRAFT, kind == _FIXED_WING
    for key, what in (("geoFence", "geofence is"), ("rallyPoints", "rally points are")):
        if isinstance(part := content.get(key), dict) and any(
            isinstance(each, list) and each for each in part.values()
        ):
            program.notes.append(f"its {what} not used")
    return program


def _items(entry: Any, where: str) -> Iterator[Item]:
    if not isinstance(entry, dict):
        raise InputError(f"{where}: should be an object")
    if entry.get("type") != "ComplexItem":
        yield _simple(entry, where)
        return
    kind = entry.get("complexItemType")
    if kind in ("fwLandingPattern", "vtolLandingPattern"):
        frame = mavlink.ABOVE_HOME[0] if entry.get("altitudesAreRelative", True) else mavlink.ABOVE_SEA[0]
        approach = "landingApproachCoordinate" if "landingApproachCoordinate" in entry else "loiterCoordinate"
        if entry.get("useDoChangeSpeed"):
            speed = _get(entry, "finalApproachSpeed", int | float, f"{where}.")
            yield Item(where, None, mavlink.CHANGE_SPEED, frame, (0, speed, *[0] * 5))
        first = mavlink.LOITER_TO_ALTITUDE if entry.get("useLoiterToAlt", True) else mavlink.WAYPOINT
        for command, key in ((first, approach), (mavlink.VTOL_LAND, "landCoordinate")):
            yield Item(where, None, command, frame, (0, 0, 0, 0, *_numbers(entry, key, 3, f"{where}.")))
        return
    transects = entry.get("TransectStyleComplexItem")
    if not isinstance(transects, dict) or not isinstance(transects.get("Items"), list) or not transects["Items"]:
        raise InputError(f"{where}: this {kind!s:.40} does not carry its waypoints, so it is not supported")
    for index, each in enumerate(transects["Items"]):
        yield _simple(each, f"{where}.Items[{index}]")


def _simple(entry: Any, where: str) -> Item:
    if not isinstance(entry, dict) or entry.get("type", "SimpleItem") != "SimpleItem":
        raise InputError(f"{where}.type: should be SimpleItem or ComplexItem")
    command, frame = (_get(entry, key, int, f"{where}.") for key in ("command", "frame"))
    if "coordinate" in entry:  # as QGroundControl 3.2 wrote it
        params = _numbers(entry, "params", 4, f"{where}.") + _numbers(entry, "coordinate", 3, f"{where}.")
    else:
        params = _numbers(entry, "params", 7, f"{where}.")
    return Item(where, entry.get("doJumpId"), command, frame, params)


def _get(table: dict[str, Any], key: str, kind: Any, where: str) -> Any:
    if key not in table:
        raise InputError(f"{where}{key}: missing")
    value = table[key]
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, kind) or (kind not in (dict, list) and not abs(value) < 1e9):
        raise InputError(f"{where}{key}: cannot be {value!r:.40}")
    return value


def _numbers(table: dict[str, Any], key: str, count: int, where: str) -> tuple[float, ...]:
    """JSON's null is MAVLink's NaN."""
    values = _get(table, key, list, where)
    if len(values) != count or not all(
        each is None or (type(each) in (int, float) and not abs(each) > 1e12) for each in values
    ):
        raise InputError(f"{where}{key}: should be {count} numbers, not {values!r:.80}")
    return tuple(math.nan if each is None else float(each) for each in values)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if repeated := [key for key, value in pairs if table[key] is not value and table[key] != value]:
        raise ValueError(f"the key {repeated[0]!r:.40} has two values")
    return table
