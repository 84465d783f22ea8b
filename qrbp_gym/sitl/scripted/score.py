"""Scoring a scripted flight from the truth, not from what the autopilot believed."""

import math
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.task.outcomes import CRASH, GOAL_DISTANCE, MISSED_GOAL, OUTCOMES, SUCCESS
from qrbp_gym.plant import rotations
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.route import Route
from qrbp_gym.sitl.tuning.performance import performance_of
from qrbp_gym.vehicle.description import Vehicle

HOVER_DISTANCE, HEADING_ERROR = 0.5, math.radians(10)
_OUT_SECONDS = 15.0


def score(log: FlightLog, events: FlightEvents, vehicle: Vehicle, route: Route, failure: str | None) -> dict[str, Any]:
    """Metres, seconds and radians; None for a part that was not flown. `failure` is why the script stopped short."""
    touchdown = _touchdown(log, events, vehicle)
    figures = {
        **_hover(log, events, route.altitude),
        **{f"transition_{way}": _heights(log, span) for way, span in transitions(events).items()},
        "waypoint_distances": _closest(log, events, route),
        "landing_error": None if touchdown is None else math.dist(log.position[touchdown, :2], route.landing[:2]),
        "resting_error": None if touchdown is None else math.dist(log.position[-1, :2], route.landing[:2]),
        "touchdown_speed": None if touchdown is None else float(np.linalg.norm(log.velocity[touchdown - 1])),
        "flight_time": None if touchdown is None else float(log.time[touchdown] - events.take_off),
    }
    faults = [failure] if failure else _faults(figures, events, route)
    outcome = OUTCOMES[CRASH if log.outcome == OUTCOMES[CRASH] else MISSED_GOAL if faults else SUCCESS]
    return {"outcome": outcome, "faults": faults, **figures}


def transitions(events: FlightEvents) -> dict[str, tuple[float, float] | None]:
    """When each is watched: out, until the first turn at the latest; back, until the descent to land."""
    out = back = None
    if events.departure is not None and events.forward is not None:
        out = events.departure, min(events.departure + _OUT_SECONDS, events.waypoints.get(1, math.inf))
    if events.back is not None:
        back = events.back, events.descent or math.inf
    return {"out": out, "back": back}


def _faults(figures: dict[str, Any], events: FlightEvents, route: Route) -> list[str]:
    landing, passes = figures["landing_error"], zip(route.waypoints, figures["waypoint_distances"], strict=True)
    missed = [
        f"{number} (by {distance:.0f} m)"
        for number, (each, distance) in enumerate(passes, start=1)
        if distance > each.reach or number not in events.waypoints
    ]
    held = {
        f"it strayed more than {HOVER_DISTANCE:g} m in the hover": figures["hover_error"] <= HOVER_DISTANCE,
        f"it turned more than {math.degrees(HEADING_ERROR):g}° in the hover": figures["heading_error"] <= HEADING_ERROR,
        "it did not fly both transitions": events.back is not None or not route.uses_wings,
        f"it did not pass every waypoint: it missed {', '.join(missed[:5])}": not missed,
        f"it did not land within {GOAL_DISTANCE:g} m": landing is not None and landing <= GOAL_DISTANCE,
    }
    return [fault for fault, good in held.items() if not good]


def _rows(log: FlightLog, start: float, end: float) -> slice:
    first, last = np.searchsorted(log.time, [start, end], side="right")
    return slice(first - 1, last)


def _closest(log: FlightLog, events: FlightEvents, route: Route) -> list[float]:
    """To each waypoint, from the time of the one before to that of the one after, as a route may cross itself."""
    found = []
    for number, each in enumerate(route.waypoints, start=1):
        start, end = events.waypoints.get(number - 1, events.departure or 0), events.waypoints.get(number + 1, math.inf)
        found.append(float(np.linalg.norm(log.position[_rows(log, start, end)] - each.point, axis=1).min()))
    return found


def _hover(log: FlightLog, events: FlightEvents, altitude: float) -> dict[str, float | None]:
    """Against the point straight above where it stood, and the heading that it stood with."""
    if events.take_off is None or events.hover is None or events.departure is None:
        return {"hover_error": None, "heading_error": None}
    stood, rows = int(np.searchsorted(log.time, events.take_off)), _rows(log, events.hover, events.departure)
    target = log.position[stood] + [0, 0, altitude]
    turned = _headings(log.attitude[rows]) - _headings(log.attitude[[stood]])
    return {
        "hover_error": float(np.linalg.norm(log.position[rows] - target, axis=1).max()),
        "heading_error": float(np.abs(np.angle(np.exp(1j * turned))).max()),
    }


def _headings(attitudes: Array) -> Array:
    return over_rows(lambda attitude: rotations.to_euler(rotations.matrix(attitude))[2], attitudes)


def _heights(log: FlightLog, span: tuple[float, float] | None) -> dict[str, float] | None:
    if span is None:
        return None
    heights = log.position[_rows(log, *span), 2]
    return {"height_gained": float(heights.max() - heights[0]), "height_lost": float(heights[0] - heights.min())}


def _touchdown(log: FlightLog, events: FlightEvents, vehicle: Vehicle) -> int | None:
    if events.departure is None or events.disarmed is None:
        return None
    body = performance_of(vehicle).model.body
    rigid = np.hstack([log.position, log.velocity, log.attitude])
    down = (over_rows(lambda state: ground.foot_height(body, state), rigid)[:, 0] < 0) & (log.time > events.departure)
    return int(np.argmax(down)) if down.any() else None
