"""Where on Earth an autopilot is told that it flies, and the standard atmosphere there (ISO 2533)."""

import math
from collections.abc import Sequence

from qrbp_gym.aliases import Array

HOME = (47.0, 8.0)
"""Latitude and longitude."""
SEA_LEVEL_DENSITY = 1.225

_PRESSURE, _TEMPERATURE, _LAPSE, _EXPONENT = 101_325.0, 288.15, 0.0065, 5.25588
_PARALLEL = math.cos(math.radians(HOME[0]))


def elevation(air_density: float) -> float:
    """Of the ground: where the standard air is as dense as the vehicle's, so that both airspeeds come out right."""
    return float(_TEMPERATURE / _LAPSE * (1 - (air_density / SEA_LEVEL_DENSITY) ** (1 / (_EXPONENT - 1))))


def standard_air(altitude: float) -> tuple[float, float]:
    """The pressure in Pa and the temperature in °C."""
    ratio = max(1 - _LAPSE * altitude / _TEMPERATURE, 0.1)
    return _PRESSURE * ratio**_EXPONENT, _TEMPERATURE * ratio - 273.15


def equivalent(air_density: float) -> float:
    """The equivalent airspeed over the true one."""
    return math.sqrt(air_density / SEA_LEVEL_DENSITY)


def on_the_globe(point: Array | Sequence[float], earth_radius: float) -> tuple[int, int]:
    """Latitude and longitude in MAVLink's 1e-7 degrees, on an autopilot's own sphere. Our x is north, and y west."""
    north, east = point[0] / earth_radius, -point[1] / (earth_radius * _PARALLEL)
    return round(1e7 * (HOME[0] + math.degrees(north))), round(1e7 * (HOME[1] + math.degrees(east)))
