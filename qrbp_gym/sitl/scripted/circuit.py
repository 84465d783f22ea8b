"""The mission that `qrbp sitl fly` flies: a hover, then a square sized to the vehicle's turns, then a landing."""

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.sitl.tuning.gain_design import ThrustCurve, TurnLimits
from qrbp_gym.sitl.tuning.performance import performance_of
from qrbp_gym.vehicle.description import Vehicle

ALTITUDE, SETTLING_SECONDS, HOVER_SECONDS = 30.0, 5.0, 20.0
HOME = (47.0, 8.0)
"""Latitude and longitude, at sea level. Any place would do."""

_SIDE_IN_RADII, _SHORTEST_SIDE, _CLIMB = 4.5, 200.0, 10.0
# ArduPilot's own figure.
_METRES_A_DEGREE = 111_318.845


def waypoints(vehicle: Vehicle) -> Array:
    """In our world, one a row. A vehicle that cannot fly on wings has none: it only hovers."""
    performance = performance_of(vehicle)
    if performance.wingborne is None:
        return np.empty((0, 3))
    radius = TurnLimits.of(performance.wingborne, ThrustCurve.of(performance)).radius
    side = max(round(_SIDE_IN_RADII * radius, -1), _SHORTEST_SIDE)
    return np.array([[side, 0, ALTITUDE], [side, side, ALTITUDE + _CLIMB], [0, side, ALTITUDE]])


def path(vehicle: Vehicle) -> Array:
    """From the ground to the ground."""
    above = [0, 0, ALTITUDE]
    return np.vstack([np.zeros(3), above, waypoints(vehicle), above, np.zeros(3)])


def on_the_globe(point: Array) -> tuple[int, int]:
    """Latitude and longitude in MAVLink's 1e-7 degrees. Our x is north, and y west."""
    north, east = point[0] / _METRES_A_DEGREE, -point[1] / (_METRES_A_DEGREE * np.cos(np.radians(HOME[0])))
    return round(1e7 * (HOME[0] + north)), round(1e7 * (HOME[1] + east))
