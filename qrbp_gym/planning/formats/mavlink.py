"""What a list of MAVLink mission items flies, as a mission's keys. Commands and frames are those of `common.xml`."""

import collections
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from geographiclib.geodesic import Geodesic

from qrbp_gym.errors import InputError
from qrbp_gym.planning import shapes

_LOITER_FOR_EVER = 17
WAYPOINT, _LOITER_TIME, _RETURN, _LAND, _TAKE_OFF, LOITER_TO_ALTITUDE = 16, 19, 20, 21, 22, 31
_VTOL_TAKE_OFF, VTOL_LAND, _DELAY, _JUMP, CHANGE_SPEED, _TAG, _JUMP_TO_TAG = 84, 85, 93, 177, 178, 600, 601
_TRANSITION, _MULTICOPTER_STATE, _FIXED_WING_STATE = 3000, 3, 4
ABOVE_SEA, ABOVE_HOME, _ABOVE_TERRAIN = (0, 5), (3, 6), (10, 11)
_LOCAL_NED, _LOCAL_ENU = 1, 4

_MARKERS = (188, 189, _TAG)
_CAMERA_RANGES = (*range(195, 199), *range(200, 207), *range(529, 535), *range(2000, 2011), *range(2500, 2504))
_PASSED_OVER = {
    "camera": (80, 214, 220, 260, 1000, 1001, 2800, *_CAMERA_RANGES),
    "servo or payload": (*range(181, 185), 187, 211, 216, 223, 405, 406, 42600),
    "yaw": (115, 213),
    # These hold back only the items of the two kinds above, and never the flight.
    "timing": (112, 114, 4501),
    "geofence": (207, *range(5000, 5005), 5100),
    "logging": (2510, 2511),
}
_NAMES = {
    18: "NAV_LOITER_TURNS",
    _LAND: "NAV_LAND",
    _TAKE_OFF: "NAV_TAKEOFF",
    30: "NAV_CONTINUE_AND_CHANGE_ALT",
    34: "DO_ORBIT",
    35: "DO_FIGURE_EIGHT",
    36: "NAV_ARC_WAYPOINT",
    82: "NAV_SPLINE_WAYPOINT",
    83: "NAV_ALTITUDE_WAIT",
    _VTOL_TAKE_OFF: "NAV_VTOL_TAKEOFF",
    92: "NAV_GUIDED_ENABLE",
    94: "NAV_PAYLOAD_PLACE",
    113: "CONDITION_CHANGE_ALT",
    176: "DO_SET_MODE",
    179: "DO_SET_HOME",
    185: "DO_FLIGHTTERMINATION",
    186: "DO_CHANGE_ALTITUDE",
    192: "DO_REPOSITION",
    208: "DO_PARACHUTE",
    210: "DO_INVERTED_FLIGHT",
    218: "DO_AUX_FUNCTION",
}
_MOST_ITEMS_RUN = 20_000
# Metres: a waypoint's radius where it gives none; and from home's level, within which a landing is on our flat ground.
_RADIUS, _LEVEL = 5.0, 2.0
# An autopilot keeps to a set speed only where its limits on climb and sink let it.
_GENTLE_SLOPE = 0.03
# m/s, between a transition to rotor-borne flight and the one back, where the file gives no speed for it.
_ROTOR_BORNE_SPEED = 5.0


@dataclass(frozen=True)
class Item:
    where: str
    sequence: Any
    """What a jump calls it."""
    command: int
    frame: int
    params: tuple[float, ...]


@dataclass
class Program:
    """`home` is a latitude, a longitude and an altitude above sea level."""

    home: tuple[float, float, float]
    items: list[Item]
    cruise_speed: float | None = None
    hover_speed: float | None = None
    on_rotors: bool = False
    fixed_wing: bool = False
    notes: list[str] = field(default_factory=list)


def named(command: int) -> str:
    return f"{_NAMES[command]} ({command})" if command in _NAMES else f"command {command}"


