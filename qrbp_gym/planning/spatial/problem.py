"""What one solve is given: its ends, its waypoints, its surroundings and its limits."""

from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning import shapes
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import Fault
from qrbp_gym.planning.plan import PLAN_STEP
from qrbp_gym.plant.model import Model

# The columns of a track: a flight's table of values against time.
PLACE, ANGLES, THRUST = slice(0, 3), slice(3, 6), 6
PITCH, HEADING = 4, 5
_CLEARANCE_TOLERANCE, _LEVEL_TOLERANCE, _GOAL_TOLERANCE = 0.01, 0.05, 0.05
_ROWS_A_GLANCE = 20


@dataclass(frozen=True, eq=False)
class End:
    """A track's columns, and their rates. NaN is free. Unless `settled`, pitch and thrust are only preferred."""

    values: Array
    rates: Array
    settled: bool = True


@dataclass(frozen=True, eq=False)
class SpatialProblem:
    model: Model
    envelope: Envelope
    start: End
    goal: End
    waypoints: Array
    """One row each: its place and its radius."""
    solids: Array
    margin: float
    floor: float
    ceiling: float
    saves_energy: bool
    grace: float = 0.0
    """The first seconds, in which a start that is past a limit may stay past it."""

    def room(self, points: Array) -> Array:
        """From each point to the nearest margin, floor or ceiling."""
        clear = shapes.distances(self.solids, points[:, None]).min(axis=1, initial=np.inf) - self.margin
        return np.asarray(np.min([clear, points[:, 2] - self.floor, self.ceiling - points[:, 2]], axis=0))

    def intrusion(self, positions: Array) -> Fault | None:
        """Where a flight cuts deepest into a margin, or else passes the floor or the ceiling."""
        first = min(round(self.grace / PLAN_STEP), len(positions) - 1)
        depths, nearest = intrusions(self.solids, self.margin, positions)
        if depths[first:].max() > _CLEARANCE_TOLERANCE:
            row = first + int(depths[first:].argmax())
            return Fault(row * PLAN_STEP, f"it cannot turn or stop in time to keep clear of obstacles[{nearest[row]}]")
        for name, beyond in (
            ("floor", self.floor - positions[first:, 2]),
            ("ceiling", positions[first:, 2] - self.ceiling),
        ):
            if beyond.max() > _LEVEL_TOLERANCE:
                return Fault((first + int(beyond.argmax())) * PLAN_STEP, f"it cannot keep from passing the {name}")
        return None

    def miss(self, positions: Array, last_velocity: Array) -> Fault | None:
        """The first waypoint that a flight does not pass in its turn, or else the goal."""
        if len(passed := passing_rows(self.waypoints, positions)) < len(self.waypoints):
            nearest = np.linalg.norm(positions - self.waypoints[len(passed), :3], axis=1).argmin()
            return Fault(int(nearest) * PLAN_STEP, f"it cannot turn tightly enough to pass waypoints[{len(passed)}]")
        misses = np.append(positions[-1] - self.goal.values[PLACE], last_velocity - self.goal.rates[PLACE])
        if np.nanmax(np.abs(misses)) > _GOAL_TOLERANCE:
            return Fault((len(positions) - 1) * PLAN_STEP, "it cannot turn or change speed in time to meet the goal")
        return None


def passing_rows(waypoints: Array, positions: Array) -> list[int]:
    """Where each waypoint is first reached after the one before, for as many as are."""
    rows = [0]
    for *place, radius in waypoints:
        within = np.linalg.norm(positions[rows[-1] :] - place, axis=1) <= radius
        if not within.any():
            break
        rows.append(rows[-1] + int(within.argmax()))
    return rows[1:]


def intrusions(solids: Array, margin: float, positions: Array) -> tuple[Array, Array]:
    """For each row, how far it lies inside a margin, and whose. Only what a glance finds near is measured."""
    depths, nearest = np.zeros(len(positions)), np.zeros(len(positions), dtype=int)
    rows = np.minimum(
        np.arange(0, len(positions), _ROWS_A_GLANCE)[:, None] + np.arange(_ROWS_A_GLANCE), len(positions) - 1
    )
    reach = np.linalg.norm(positions[rows] - positions[rows[:, :1]], axis=2).max(axis=1, keepdims=True)
    for glance, solid in zip(
        *np.nonzero(shapes.distances(solids, positions[rows[:, :1]]) < margin + reach), strict=True
    ):
        depth = margin - shapes.distances(solids[solid], positions[rows[glance]])
        deeper = depth > depths[rows[glance]]
        depths[rows[glance, deeper]], nearest[rows[glance, deeper]] = depth[deeper], solid
    return depths, nearest
