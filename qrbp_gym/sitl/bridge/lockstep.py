"""What serving any autopilot in lockstep takes: a socket, and a count of what came."""

import abc
import errno
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import ClassVar, Protocol

from qrbp_gym.errors import InputError
from qrbp_gym.vehicle.description import Vehicle

Address = tuple[str, int]

WAKE_EVERY = 0.1
GONE_AFTER = 2.0
"""Seconds of silence, after which an autopilot gives way to another."""


class Stepped(Protocol):
    """What a bridge needs of an `Aircraft`."""

    vehicle: Vehicle
    seed: int
    time: float

    @property
    def wrecked(self) -> bool: ...

    def step(self, seconds: float, throttles: Sequence[float]) -> list[float]: ...

    def restart(self) -> None: ...


class Bridge(abc.ABC):
    """`tell` gets a line for the user at each event. `dropped` counts, by kind, the packets that changed nothing."""

    AUTOPILOT: ClassVar[str]
    PORT: ClassVar[int]
    HOW_TO_START: ClassVar[str]
    """With `host` and `port` to fill in."""
    _TRANSPORT: ClassVar[socket.SocketKind]

    def __init__(self, aircraft: Stepped, host: str, port: int, tell: Callable[[str], None]) -> None:
        self.aircraft, self._tell = aircraft, tell
        self.frames = self.resends = self.restarts = 0
        self.dropped: Counter[str] = Counter()
        self._socket = _bound(self._TRANSPORT, host, port)
        self.address: Address = self._socket.getsockname()
        self._heard = time.monotonic()

    @property
    def silence(self) -> float:
        """Seconds since the autopilot was last heard."""
        return time.monotonic() - self._heard

    @abc.abstractmethod
    def serve(self) -> bool:
        """Take one frame, or wait a moment for none. Returns whether there was one."""

    def close(self) -> None:
        self._socket.close()

    def _greet(self, sender: Address) -> None:
        self._tell("An autopilot has connected from {}:{}.".format(*sender))

    def _restart(self) -> None:
        self.restarts += 1
        self._tell(f"The autopilot has started afresh after {self.aircraft.time:.1f} s, and so has the vehicle.")
        self.aircraft.restart()

    def _drop(self, kind: str, sender: Address) -> None:
        if not self.dropped[kind]:
            self._tell(f"Dropped a packet from {sender[0]}:{sender[1]} ({kind.replace('_', ' ')}). More are counted.")
        self.dropped[kind] += 1


def _bound(transport: socket.SocketKind, host: str, port: int) -> socket.socket:
    try:
        # To a socket, no name means every address.
        socket.inet_aton(host := "127.0.0.1" if host == "localhost" else host)
    except (OSError, ValueError):
        raise InputError(f"--host should be an IPv4 address of this machine, such as 127.0.0.1, not {host!r}") from None
    try:
        if transport == socket.SOCK_STREAM:
            return socket.create_server((host, port))
        listener = socket.socket(socket.AF_INET, transport)
        try:
            listener.bind((host, port))
        except OSError:
            listener.close()
            raise
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} of {host} is in use: stop what holds it, or give another --port") from None
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None
    return listener