def mission_keys(program: Program) -> dict[str, Any]:
    """Home is the origin, x is north and y is west. It starts on the ground there."""
    flight = _Flight(program)
    for item in _in_order(program.items):
        try:
            flight.run(item)
        except InputError as error:
            raise InputError(f"{item.where}: {error}") from None
        if item.command in (_RETURN, _LOITER_FOR_EVER):  # an autopilot goes no further
            if item is not program.items[-1]:
                program.notes.append(f"the items after {item.where} are not reached")
            break
    if not flight.waypoints:
        raise InputError("it holds no waypoint to fly to")
    if counts := [f"{len(wheres)} {kind}" for kind, wheres in flight.passed_over.items()]:
        program.notes.append(f"items that do not change the path are passed over: {', '.join(counts)}")
    program.notes[:] = dict.fromkeys(program.notes)
    rest, last = {"forward_speed": 0.0, "climb_rate": 0.0}, flight.waypoints[-1]
    goal = {"x": last["x"], "y": last["y"], "altitude": 0.0 if flight.landed else last["altitude"], **rest}
    return {"gains": {"omega_n": 1.5}, "start": {"altitude": 0.0, **rest}, "waypoints": flight.waypoints, "goal": goal}


def _in_order(items: list[Item]) -> Iterator[Item]:
    """With jumps taken. A jump's count is spent once, and not renewed by a loop round it."""
    taken, index = collections.Counter[int](), 0
    for _ in range(_MOST_ITEMS_RUN):
        if index >= len(items):
            return
        item = items[index]
        if item.command not in (_JUMP, _JUMP_TO_TAG):
            yield item
        elif (repeats := item.params[1]) < 0 or not float(repeats).is_integer():
            raise InputError(f"{item.where}: DO_JUMP repeats for ever; give it a count")
        elif taken[index] < repeats:
            taken[index] += 1
            labels = [
                each.sequence if item.command == _JUMP else each.command == _TAG and each.params[0] for each in items
            ]
            targets = [at for at, label in enumerate(labels) if label is not False and label == item.params[0]]
            if not targets:
                raise InputError(f"{item.where}: DO_JUMP goes to item {item.params[0]:g}, and there is none")
            index = targets[0] - 1
        index += 1
    raise InputError(f"with its jumps, it runs to more than the limit of {_MOST_ITEMS_RUN:,} items")


