"""A ground station that keeps the vehicle's time: it talks MAVLink between the frames of the bridge."""

import contextlib
import socket
from collections.abc import Callable, Sequence
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.sitl.bridge.lockstep import Bridge

_AUTOPILOT, _STATION = (1, 1), 255
# Seconds of the vehicle's time.
_LISTEN_EVERY, _RETRY_EVERY = 0.05, 1.0


class FlightEndedError(Exception):
    """The flight cannot go on. The message says why."""


class Station:
    """`check` is called all the while, and may raise `FlightEndedError`. `heard` gets each message."""

    def __init__(self, bridge: Bridge) -> None:
        self._bridge, self._autopilot = bridge, None
        self.check: Callable[[], None] = lambda: None
        self.heard: Callable[[Any], None] = lambda message: None
        self.latest: dict[str, Any] = {}
        self._parameters: set[str] = set()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._link = mavlink.MAVLink(self, srcSystem=_STATION)
        self._link.robust_parsing = True

    @property
    def time(self) -> float:
        return self._bridge.aircraft.time

    def write(self, packet: bytes) -> None:
        """For pymavlink."""
        if self._autopilot is not None:
            self._socket.sendto(packet, self._autopilot)

    def close(self) -> None:
        self._socket.close()

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Let the vehicle fly. Returns whether `until` came true in time."""
        end = self.time + seconds
        while not until():
            if self.time >= end:
                return False
            due = self.time + _LISTEN_EVERY
            while self._bridge.serve() and self.time < due:
                pass
            self._listen()
            self.check()
        return True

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

    def upload(self, items: Sequence[tuple[int, int, int, float]]) -> None:
        """Each is a command, a latitude, a longitude and a height above home. ArduPilot takes the first for home."""

        def accepted() -> bool:
            if (asked := self.latest.pop("MISSION_REQUEST", self.latest.pop("MISSION_REQUEST_INT", None))) is not None:
                (number, *place), frame = items[asked.seq], mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT
                self._link.mission_item_int_send(*_AUTOPILOT, asked.seq, frame, number, 0, 1, 0, 0, 0, 0, *place)
            return "MISSION_ACK" in self.latest and self.latest["MISSION_ACK"].type == mavlink.MAV_MISSION_ACCEPTED

        self._insist("take the mission", 10, lambda: self._link.mission_count_send(*_AUTOPILOT, len(items)), accepted)

    def unknown_parameters(self, names: list[str]) -> list[str]:
        for _ in range(2):  # an answer may be lost
            for name in [name for name in names if name not in self._parameters]:
                self._link.param_request_read_send(*_AUTOPILOT, name.encode(), -1)
                self.wait(_LISTEN_EVERY / 2)
            self.wait(_RETRY_EVERY, lambda: self._parameters.issuperset(names))
        return [name for name in names if name not in self._parameters]

    def _insist(self, what: str, seconds: float, send: Callable[[], None], until: Callable[[], bool]) -> None:
        for _ in range(round(seconds / _RETRY_EVERY)):
            send()
            if self.wait(_RETRY_EVERY, until):
                return
        raise FlightEndedError(f"it did not {what} within {seconds:.0f} s")

    def _listen(self) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while True:
                packet, sender = self._socket.recvfrom(65_536)
                self._autopilot = self._autopilot or sender
                for message in (self._link.parse_buffer(packet) or ()) if sender == self._autopilot else ():
                    self.latest[message.get_type()] = message
                    if message.get_type() == "PARAM_VALUE":
                        self._parameters.add(message.param_id)
                    self.heard(message)
