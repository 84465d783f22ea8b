"""The script of the flight, in MAVLink: arm, take off, hover, fly the route and land."""

import abc
import contextlib
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.bridge.lockstep import Bridge
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.route import HOVER_SECONDS, SETTLING_SECONDS, Point, Route
from qrbp_gym.sitl.scripted.station import Item, Station
from qrbp_gym.sitl.tuning.parameter_file import Tune
from qrbp_gym.sitl.tuning.performance import HOVERS_ONLY

TO_ARM = 90
"""Seconds."""

# Seconds; and the slowest climb that is waited for, in m/s.
_TO_LEAVE, _SLOWEST_CLIMB = 30, 1.0
_REPORT_MICROSECONDS = 50_000


class Pilot(abc.ABC):
    """An autopilot's own pilot says how it is started and commanded. `events` notes when each part began."""

    TITLE: ClassVar[str]
    BRIDGE: ClassVar[type[Bridge]]
    EARTH_RADIUS: ClassVar[float]
    LOGS: ClassVar[str]
    """Where it writes its own, as a pattern."""
    LOG_LINGERS: ClassVar[float]
    """Seconds after it disarms, until that is whole."""

    def __init__(self, station: Station, tune: Tune, tell: Callable[[str], None]) -> None:
        self.station, self.events, self._tune, self._tell = station, FlightEvents(), tune, tell
        self._ground = site.elevation(station.bridge.aircraft.vehicle.air_density)
        self._reaches: dict[int, int] = {}
        station.heard = self._hear

    @abc.abstractmethod
    def launch(
        self, binary: Path, folder: Path, *, logging: bool
    ) -> contextlib.AbstractContextManager["subprocess.Popen[bytes]"]:
        """It keeps its storage and its logs in `folder`."""

    def fly(self, route: Route) -> None:
        station, events = self.station, self.events
        self.prepare()
        station.upload(self._mission(route))
        self._take_off(route.altitude)
        events.take_off = station.time
        self.say("Taking off")
        climbing = _TO_LEAVE + route.altitude / _SLOWEST_CLIMB
        station.expect("climb", climbing, lambda: self._height() > route.altitude - 0.5)
        station.wait(SETTLING_SECONDS)
        events.hover = station.time
        self.say("Hovering")
        station.wait(HOVER_SECONDS)
        events.departure = station.time
        if not route.uses_wings:
            self.say("Every leg is flown on the rotors" if route.waypoints else HOVERS_ONLY)
        self._start_mission()
        station.expect("land", route.patience, lambda: not self.is_armed())
        events.disarmed = station.time

    def prepare(self) -> None:
        station = self.station
        station.expect("speak MAVLink", TO_ARM, lambda: "HEARTBEAT" in station.latest)
        self._await_position()
        if unknown := station.unknown_parameters(list(self._tune)):  # it passes over them without a word
            self.events.unknown_parameters = unknown
            self.say(f"This autopilot has no {', '.join(unknown)}, and flies without.")
        station.stream(mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, _REPORT_MICROSECONDS)

    def is_armed(self) -> bool:
        return bool(self.station.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    def say(self, text: str) -> None:
        self._tell(f"{self.station.time:6.1f} s  {text}")

    @abc.abstractmethod
    def _await_position(self) -> None: ...

    @abc.abstractmethod
    def _mission(self, route: Route) -> list[Item]: ...

    @abc.abstractmethod
    def _take_off(self, altitude: float) -> None:
        """From disarmed."""

    @abc.abstractmethod
    def _start_mission(self) -> None: ...

    @abc.abstractmethod
    def _tells_of_descent(self, message: Any) -> bool: ...

    def _arm(self) -> None:
        self.station.command("arm", mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1, seconds=TO_ARM)

    def _set_mode(self, name: str, *mode: int) -> None:
        custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        self.station.command(f"enter {name}", mavlink.MAV_CMD_DO_SET_MODE, custom, *mode)

    def _at(self, command: int, point: Point, *values: float) -> Item:
        return Item(command, values, (*site.on_the_globe(point, self.EARTH_RADIUS), point[2]))

    def _items(self, route: Route, before: list[Item], *, on_wings: bool, heading: float) -> list[Item]:
        """`on_wings` is how this autopilot flies a waypoint unless told, and `heading` its word for any heading."""
        items, airspeed = [*before], None

        def change_to(wings: bool) -> bool:
            if wings != on_wings:
                state = mavlink.MAV_VTOL_STATE_FW if wings else mavlink.MAV_VTOL_STATE_MC
                items.append(Item(mavlink.MAV_CMD_DO_VTOL_TRANSITION, (state,)))
            return wings

        for number, each in enumerate(route.waypoints, start=1):
            on_wings = change_to(each.on_wings)
            if each.airspeed not in (None, airspeed):
                items.append(Item(mavlink.MAV_CMD_DO_CHANGE_SPEED, (0, airspeed := each.airspeed or 0, -1)))
            if each.hold and on_wings:  # it turns back to a hover as it nears the point, and then goes on to it
                items.append(self._at(mavlink.MAV_CMD_NAV_WAYPOINT, each.point, 0, 0, 0, heading))
                on_wings, airspeed = change_to(False), None
            self._reaches[len(items)] = number
            items.append(
                self._at(mavlink.MAV_CMD_NAV_WAYPOINT, each.point, 0, each.radius * (not on_wings), 0, heading)
            )
            if each.hold:
                items.append(Item(mavlink.MAV_CMD_NAV_DELAY, (each.hold, -1, -1, -1)))
        change_to(on_wings and route.uses_wings)
        return [*items, self._at(mavlink.MAV_CMD_NAV_VTOL_LAND, route.landing, 0, 0, 0, heading)]

    def _height(self) -> float:
        return float(self.station.latest["GLOBAL_POSITION_INT"].relative_alt / 1000)

    def _hear(self, message: Any) -> None:
        kind, events, now = message.get_type(), self.events, self.station.time
        if events.departure is not None and self._tells_of_descent(message):
            events.descent = events.descent or now
        if kind == "STATUSTEXT" and (text := message.text.strip()) not in events.said[-3:]:
            events.said.append(text)
            if events.take_off is not None or message.severity <= mavlink.MAV_SEVERITY_CRITICAL:
                self.say(f"{self.TITLE}: {text}")
        elif kind in ("MISSION_ITEM_REACHED", "MISSION_CURRENT") and events.departure is not None:
            # PX4 tells only of the last item that it has done, where one follows another at once.
            for index in [index for index in self._reaches if index <= message.seq - (kind == "MISSION_CURRENT")]:
                events.waypoints[self._reaches.pop(index)] = now
        elif kind == "EXTENDED_SYS_STATE" and events.departure is not None:
            if message.vtol_state == mavlink.MAV_VTOL_STATE_FW:
                events.forward, events.back = events.forward or now, None
            elif events.forward is not None:
                events.back = events.back or now
