"""The missions whose plans `Track-v2` draws from. Each follows from its number, and is sized to the vehicle."""

import math
import random
from collections.abc import Callable
from typing import Any

from qrbp_gym.planning.mission import Mission
from qrbp_gym.plant.airframe import GRAVITY

# In units of the cruising speed, and of its square over gravity: 13 m/s and 17 m for crc-20-v2.
_ALTITUDE = 4.0
Draw = Callable[[float, float], float]
Leg = dict[str, float]


def _hover(draw: Draw) -> Leg:
    length, bearing = draw(0.05, 0.6), draw(-math.pi, math.pi)
    slow = {"speed": length * draw(0.4, 0.7) + 0.04}
    return {"length": length, "bearing": bearing, "turn": draw(-1, 1), "rise": draw(-0.4, 0.6) * length, **slow}


def _outbound(draw: Draw) -> Leg:
    turn = draw(-0.5, 0.5)
    return {"last": draw(0.95, 1.15), "length": draw(2.2, 4), "bearing": 0.7 * turn, "turn": turn, "rise": draw(0, 0.6)}


def _inbound(draw: Draw) -> Leg:
    bearing = draw(-0.12, 0.12)
    path = {"length": draw(2.6, 4.2), "bearing": bearing, "turn": 2 * bearing, "rise": draw(-0.1, 0.4)}
    return {"first": draw(0.95, 1.1), **path}


def _on_the_wing(draw: Draw, length: float, turn: float, slope: float) -> Leg:
    speeds = {"first": draw(0.95, 1.15), "last": draw(0.95, 1.15)}
    return speeds | {"length": length, "bearing": turn / 2, "turn": turn, "rise": slope * length}


def _climb(draw: Draw) -> Leg:
    return _on_the_wing(draw, draw(3.5, 5.5), draw(-0.1, 0.1), draw(0.1, 0.35))


def _dive(draw: Draw) -> Leg:
    return _on_the_wing(draw, draw(3.5, 5.5), draw(-0.1, 0.1), -draw(0.06, 0.16))


def _turn(draw: Draw) -> Leg:
    turn = math.copysign(draw(0.5, 1.4), draw(-1, 1))
    return _on_the_wing(draw, 4.2 + 2.6 * abs(turn), turn, draw(-0.03, 0.06))


KINDS = {"hover": _hover, "outbound": _outbound, "inbound": _inbound, "climb": _climb, "dive": _dive, "turn": _turn}


def track_mission(number: int, cruise_speed: float) -> Mission:
    """The kinds take turns. Python's own generator gives the same numbers on every machine and in every version."""
    generator, kind = random.Random(number), [*KINDS][number % len(KINDS)]

    def draw(low: float, high: float) -> float:
        return low + (high - low) * generator.random()

    leg, unit = KINDS[kind](draw), cruise_speed**2 / GRAVITY
    altitude = 10 + unit * _ALTITUDE * draw(0.3, 0.8)
    goal: dict[str, Any] = {
        "x": unit * leg["length"] * math.cos(leg["bearing"]),
        "y": unit * leg["length"] * math.sin(leg["bearing"]),
        "altitude": altitude + unit * leg["rise"],
        "heading": leg["turn"],
        "forward_speed": cruise_speed * leg.get("last", 0),
        "climb_rate": 0,
    }
    content: dict[str, Any] = {
        "start": {"altitude": altitude, "forward_speed": cruise_speed * leg.get("first", 0), "climb_rate": 0},
        "goal": goal,
        "limits": {"speed": cruise_speed * leg["speed"]} if "speed" in leg else {},
        "gains": {"omega_n": 1.5},
    }
    return Mission(name=f"track-{kind}-{number}", heading=draw(-math.pi, math.pi), **content)
