"""A ground station that keeps the vehicle's time: it talks MAVLink between the frames of the bridge."""

import contextlib
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.sitl.bridge.lockstep import Address, Bridge
from qrbp_gym.sitl.offboard.link import parameter_value

_AUTOPILOT, _STATION = (1, 1), 255
# Seconds of the vehicle's time.
_LISTEN_EVERY, _RETRY_EVERY, _TO_TAKE_AN_ITEM = 0.05, 1.0, 0.5


class FlightEndedError(Exception):
    """The flight cannot go on. The message says why."""


@dataclass(frozen=True)
class Item:
    """Of a mission. `place` is a latitude, a longitude and a height above home."""

    command: int
    values: tuple[float, ...]
    place: tuple[int, int, float] | None = None


class Station:
    """Its `checks` are called all the while, and may raise `FlightEndedError`. `heard` gets each message.

    It hears and tells only its `peer`, which is the first to speak unless it is set.
    """

    def __init__(self, bridge: Bridge) -> None:
        self.bridge, self._beat = bridge, 0.0
        self.peer: Address | None = None
        self.checks: list[Callable[[], None]] = []
        self.heard: Callable[[Any], None] = lambda message: None
        self.latest: dict[str, Any] = {}
        self.parameters: dict[str, float] = {}
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._link = mavlink.MAVLink(self, srcSystem=_STATION)
        self._link.robust_parsing = True

    @property
    def time(self) -> float:
        return self.bridge.aircraft.time

    def write(self, packet: bytes) -> None:
        """For pymavlink."""
        if self.peer is not None:
            self._socket.sendto(packet, self.peer)

    def close(self) -> None:
        self._socket.close()

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Let the vehicle fly. Returns whether `until` came true in time."""
        end = self.time + seconds
        while not until():
            if self.time >= end:
                return False
            due = self.time + _LISTEN_EVERY
            while self.bridge.serve() and self.time < due:
                pass
            self.attend()
        return True

    def attend(self) -> None:
        if self.time >= self._beat:  # PX4 tells nothing to a station that it does not hear
            self._beat = self.time + _RETRY_EVERY
            self._link.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        self._listen()
        for check in self.checks:
            check()

    def expect(self, what: str, seconds: float, until: Callable[[], object]) -> None:
        if not self.wait(seconds, until):
            raise FlightEndedError(f"it did not {what} within {seconds:.0f} s")

    def command(self, what: str, number: int, *values: float, seconds: float = 10.0) -> None:
        """Sent again each second, until it is accepted."""

        def accepted() -> bool:
            answer = self.latest.get("COMMAND_ACK")
            return answer is not None and (answer.command, answer.result) == (number, mavlink.MAV_RESULT_ACCEPTED)

        self.latest.pop("COMMAND_ACK", None)
        padded = [*values, *[0] * (7 - len(values))]
        self._insist(what, seconds, lambda: self._link.command_long_send(*_AUTOPILOT, number, 0, *padded), accepted)

    def stream(self, number: int, microseconds: int) -> None:
        self.command("report its state", mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, microseconds)

    def upload(self, items: Sequence[Item]) -> None:
        def accepted() -> bool:
            if (asked := self.latest.pop("MISSION_REQUEST", self.latest.pop("MISSION_REQUEST_INT", None))) is not None:
                item = items[min(asked.seq, len(items) - 1)]
                frame = mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT if item.place else mavlink.MAV_FRAME_MISSION
                values = *(*item.values, 0, 0, 0, 0)[:4], *(item.place or (0, 0, 0))
                self._link.mission_item_int_send(*_AUTOPILOT, asked.seq, frame, item.command, 0, 1, *values)
            return "MISSION_ACK" in self.latest and self.latest["MISSION_ACK"].type == mavlink.MAV_MISSION_ACCEPTED

        each = _RETRY_EVERY + _TO_TAKE_AN_ITEM * len(items)
        self._insist(
            "take the mission", 5 * each, lambda: self._link.mission_count_send(*_AUTOPILOT, len(items)), accepted, each
        )

    def unknown_parameters(self, names: list[str]) -> list[str]:
        for _ in range(2):  # an answer may be lost
            for name in [name for name in names if name not in self.parameters]:
                self._link.param_request_read_send(*_AUTOPILOT, name.encode(), -1)
                self.wait(_LISTEN_EVERY / 2)
            self.wait(_RETRY_EVERY, lambda: self.parameters.keys() >= {*names})
        return [name for name in names if name not in self.parameters]

    def _insist(
        self, what: str, seconds: float, send: Callable[[], None], until: Callable[[], bool], each: float = _RETRY_EVERY
    ) -> None:
        for _ in range(round(seconds / each)):
            send()
            if self.wait(each, until):
                return
        raise FlightEndedError(f"it did not {what} within {seconds:.0f} s")

    def _listen(self) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while True:
                packet, sender = self._socket.recvfrom(65_536)
                self.peer = self.peer or sender
                for message in (self._link.parse_buffer(packet) or ()) if sender == self.peer else ():
                    self.latest[message.get_type()] = message
                    if message.get_type() == "PARAM_VALUE":
                        self.parameters[message.param_id] = parameter_value(message)
                    self.heard(message)
