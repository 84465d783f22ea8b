"""Serving PX4 in lockstep. Here the simulator leads: it sends a frame, and steps when PX4 has answered."""

import contextlib
import select
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from qrbp_gym.sitl.bridge.lockstep import GONE_AFTER, WAKE_EVERY, Address, Bridge, Stepped
from qrbp_gym.sitl.px4.protocol import Reader
from qrbp_gym.sitl.px4.sensors import RATE, Sensors

# Seconds of the clock: after which a frame is given up for lost; and that PX4 may take to start.
_LOST_AFTER, _STARTS_WITHIN = 1.0, 15.0
_MOST_WAITING, _BUFFER = 8, 4096


@dataclass
class _Client:
    socket: socket.socket
    address: Address
    reader: Reader = field(default_factory=Reader)
    in_lockstep: bool = False
    """PX4 starts on the simulator's clock, so its first frames are sent without an answer."""


class Px4Bridge(Bridge):
    """`throttles` is PX4's latest answer. `resends` counts the frames that it never answered, once it had begun to."""

    AUTOPILOT, PORT, _TRANSPORT = "px4", 4560, socket.SOCK_STREAM
    HOW_TO_START = "Start one with PX4_SYS_AUTOSTART=1045 px4. Its instance N calls on port 4560 + N."

    def __init__(self, aircraft: Stepped, host: str, port: int, tell: Callable[[str], None]) -> None:
        super().__init__(aircraft, host, port, tell)
        self._socket.setblocking(False)
        self._client: _Client | None = None
        self._waiting: list[_Client] = []
        self._has_flown = False
        self._begin()

    def serve(self) -> bool:
        if not self.await_answer() or (client := self._client) is None:
            return False
        reading = self.aircraft.step(1 / RATE, self.throttles)
        self._stamps.append(round(1e6 * self.aircraft.time))
        self._due, self._sent, self.frames = False, time.monotonic(), self.frames + 1
        try:
            client.socket.sendall(self._sensors.messages(self._stamps[-1], reading))
        except OSError:  # it has gone, or has long stopped reading
            self._hang_up()
        return client.in_lockstep

    def await_answer(self) -> bool:
        """For a moment at most. Returns whether the next frame is due."""
        if self._due:
            return True
        client = self._client
        patience = _LOST_AFTER if client is None or client.in_lockstep else 1 / RATE
        left = WAKE_EVERY if client is None else min(max(self._sent + patience - time.monotonic(), 0), WAKE_EVERY)
        ready = select.select([self._socket] if client is None else [self._socket, client.socket], [], [], left)[0]
        if client is not None and client.socket in ready:
            self._receive(client)
        if self._socket in ready:
            self._accept()
        if self._waiting and self._is_vacant():
            self._promote()
        elif self._client is not None and not self._due and time.monotonic() - self._sent >= patience:
            self._due, self.resends = True, self.resends + self._client.in_lockstep
        return self._due

    def close(self) -> None:
        for client in filter(None, (self._client, *self._waiting)):
            client.socket.close()
        super().close()

    def _begin(self) -> None:
        self._sensors = Sensors(self.aircraft.vehicle.air_density, self.aircraft.seed)
        self.throttles, self._due, self._sent = [0.0] * 4, False, 0.0
        # Of the frames since the last one that was answered.
        self._stamps: list[int] = []

    def _receive(self, client: _Client) -> None:
        try:
            data = client.socket.recv(_BUFFER)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            if client.reader.is_midway:
                self._drop("short", client.address)
            self._hang_up()
            return
        for found in client.reader.read(data):
            if isinstance(found, str):
                self._drop(found, client.address)
                continue
            self.throttles, self._heard = found.throttles, time.monotonic()
            client.in_lockstep = self._has_flown = True
            # To step on a late answer would leave the vehicle a frame ahead for good.
            if found.microseconds not in self._stamps[:-1]:
                self._due, self._stamps = True, []

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client = _Client(*self._socket.accept())
            self._waiting.append(client)
            client.socket.setblocking(False)
            client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not self._is_vacant():  # it is kept waiting, since PX4 never calls twice
                self._drop("second_autopilot", client.address)
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.pop(0).socket.close()

    def _is_vacant(self) -> bool:
        if (client := self._client) is None:
            return True
        return self.silence > (_STARTS_WITHIN if client.reader.has_spoken and not client.in_lockstep else GONE_AFTER)

    def _promote(self) -> None:
        client = self._waiting.pop(0)
        if self._client is not None and _has_left(client.socket):
            client.socket.close()
            return
        self._hang_up()
        if self._has_flown:
            self._restart()
        else:
            self._greet(client.address)
            if self.aircraft.time:  # for a caller that never answered
                self.aircraft.restart()
        self._begin()
        self._client, self._has_flown, self._heard = client, False, time.monotonic()

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.socket.close()
        self._client, self._due = None, False


def _has_left(waiting: socket.socket) -> bool:
    """What it sent before its turn answers no frame, and is thrown away."""
    try:
        for _ in range(_BUFFER):
            if not waiting.recv(_BUFFER):
                return True
    except BlockingIOError:
        return False
    except OSError:
        return True
    return False
