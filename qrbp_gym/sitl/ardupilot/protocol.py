"""ArduPilot's JSON physics interface, as its libraries/SITL/SIM_JSON.cpp speaks it."""

import operator
import struct
from collections.abc import Sequence

from qrbp_gym.fitting.flight.recording import X_ORDER

FIRST_MOTOR_OUTPUT = 5
"""The servo output of ArduPilot's Motor 1. Motors 2 to 4 follow it."""
LOW_PULSE, HIGH_PULSE = 1000, 2000
"""Microseconds, for a stopped rotor and for its `max_speed`. The speed is linear between them."""

# Each size of packet, and the number that it begins with: 16 outputs, or 32.
_MAGIC = {40: 18458, 72: 29569}
_HEAD = struct.Struct(f"<HHI{2 * (FIRST_MOTOR_OUTPUT - 1)}x4H")
# ArduPilot does not keep time with frames of 0.1 s or more.
_SLOWEST_RATE, _FASTEST_RATE = 11, 10_000
_LONGEST_PULSE = 2500

# Whole billionths are written faster than decimals, and are as good JSON.
_SCALE, _NUMBER = 1e9, "%de-9"
_VECTOR = f"[{_NUMBER},{_NUMBER},{_NUMBER}]"
# Its parser finds each key by name and skips two characters, so there can be no spaces.
_SENSORS = (
    f'\n{{"timestamp":%.9f,"imu":{{"gyro":{_VECTOR},"accel_body":{_VECTOR}}},"position":{_VECTOR},'
    f'"quaternion":[{_NUMBER},{_VECTOR[1:]},"velocity":{_VECTOR},"airspeed":{_NUMBER},"no_time_sync":0'
).encode()
_BATTERY = f',"battery":{{"voltage":{_NUMBER},"current":{_NUMBER}}}}}\n'.encode()
_REPLIES = {17: _SENSORS + b"}\n", 19: _SENSORS + _BATTERY}
_ORDER = [*range(10, 16), 0, 1, 2, *range(6, 10), 3, 4, 5, 16, 17, 18]
_IN_ORDER = {size: operator.itemgetter(*_ORDER[:size]) for size in _REPLIES}
_FACTORS = [_SCALE * sign for sign in (*(1, -1, -1) * 3, 1, *(1, -1, -1) * 2, 1, 1, 1)]


class BadPacketError(Exception):
    """Its argument is the kind: short, foreign or absurd."""


def read_packet(packet: bytes) -> tuple[int, int, list[float]]:
    """The frame rate, the frame count, and the throttles of our rotors 1 to 4, before any limit."""
    if len(packet) < min(_MAGIC):
        raise BadPacketError("short")
    magic, rate, count, *pulses = _HEAD.unpack_from(packet)
    if _MAGIC.get(len(packet)) != magic:
        raise BadPacketError("foreign")
    if not _SLOWEST_RATE <= rate <= _FASTEST_RATE or max(pulses) > _LONGEST_PULSE:
        raise BadPacketError("absurd")
    return rate, count, [(pulses[motor] - LOW_PULSE) / (HIGH_PULSE - LOW_PULSE) for motor in X_ORDER]


def reply(time: float, reading: Sequence[float]) -> bytes:
    """From `Aircraft.step`. ArduPilot's world is north, east and down, and its body forward, right and down."""
    return _REPLIES[len(reading)] % (time, *map(operator.mul, _FACTORS, _IN_ORDER[len(reading)](reading)))
