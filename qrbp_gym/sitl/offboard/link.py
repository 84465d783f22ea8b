"""A companion computer's MAVLink link to one PX4, over UDP."""

import contextlib
import select
import socket
import struct
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

_AUTOPILOT = 1, mavlink.MAV_COMP_ID_AUTOPILOT1
_NO_ATTITUDE = [1.0, 0.0, 0.0, 0.0]


def parameter_value(message: Any) -> float:
    """PX4 sends a whole number's own bytes in the place of a float's."""
    if message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
        return float(struct.unpack("<i", bytes(message.get_payload()[4:8]).ljust(4, b"\0"))[0])
    return float(message.param_value)


class Link:
    """It hears and tells only `peer`. It has no way to arm, or to change a mode or a parameter."""

    def __init__(self, peer: tuple[str, int], own: tuple[str, int] = ("127.0.0.1", 0)) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(own)
        self._socket.connect(peer)
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._codec = mavlink.MAVLink(self, _AUTOPILOT[0], mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._codec.robust_parsing = True

    def write(self, packet: bytes) -> None:
        """For pymavlink."""
        with contextlib.suppress(BlockingIOError, ConnectionError):
            self._socket.send(packet)

    def receive(self, seconds: float = 0.0) -> list[Any]:
        """All that has come, after waiting so long for the first."""
        if seconds:
            select.select([self._socket], [], [], seconds)
        messages: list[Any] = []
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while True:
                messages += self._codec.parse_buffer(self._socket.recv(65_536)) or ()
        return messages

    def ask_parameter(self, name: str) -> None:
        self._codec.param_request_read_send(*_AUTOPILOT, name.encode(), -1)

    def ask_stream(self, name: str, microseconds: int) -> None:
        wanted = getattr(mavlink, f"MAVLINK_MSG_ID_{name}"), microseconds, *[0] * 5
        self._codec.command_long_send(*_AUTOPILOT, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *wanted)

    def send_rates(self, rates: list[float], thrust: float) -> None:
        ignored = mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        self._codec.set_attitude_target_send(0, *_AUTOPILOT, ignored, _NO_ATTITUDE, *rates, thrust)

    def ping(self, number: int) -> None:
        """PX4 answers in order, so its answer shows that it has taken all that was sent before."""
        self._codec.ping_send(0, number, 0, 0)

    def close(self) -> None:
        self._socket.close()
