"""PX4's simulator protocol: MAVLink over TCP, as its SimulatorMavlink.cpp speaks it.

It is three messages. They are packed here so that the bridge needs no extra, and costs less than PX4 does.
"""

import binascii
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from qrbp_gym.fitting.flight.recording import X_ORDER


@dataclass(frozen=True)
class Message:
    """Of `common.xml`. The fields are in the order of the wire, and `seed` is what it calls CRC_EXTRA."""

    number: int
    seed: int
    fields: struct.Struct


HIL_SENSOR = Message(107, 108, struct.Struct("<Q13fI"))
HIL_GPS = Message(113, 124, struct.Struct("<Q3i3H3hH2B"))
HIL_ACTUATOR_CONTROLS = Message(93, 47, struct.Struct("<QQ16fB"))
# PX4 also sends HEARTBEAT and COMMAND_LONG, as it connects.
_SEEDS = {HIL_ACTUATOR_CONTROLS.number: HIL_ACTUATOR_CONTROLS.seed, 0: 50, 76: 152}

_VERSION_1, _VERSION_2 = 0xFE, 0xFD
_SIGNATURE, _ARMED, _SIMULATOR = 13, 128, (1, 51)
_REFLECTED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# An output is -1 to 1 at the most.
_LARGEST_CONTROL = 1.5


@dataclass(frozen=True)
class Controls:
    microseconds: int
    throttles: list[float]
    """Of our rotors 1 to 4."""


def packed(message: Message, sequence: int, *values: float) -> bytes:
    head = bytes((message.fields.size, 0, 0, sequence % 256, *_SIMULATOR, message.number, 0, 0))
    body = head + message.fields.pack(*values)
    return bytes((_VERSION_2,)) + body + _checksum(body, message.seed)


class Reader:
    """Finds the messages in a stream, however it is cut up and whatever lies between them."""

    def __init__(self) -> None:
        self._buffer, self._lost, self.has_spoken = b"", False, False

    @property
    def is_midway(self) -> bool:
        return bool(self._buffer)

    def read(self, data: bytes) -> Iterator[Controls | str]:
        """A word is the kind of something dropped: foreign, once for each stretch of it, or absurd."""
        buffer, at = self._buffer + data, 0
        while at < len(buffer) and (found := _frame_at(buffer, at)) is not None:
            number, payload, at = found
            if number is None:
                if not self._lost:
                    yield "foreign"
            elif number == HIL_ACTUATOR_CONTROLS.number:
                yield _controls(payload)
            self._lost = number is None
            self.has_spoken |= not self._lost
        self._buffer = buffer[at:]


def _frame_at(buffer: bytes, at: int) -> tuple[int | None, bytes, int] | None:
    """The message's number, its payload, and where to look next. None where it has not all come."""
    nothing = None, b"", at + 1
    if (version := buffer[at]) not in (_VERSION_1, _VERSION_2):
        return nothing
    if (start := at + (10 if version == _VERSION_2 else 6)) > len(buffer):
        return None
    number = int.from_bytes(buffer[at + (7 if version == _VERSION_2 else 5) : start], "little")
    # Waiting for the end of what is no message of PX4's would hold up the real one behind it.
    if number not in _SEEDS or buffer[at + 1] > HIL_ACTUATOR_CONTROLS.fields.size:
        return nothing
    end = start + buffer[at + 1]
    if (after := end + 2 + _SIGNATURE * (version == _VERSION_2 and buffer[at + 2] & 1)) > len(buffer):
        return None
    if buffer[end : end + 2] != _checksum(buffer[at + 1 : end], _SEEDS[number]):
        return nothing
    return number, buffer[start:end], after


def _controls(payload: bytes) -> Controls | str:
    fields = HIL_ACTUATOR_CONTROLS.fields
    microseconds, _, *controls, mode = fields.unpack(payload.ljust(fields.size, b"\0"))  # zeros at the end are cut
    if not all(abs(each) <= _LARGEST_CONTROL for each in controls[:4]):
        return "absurd"
    return Controls(microseconds, [controls[motor] if mode & _ARMED else 0.0 for motor in X_ORDER])


def _checksum(body: bytes, seed: int) -> bytes:
    """CRC-16/MCRF4XX, which is the standard library's CRC-CCITT with every byte reflected."""
    crc = binascii.crc_hqx((body + bytes((seed,))).translate(_REFLECTED), 0xFFFF)
    return crc.to_bytes(2, "big").translate(_REFLECTED)
