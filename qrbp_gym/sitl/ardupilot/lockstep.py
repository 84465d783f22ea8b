"""Serving ArduPilot in lockstep: one step of the plant for each of its frames."""

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Callable

from qrbp_gym.sitl.ardupilot import protocol
from qrbp_gym.sitl.bridge.lockstep import GONE_AFTER, WAKE_EVERY, Address, Bridge, Stepped

# Seconds. ArduPilot resends after each one without an answer.
_STALLED_AFTER = 0.9
_COUNTS = 2**32
# In lockstep the count rises by one, but for packets that a network loses.
_MOST_SKIPPED = 1000
# Longer than any packet of ArduPilot's, so that a longer one is not cut down to pass for it.
_BUFFER = 2048


class ArduPilotBridge(Bridge):
    AUTOPILOT, PORT, _TRANSPORT = "ardupilot", 9002, socket.SOCK_DGRAM
    HOW_TO_START = "Start one with --model JSON:{host} --sim-port-out {port}."

    def __init__(self, aircraft: Stepped, host: str, port: int, tell: Callable[[str], None]) -> None:
        super().__init__(aircraft, host, port, tell)
        _wait_briefly(self._socket)
        self._autopilot: Address | None = None
        self._count, self._reply = 0, b""

    def serve(self) -> bool:
        try:
            packet, sender = self._socket.recvfrom(_BUFFER)
        except (BlockingIOError, TimeoutError, ConnectionError):  # the last is Windows' word of an unheard reply
            return False
        try:
            rate, count, throttles = protocol.read_packet(packet)
            is_new = self._admit(sender, count)
        except protocol.BadPacketError as kind:
            self._drop(str(kind), sender)
            return False
        if is_new:
            reading = self.aircraft.step(1 / rate, throttles)
            self._count, self._reply = count, protocol.reply(self.aircraft.time, reading)
            self.frames += 1
        else:
            self.resends += 1
        before, self._heard = self._heard, time.monotonic()
        if self._heard - before > _STALLED_AFTER:
            self._skip_copies(packet, sender)
        try:
            self._socket.sendto(self._reply, sender)
        except OSError:  # like a lost reply, it is asked for again
            return False
        return True

    def _admit(self, sender: Address, count: int) -> bool:
        """Whether this is a new frame, and not the last one again."""
        if sender != self._autopilot:
            if self._autopilot is None:
                self._greet(sender)
            elif self.silence > GONE_AFTER or _is_free(self._autopilot):
                self._restart()
            else:
                raise protocol.BadPacketError("second_autopilot")
            self._autopilot = sender
            return True
        ahead = (count - self._count) % _COUNTS
        if ahead <= _MOST_SKIPPED:
            return ahead > 0
        if 2 * count >= self._count:  # a fresh count is nearer to zero than to the last
            raise protocol.BadPacketError("out_of_order")
        self._restart()
        return True

    def _skip_copies(self, packet: bytes, sender: Address) -> None:
        """Resends pile up while we are paused. An answer to each would leave the autopilot that many frames ahead."""
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            while self._socket.recvfrom(_BUFFER, socket.MSG_PEEK) == (packet, sender):
                self._socket.recv(_BUFFER)
                self.resends += 1
        _wait_briefly(self._socket)


def _wait_briefly(listener: socket.socket) -> None:
    """Python's own timeout polls before each packet either way, which costs a third of a frame."""
    if sys.platform == "linux":
        listener.setblocking(True)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, round(1e6 * WAKE_EVERY)))
    else:
        listener.settimeout(WAKE_EVERY)


def _is_free(address: Address) -> bool:
    """Whether an autopilot on this machine has let go of its port, as it does when it ends or reboots."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(address)
        except OSError:
            return False
    return True
