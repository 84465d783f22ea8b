"""A reading of the aircraft's, as PX4's inertial unit, compass, barometer, pitot tube and GPS give it."""

import math
import random
from collections.abc import Sequence

from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.px4.protocol import HIL_GPS, HIL_SENSOR, packed

RATE = 200
"""Frames a second."""
EARTH_RADIUS = 6_371_000.0

# Frames between readings of the compass, the barometer and the pitot tube; and between fixes.
_SLOW_EVERY, _FIX_EVERY = 4, 20
_INERTIAL, _ALL = 0x3F, 0x1FFF
# The World Magnetic Model 2020 at home, in mid-2024, in gauss. PX4 checks the compass against its own table of it.
_DECLINATION, _INCLINATION, _STRENGTH = math.radians(3.25), math.radians(62.72), 0.4808
_LEVEL = _STRENGTH * math.cos(_INCLINATION)
_FIELD = _LEVEL * math.cos(_DECLINATION), -_LEVEL * math.sin(_DECLINATION), -_STRENGTH * math.sin(_INCLINATION)
# PX4 takes a sensor that never changes for a dead one, so each has this much noise on top of the conditions'.
_FORCE, _RATE, _GAUSS, _PASCALS, _PITOT_PASCALS = 0.01, 0.001, 0.0005, 0.3, 0.03
# cm of stated accuracy, a 3D fix, and its satellites.
_ACCURACY, _FIX, _SATELLITES = 10, 3, 16
# PX4 counts in 16 bits, of 16 g and of 2,000°/s.
_MOST_FORCE, _MOST_RATE, _MOST_SPEED = 156.0, 34.0, 180.0


class Sensors:
    """PX4's body is the hovering one: its (x, y, z) is our (−z, −y, −x). Its world is north, east and down."""

    def __init__(self, air_density: float, seed: int) -> None:
        self._ground, self._noise, self._count = site.elevation(air_density), random.Random(seed).gauss, 0

    def messages(self, microseconds: int, reading: Sequence[float]) -> bytes:
        noise, count = self._noise, self._count
        self._count += 1
        force = [_within(noise(-each, _FORCE), _MOST_FORCE) for each in reading[15:12:-1]]
        rates = [_within(noise(-each, _RATE), _MOST_RATE) for each in reading[12:9:-1]]
        slow = (*[0.0] * 7, _INERTIAL) if count % _SLOW_EVERY else (*self._compass(reading), *self._air(reading), _ALL)
        inertial = packed(HIL_SENSOR, count, microseconds, *force, *rates, *slow)
        # After the message that sets PX4's clock, since PX4 stamps a fix as it comes.
        return inertial if count % _FIX_EVERY else inertial + packed(HIL_GPS, count, microseconds, *self._fix(reading))

    def _compass(self, reading: Sequence[float]) -> list[float]:
        w, *axis = reading[6:10]
        once = _cross(_FIELD, axis)
        body = [field + 2 * (w * a + b) for field, a, b in zip(_FIELD, once, _cross(once, axis), strict=True)]
        return [self._noise(-each, _GAUSS) for each in reversed(body)]

    def _air(self, reading: Sequence[float]) -> tuple[float, ...]:
        """The static and the dynamic pressure in hPa, the altitude, and the temperature."""
        pressure, temperature = site.standard_air(altitude := self._ground + reading[2])
        dynamic = self._noise(site.SEA_LEVEL_DENSITY / 2 * reading[16] ** 2, _PITOT_PASCALS)
        return self._noise(pressure, _PASCALS) / 100, dynamic / 100, altitude, temperature

    def _fix(self, reading: Sequence[float]) -> tuple[int, ...]:
        """In 1e-7 degrees, mm, cm/s and hundredths of a degree."""
        north, west, up = (round(100 * _within(each, _MOST_SPEED)) for each in reading[3:6])
        course = round(100 * math.degrees(math.atan2(-west, north))) % 36_000
        place = *site.on_the_globe(reading, EARTH_RADIUS), round(1000 * (self._ground + reading[2]))
        motion = round(math.hypot(north, west)), north, -west, -up, course
        return *place, _ACCURACY, _ACCURACY, *motion, _FIX, _SATELLITES


def _cross(a: Sequence[float], b: Sequence[float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _within(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value
