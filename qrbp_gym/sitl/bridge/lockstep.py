"""Serving one autopilot in lockstep: one step of the plant for each of its frames."""

import contextlib
import errno
import socket
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable

from qrbp_gym.errors import InputError
from qrbp_gym.sitl.bridge import protocol
from qrbp_gym.sitl.bridge.aircraft import Aircraft

Address = tuple[str, int]

# Seconds. ArduPilot resends after each one without an answer, so one that is silent for two has gone.
_GONE_AFTER, _STALLED_AFTER, _WAKE_EVERY = 2.0, 0.9, 0.1
_COUNTS = 2**32
# In lockstep the count rises by one, but for packets that a network loses.
_MOST_SKIPPED = 1000
# Longer than any packet of ArduPilot's, so that a longer one is not cut down to pass for it.
_BUFFER = 2048


class Bridge:
    """`tell` gets a line for the user at each event. `dropped` counts, by kind, the packets that changed nothing."""

    def __init__(self, aircraft: Aircraft, host: str, port: int, tell: Callable[[str], None]) -> None:
        self.aircraft, self._tell = aircraft, tell
        self.frames = self.resends = self.restarts = 0
        self.dropped: Counter[str] = Counter()
        self._socket = _listening(host, port)
        self.address: Address = self._socket.getsockname()
        self._autopilot: Address | None = None
        self._count, self._reply, self._heard = 0, b"", time.monotonic()

    @property
    def silence(self) -> float:
        """Seconds since the last packet that was answered."""
        return time.monotonic() - self._heard

    def serve(self) -> bool:
        """Take one packet, or wait a moment for none. Returns whether it was answered."""
        try:
            packet, sender = self._socket.recvfrom(_BUFFER)
        except (BlockingIOError, TimeoutError, ConnectionError):  # the last is Windows' word of an unheard reply
            return False
        try:
            rate, count, pulses = protocol.read_packet(packet)
            is_new = self._admit(sender, count)
        except protocol.BadPacketError as kind:
            self._drop(str(kind), sender)
            return False
        if is_new:
            numbers = self.aircraft.step(1 / rate, pulses)
            self._count, self._reply = count, protocol.reply(self.aircraft.time, numbers)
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

    def close(self) -> None:
        self._socket.close()

    def _admit(self, sender: Address, count: int) -> bool:
        """Whether this is a new frame, and not the last one again."""
        if sender != self._autopilot:
            if self._autopilot is None:
                self._tell("An autopilot has connected from {}:{}.".format(*sender))
            elif self.silence > _GONE_AFTER or _is_free(self._autopilot):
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

    def _restart(self) -> None:
        self.restarts += 1
        self._tell(f"The autopilot has started afresh after {self.aircraft.time:.1f} s, and so has the vehicle.")
        self.aircraft.restart()

    def _drop(self, kind: str, sender: Address) -> None:
        if not self.dropped[kind]:
            self._tell(f"Dropped a packet from {sender[0]}:{sender[1]} ({kind.replace('_', ' ')}). More are counted.")
        self.dropped[kind] += 1

    def _skip_copies(self, packet: bytes, sender: Address) -> None:
        """Resends pile up while we are paused. An answer to each would leave the autopilot that many frames ahead."""
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            while self._socket.recvfrom(_BUFFER, socket.MSG_PEEK) == (packet, sender):
                self._socket.recv(_BUFFER)
                self.resends += 1
        _wait_briefly(self._socket)


def _listening(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        # To a socket, no name means every address.
        socket.inet_aton(host := "127.0.0.1" if host == "localhost" else host)
    except (OSError, ValueError):
        listener.close()
        raise InputError(f"--host should be an IPv4 address of this machine, such as 127.0.0.1, not {host!r}") from None
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} of {host} is in use: stop what holds it, or give another --port") from None
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None
    _wait_briefly(listener)
    return listener


def _wait_briefly(listener: socket.socket) -> None:
    """Python's own timeout polls before each packet either way, which costs a third of a frame."""
    if sys.platform == "linux":
        listener.setblocking(True)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, round(1e6 * _WAKE_EVERY)))
    else:
        listener.settimeout(_WAKE_EVERY)


def _is_free(address: Address) -> bool:
    """Whether an autopilot on this machine has let go of its port, as it does when it ends or reboots."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(address)
        except OSError:
            return False
    return True
