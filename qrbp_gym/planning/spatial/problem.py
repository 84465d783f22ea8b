"""What one solve is given: its ends, its waypoints, its surroundings and its limits."""

from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning.airspace import GOAL_TOLERANCE, Airspace
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import Violation
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.plant.model import Model

# The columns of a track: a flight's table of values against time.
PLACE, ANGLES, THRUST = slice(0, 3), slice(3, 6), 6
PITCH, HEADING = 4, 5
_ROWS_A_SEARCH, _JOIN_TOLERANCE = 2000, 0.02


@dataclass(frozen=True, eq=False)
class Boundary:
    """A track's columns, and their rates. NaN is free. Unless `settled`, pitch and thrust are only preferred."""

    values: Array
    rates: Array
    settled: bool = True


@dataclass(frozen=True, eq=False)
class LegRules:
    """One row for the way to each waypoint, and one for that to the goal."""

    first: int
    """The first waypoint's index in the mission."""
    top_speeds: Array
    lines: Array
    """A point of the line that it keeps to, and that line's direction. Zeros leave it free."""


@dataclass(frozen=True, eq=False)
class SpatialProblem:
    model: Model
    envelope: Envelope
    start: Boundary
    goal: Boundary
    waypoints: Array
    """One row each: its place and its radius."""
    airspace: Airspace
    saves_energy: bool
    wind: Array
    legs: LegRules | None = None
    grace: float = 0.0
    """The first seconds, in which a start that is past a limit may stay past it."""

    @property
    def checks_joins(self) -> bool:
        """Plans from a mission's start without legs or wind stay as they were released."""
        return self.legs is not None or bool(self.wind.any()) or self.grace > 0

    def miss(self, positions: Array, last_velocity: Array) -> Violation | None:
        """The first waypoint that a flight does not pass in its turn, or else the goal."""
        if len(passed := passing_rows(self.waypoints, positions)) < len(self.waypoints):
            number = len(passed) + (self.legs.first if self.legs else 0)
            nearest = np.linalg.norm(positions - self.waypoints[len(passed), :3], axis=1).argmin()
            return Violation(int(nearest) * PLAN_STEP, f"it cannot turn tightly enough to pass waypoints[{number}]")
        misses = np.append(positions[-1] - self.goal.values[PLACE], last_velocity - self.goal.rates[PLACE])
        if np.nanmax(np.abs(misses)) > GOAL_TOLERANCE:
            return Violation(
                (len(positions) - 1) * PLAN_STEP, "it cannot turn or change speed in time to meet the goal"
            )
        return None

    def jump(self, series: Series) -> Violation | None:
        """In attitude or thrust, where the flight joins another."""
        for row, end in ((0, self.start), (len(series["thrust"]) - 1, self.goal)):
            there = np.append(series["euler_angles"][row], series["thrust"][row] / self.model.body.weight)
            misses = np.abs((there - end.values[3:] + np.pi) % (2 * np.pi) - np.pi)
            if self.checks_joins and end.settled and np.any(misses > _JOIN_TOLERANCE):
                return Violation(row * PLAN_STEP, "it cannot turn in time to join the flight before or after it")
        return None


def passing_rows(waypoints: Array, positions: Array) -> list[int]:
    """Where each waypoint is first reached after the one before, for as many as are."""
    rows = [0]
    for *place, radius in waypoints:
        for first in range(rows[-1], len(positions), _ROWS_A_SEARCH):
            within = np.linalg.norm(positions[first : first + _ROWS_A_SEARCH] - place, axis=1) <= radius
            if within.any():
                rows.append(first + int(within.argmax()))
                break
        else:
            break
    return rows[1:]
