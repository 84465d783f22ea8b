"""What `qrbp sitl fly` has an autopilot fly: a hover, then our circuit or a user's waypoints, then a landing."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.planning.formats import stations
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.tuning.gain_design import ThrustCurve, TurnLimits
from qrbp_gym.sitl.tuning.performance import Performance, performance_of
from qrbp_gym.vehicle.description import Vehicle

ALTITUDE, SETTLING_SECONDS, HOVER_SECONDS = 30.0, 5.0, 20.0
LONGEST = 7200.0
"""Seconds. It keeps a flight's log within a few hundred MB."""

_SIDE_IN_RADII, _SHORTEST_SIDE, _CLIMB = 4.5, 200.0, 10.0
# A leg that is steeper, or a run of legs that is shorter in m, is flown on the rotors.
_STEEPEST, _SHORTEST_RUN = 0.3, 100.0
# The slowest progress that is waited for in m/s, along and up or down; and seconds more for each change of flight.
_CRAWL, _CREEP, _TO_CHANGE = 3.0, 0.5, 60.0
# m within which a waypoint is above home; and beyond a waypoint's radius, within which it is still passed.
_OVERHEAD, _SLACK = 5.0, 2.0
_CORNER_IN_RADII = 1.5

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Waypoint:
    """`on_wings` and `airspeed`, an equivalent one, are of the way here. It is passed within `reach`."""

    point: Point
    on_wings: bool
    radius: float
    reach: float
    airspeed: float | None = None
    hold: float = 0.0


@dataclass(frozen=True)
class Route:
    """In our world. It begins with a hover at `altitude` above home."""

    altitude: float
    waypoints: tuple[Waypoint, ...]
    landing: Point = (0.0, 0.0, 0.0)

    @property
    def path(self) -> Array:
        """From the ground to the ground."""
        aloft = [(0.0, 0.0, self.altitude), *(each.point for each in self.waypoints)]
        return np.array([(0, 0, 0), *aloft, (*self.landing[:2], aloft[-1][2]), self.landing])

    @property
    def uses_wings(self) -> bool:
        return any(each.on_wings for each in self.waypoints)

    @property
    def patience(self) -> float:
        """Seconds after which the flight is given up."""
        legs, holds = np.diff(self.path, axis=0), [each.hold for each in self.waypoints if each.hold]
        changes = len(holds) + len([*itertools.groupby(each.on_wings for each in self.waypoints)]) + 1
        moving = np.hypot(*legs.T[:2]).sum() / _CRAWL + np.abs(legs[:, 2]).sum() / _CREEP
        return min(float(moving) + sum(holds) + _TO_CHANGE * changes, LONGEST)


def circuit(vehicle: Vehicle) -> Route:
    """A square sized to its turns. A vehicle that cannot fly on wings only hovers."""
    if (radius := _turn_radius(performance_of(vehicle))) is None:
        return Route(ALTITUDE, ())
    side = max(round(_SIDE_IN_RADII * radius, -1), _SHORTEST_SIDE)
    corners = (side, 0.0, ALTITUDE), (side, side, ALTITUDE + _CLIMB), (0.0, side, ALTITUDE)
    return Route(ALTITUDE, tuple(Waypoint(each, True, 0.0, _corner(radius)) for each in corners))


def read_route(path: PathLike, vehicle: Vehicle) -> Route:
    """Of a ground station's file, moved to our home. One that ends in the air lands there."""
    if Path(path).suffix.lower() not in (".plan", ".waypoints") and not stations.wrote(path):
        raise InputError(
            f"{path}: an autopilot flies a .plan or .waypoints file by itself, and this is not one. "
            "Any other scenario needs --policy or --controller"
        )
    found, performance = stations.read(path)["waypoints"], performance_of(vehicle)
    wings, radius = performance.wingborne, _turn_radius(performance) or 0.0
    points = [(each["x"], each["y"], each["altitude"]) for each in found]
    legs = np.diff([(0, 0, 0), *points], axis=0)
    runs, speeds = np.hypot(*legs.T[:2]), [each.get("speed", each.get("preferred_speed", math.inf)) for each in found]
    winged = (np.abs(legs[:, 2]) <= _STEEPEST * runs) & (np.array(speeds) > (wings.stall_speed if wings else math.inf))
    stretch = np.cumsum(~winged | np.array([False, *(each["hold"] > 0 for each in found[:-1])]))
    winged &= np.bincount(stretch, runs * winged)[stretch] >= _SHORTEST_RUN
    waypoints = []
    for each, point, on_wings in zip(found, points, winged.tolist(), strict=True):
        reach = max(each["radius"] + _SLACK, _corner(radius) * (on_wings and not each["hold"]))
        waypoints.append(Waypoint(point, on_wings, each["radius"], reach, hold=each["hold"]))
        if wings and on_wings and "speed" in each:
            speed = min(max(each["speed"], wings.descent.airspeed), wings.top_speed)
            waypoints[-1] = replace(waypoints[-1], airspeed=speed * site.equivalent(vehicle.air_density))
    # The script's own hover and landing stand for the first and the last, unless the file waits there.
    first = int(runs[0] <= _OVERHEAD and not found[0]["hold"])
    last = len(found) - (len(found) > first and not found[-1]["hold"] and _can_land_from(waypoints))
    route = Route(points[0][2], tuple(waypoints[first:last]), (*points[-1][:2], 0.0))
    pace = np.where(winged, wings.cruise.airspeed if wings else 1, _CRAWL)
    if (seconds := np.sum(runs / pace) + sum(each["hold"] for each in found)) > LONGEST:
        raise InputError(f"{path}: it would take some {seconds / 3600:.1f} hours, and the limit is {LONGEST / 3600:g}")
    return route


def _can_land_from(waypoints: list[Waypoint]) -> bool:
    """Whether the last leg is what an autopilot's landing flies anyway: level, and as the leg before it was flown."""
    before, last = waypoints[-2:] if len(waypoints) > 1 else waypoints * 2
    return before.point[2] == last.point[2] and before.on_wings == last.on_wings and not before.hold


def _corner(turn_radius: float) -> float:
    """An autopilot cuts corners by up to this much."""
    return max(_CORNER_IN_RADII * turn_radius, _SHORTEST_SIDE / 4)


def _turn_radius(performance: Performance) -> float | None:
    wings = performance.wingborne
    return None if wings is None else TurnLimits.of(wings, ThrustCurve.of(performance)).radius