class _Flight:
    """The state that an autopilot keeps as it runs the items."""

    def __init__(self, program: Program) -> None:
        self._program, self._on_rotors = program, program.on_rotors
        self._home = program.home
        self._speed: float | None = None
        self.waypoints: list[dict[str, Any]] = []
        self.landed = False
        self.passed_over = collections.defaultdict[str, set[str]](set)

    def run(self, item: Item) -> None:
        command, params = item.command, item.params
        if kind := next((kind for kind, commands in _PASSED_OVER.items() if command in commands), None):
            self.passed_over[kind].add(item.where)
        elif command in _MARKERS:
            pass
        elif self.landed:
            if command in (_TAKE_OFF, _VTOL_TAKE_OFF):
                raise InputError("a second take-off is not supported; give each flight a file of its own")
            self._program.notes.append("the items after its landing are not flown")
        elif command in (_TAKE_OFF, _VTOL_TAKE_OFF):
            self._fly_to(*self._place(item))
        elif command in (WAYPOINT, _LOITER_TIME):
            hold = _given(params[0]) * (command == _LOITER_TIME or not self._program.fixed_wing)
            self._fly_to(*self._place(item), _given(params[1]) * (command == WAYPOINT), hold)
        elif command == _LOITER_FOR_EVER:
            self._fly_to(*self._place(item))
            self._program.notes.append("it ends in a hover where NAV_LOITER_UNLIM begins")
        elif command == LOITER_TO_ALTITUDE:
            x, y, altitude = self._place(item)
            self._fly_to(x, y, self.waypoints[-1]["altitude"] if self.waypoints else altitude)
            self._fly_to(x, y, altitude)
            self._program.notes.append("NAV_LOITER_TO_ALT is flown straight up or down, and not in circles")
        elif command in (_LAND, VTOL_LAND, _RETURN):
            self._land(item)
        elif command == _DELAY:
            if params[0] < 0:
                raise InputError("NAV_DELAY until a time of day is not supported")
            if self.waypoints:
                self.waypoints[-1]["hold"] += _given(params[0])
        elif command == CHANGE_SPEED:
            if params[0] not in (0, 1) and params[1] > 0:
                raise InputError("DO_CHANGE_SPEED of the rate of climb or descent is not supported")
            if params[1] > 0 or params[1] == -2:
                self._speed = max(params[1], 0) or None
        elif command == _TRANSITION and params[0] in (_MULTICOPTER_STATE, _FIXED_WING_STATE):
            self._on_rotors, self._speed = params[0] == _MULTICOPTER_STATE, None
        else:
            raise InputError(f"{named(command)} is not supported, and may change the path")

    def _land(self, item: Item) -> None:
        if not self.waypoints:
            raise InputError("it lands before it has flown")
        x, y, altitude = (0.0, 0.0, 0.0) if item.command == _RETURN else self._place(item, landing=True)
        if abs(altitude) > _LEVEL:
            self._program.notes.append(f"it lands at home's level, not at {altitude:.0f} m, as the ground here is flat")
        self._fly_to(x, y, self.waypoints[-1]["altitude"])
        self.landed = True

    def _fly_to(self, x: float, y: float, altitude: float, radius: float = 0.0, hold: float = 0.0) -> None:
        if altitude <= 0:
            raise InputError(f"it is at {altitude:z.1f} m over home, and the ground here is flat at home's level")
        if altitude > shapes.MAX_ALTITUDE:
            raise InputError(f"it is at {altitude:,.0f} m over home, past the limit of {shapes.MAX_ALTITUDE:,.0f} m")
        if not self.waypoints and math.hypot(x, y) > _RADIUS:  # the climb from home is vertical
            self._fly_to(0.0, 0.0, altitude)
        last = self.waypoints[-1] if self.waypoints else {"x": 0.0, "y": 0.0, "altitude": 0.0, "hold": 0.0}
        run, rise = math.hypot(x - last["x"], y - last["y"]), altitude - last["altitude"]
        if self.waypoints and math.hypot(run, rise) < 0.1:
            last["hold"] += hold
            return
        program = self._program
        speed = self._speed or (
            (program.hover_speed or _ROTOR_BORNE_SPEED) if self._on_rotors else program.cruise_speed
        )
        key = "speed" if self._speed and abs(rise) <= _GENTLE_SLOPE * run else "preferred_speed"
        place = {"x": x, "y": y, "altitude": altitude, "radius": min(max(radius or _RADIUS, 0.5), 1000)}
        self.waypoints.append(place | {"leg": "straight", "hold": hold} | ({key: speed} if speed else {}))

    def _place(self, item: Item, *, landing: bool = False) -> tuple[float, float, float]:
        """Zeros, or NaN, stand for where it is, as in ArduPilot's `Location::sanitize`."""
        first, second, height = item.params[4:]
        last = self.waypoints[-1] if self.waypoints else {"x": 0.0, "y": 0.0, "altitude": 0.0}
        if item.frame in (_LOCAL_NED, _LOCAL_ENU):
            if math.isnan(first + second + height):
                raise InputError("a local position should be three numbers")
            return (first, -second, -height) if item.frame == _LOCAL_NED else (second, -first, height)
        if item.frame in _ABOVE_TERRAIN and not landing:
            raise InputError("heights above terrain are not supported, as the ground here is flat")
        if item.frame not in (*ABOVE_SEA, *ABOVE_HOME, *_ABOVE_TERRAIN):
            raise InputError(f"frame {item.frame} is not supported for a position")
        here = not (_given(first, signed=True) or _given(second, signed=True))
        x, y = (last["x"], last["y"]) if here else self._north_and_west(first, second)
        if math.isnan(height) or (not height and (here or landing or item.frame in ABOVE_HOME)):
            return x, y, 0.0 if landing else last["altitude"]
        if item.frame in ABOVE_SEA:
            if math.isnan(self._home[2]):
                raise InputError("its altitude is above sea level, and home's is not given")
            height -= self._home[2]
        return x, y, round(height, 3)

    def _north_and_west(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Azimuthal equidistant, on WGS 84: distances and bearings from home are true."""
        if not (_given(self._home[0], signed=True) or _given(self._home[1], signed=True)):
            self._home = latitude, longitude, self._home[2] or math.nan
            self._program.notes.append("it gives no home, so its first position is taken for it")
        for label, (north, east) in (("home's", self._home[:2]), ("its", (latitude, longitude))):
            if not (abs(north) <= 90 and abs(east) <= 360):
                raise InputError(f"{label} latitude and longitude, {north:g} and {east:g}, are not degrees on Earth")
        line = Geodesic.WGS84.Inverse(*self._home[:2], latitude, longitude)
        if line["s12"] > shapes.MAX_DISTANCE:
            raise InputError(
                f"it is {line['s12'] / 1e3:,.0f} km from home, past the limit of {shapes.MAX_DISTANCE / 1e3:g} km"
            )
        bearing = math.radians(line["azi1"])
        return round(line["s12"] * math.cos(bearing), 3) + 0.0, round(-line["s12"] * math.sin(bearing), 3) + 0.0


def _given(value: float, *, signed: bool = False) -> float:
    """Zero where a parameter is unset."""
    return value if value > 0 or (signed and value < 0) else 0.0
