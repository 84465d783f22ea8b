"""The script of the flight, in MAVLink: arm, take off, hover, fly the circuit and land."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.aliases import Array
from qrbp_gym.sitl.scripted import circuit
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.station import Station
from qrbp_gym.sitl.tuning.parameter_file import Tune
from qrbp_gym.sitl.tuning.parameters import HOVERS_ONLY

SETTINGS = {"Q_GUIDED_MODE": 1.0}
"""What the script needs, whatever the tune."""

# Seconds, and the slowest progress round the circuit that is waited for, in m/s.
_TO_ARM, _TO_CLIMB, _TO_LAND, _CRAWL = 90, 60, 120, 4.0
_REPORT_MICROSECONDS = 50_000


class Pilot:
    """Notes in `events` when each part of the flight began."""

    def __init__(self, station: Station, waypoints: Array, events: FlightEvents, tell: Callable[[str], None]) -> None:
        self._station, self._waypoints, self._marks, self._tell = station, waypoints, events, tell
        station.heard = self._hear

    def fly(self, tune: Tune) -> None:
        self._prepare(tune)
        self._hover()
        self._circuit()

    def _prepare(self, tune: Tune) -> None:
        station = self._station
        station.expect("speak MAVLink", 30, lambda: "HEARTBEAT" in station.latest)
        station.expect("find its position", _TO_ARM, self._has_position)
        if unknown := station.unknown_parameters(list(tune)):  # it passes over them without a word
            self._marks.unknown_parameters = unknown
            self._say(f"This autopilot has no {', '.join(unknown)}, and flies without.")
        self._set_mode("GUIDED", mavlink.PLANE_MODE_GUIDED)
        report = mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, _REPORT_MICROSECONDS
        station.command("report its state", mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, *report)
        home = *circuit.on_the_globe(np.zeros(3)), 0.0
        legs = [(mavlink.MAV_CMD_NAV_WAYPOINT, *circuit.on_the_globe(each), each[2]) for each in self._waypoints]
        station.upload([(mavlink.MAV_CMD_NAV_WAYPOINT, *home), *legs, (mavlink.MAV_CMD_NAV_VTOL_LAND, *home)])
        station.command("arm", mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1, seconds=_TO_ARM)

    def _hover(self) -> None:
        station, events = self._station, self._marks
        station.command("take off", mavlink.MAV_CMD_NAV_TAKEOFF, *[0] * 6, circuit.ALTITUDE)
        events.take_off = station.time
        self._say("Taking off")
        station.expect("climb", _TO_CLIMB, lambda: self._height() > circuit.ALTITUDE - 0.5)
        station.wait(circuit.SETTLING_SECONDS)
        events.hover = station.time
        self._say("Hovering")
        station.wait(circuit.HOVER_SECONDS)

    def _circuit(self) -> None:
        station, events = self._station, self._marks
        events.departure = station.time
        if not len(self._waypoints):
            self._say(HOVERS_ONLY)
        self._set_mode("AUTO", mavlink.PLANE_MODE_AUTO)
        length = np.linalg.norm(np.diff(self._waypoints, axis=0, prepend=0, append=0), axis=1).sum()
        station.expect("land", _TO_LAND + length / _CRAWL, lambda: not self._armed())
        events.disarmed = station.time

    def _set_mode(self, name: str, mode: int) -> None:
        custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        self._station.command(f"enter {name}", mavlink.MAV_CMD_DO_SET_MODE, custom, mode)

    def _has_position(self) -> bool:
        report = self._station.latest.get("EKF_STATUS_REPORT")
        return report is not None and bool(report.flags & mavlink.EKF_POS_HORIZ_ABS)

    def _height(self) -> float:
        return float(self._station.latest["GLOBAL_POSITION_INT"].relative_alt / 1000)

    def _armed(self) -> bool:
        return bool(self._station.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    def _say(self, text: str) -> None:
        self._tell(f"{self._station.time:6.1f} s  {text}")

    def _hear(self, message: Any) -> None:
        kind, events, now = message.get_type(), self._marks, self._station.time
        if kind == "STATUSTEXT" and message.text not in events.said[-3:]:
            events.said.append(message.text)
            if message.text.startswith("Land descend"):  # 4.5 tells of it in no other way
                events.descent = events.descent or now
            if events.take_off is not None or message.severity <= mavlink.MAV_SEVERITY_CRITICAL:
                self._say(f"ArduPlane: {message.text}")
        elif kind == "MISSION_ITEM_REACHED" and 1 <= message.seq <= len(self._waypoints):
            events.waypoints.setdefault(message.seq, now)
        elif kind == "EXTENDED_SYS_STATE" and events.departure is not None:
            if message.vtol_state == mavlink.MAV_VTOL_STATE_FW:
                events.forward = events.forward or now
            elif events.forward is not None:
                events.back = events.back or now
