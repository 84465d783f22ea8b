"""Where a plan may go, whichever planner makes it: clear of each margin, over the floor and under the ceiling."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning import shapes
from qrbp_gym.planning.inspection import Violation
from qrbp_gym.planning.mission import Goal, Mission, Start, solids
from qrbp_gym.planning.plan import PLAN_STEP
from qrbp_gym.vehicle.description import Vehicle

_CLEARANCE_TOLERANCE, _LEVEL_TOLERANCE, GOAL_TOLERANCE = 0.01, 0.05, 0.05
_BROAD_PHASE_ROWS = 20


@dataclass(frozen=True, eq=False)
class Airspace:
    """In the mission's frame."""

    solids: Array
    margin: float
    floor: float
    ceiling: float

    @classmethod
    def of(cls, mission: Mission, vehicle: Vehicle, *altitudes: float) -> Self:
        """With no floor given, the ground is an obstacle whose margin gives way to these altitudes."""
        margin = mission.margin_for(vehicle)
        floor = min([margin, *altitudes]) if mission.floor is None else mission.floor
        return cls(solids(mission), margin, floor, math.inf if mission.ceiling is None else mission.ceiling)

    def room(self, points: Array) -> Array:
        """From each point to the nearest margin, floor or ceiling."""
        clear = shapes.distances(self.solids, points[:, None]).min(axis=1, initial=np.inf) - self.margin
        return np.asarray(np.min([clear, points[:, 2] - self.floor, self.ceiling - points[:, 2]], axis=0))

    def intrusion(self, positions: Array, grace: float = 0.0) -> Violation | None:
        """Where a flight cuts deepest into a margin, or else passes the floor or the ceiling, after `grace` s."""
        first = min(round(grace / PLAN_STEP), len(positions) - 1)
        depths, nearest = intrusions(self.solids, self.margin, positions)
        if depths[first:].max() > _CLEARANCE_TOLERANCE:
            row = first + int(depths[first:].argmax())
            return Violation(
                row * PLAN_STEP, f"it cannot turn or stop in time to keep clear of obstacles[{nearest[row]}]"
            )
        for name, beyond in (
            ("floor", self.floor - positions[first:, 2]),
            ("ceiling", positions[first:, 2] - self.ceiling),
        ):
            if beyond.max() > _LEVEL_TOLERANCE:
                return Violation((first + int(beyond.argmax())) * PLAN_STEP, f"it cannot keep from passing the {name}")
        return None


def intrusions(solids: Array, margin: float, positions: Array) -> tuple[Array, Array]:
    """For each row, how far it lies inside a margin, and whose. Only what a broad phase finds near is measured."""
    depths, nearest = np.zeros(len(positions)), np.zeros(len(positions), dtype=int)
    rows = np.minimum(
        np.arange(0, len(positions), _BROAD_PHASE_ROWS)[:, None] + np.arange(_BROAD_PHASE_ROWS), len(positions) - 1
    )
    reach = np.linalg.norm(positions[rows] - positions[rows[:, :1]], axis=2).max(axis=1, keepdims=True)
    for block, solid in zip(
        *np.nonzero(shapes.distances(solids, positions[rows[:, :1]]) < margin + reach), strict=True
    ):
        depth = margin - shapes.distances(solids[solid], positions[rows[block]])
        deeper = depth > depths[rows[block]]
        depths[rows[block, deeper]], nearest[rows[block, deeper]] = depth[deeper], solid
    return depths, nearest


def check_clear(mission: Mission, label: str, end: Start | Goal, vehicle: Vehicle) -> None:
    if end.altitude < (standing := vehicle.frame.tail_length):
        raise PlanningError(
            f"the {label} is in the ground: altitudes are of the centre of mass, which stands at {standing:g} m. "
            "To take off or land, give altitude 0 and no speed; or use [round_trip]"
        )
    place = np.array([math.nan if end.x is None else end.x, getattr(end, "y", None) or 0, end.altitude])
    check_place(mission, f"the {label}", place, vehicle)


def check_place(mission: Mission, label: str, place: Array, vehicle: Vehicle, radius: float = 0.0) -> None:
    """Somewhere within `radius` of this place, in the mission's frame, must be open to the plan."""
    if mission.floor is not None and place[2] + radius < mission.floor:
        raise PlanningError(f"{label} is below the floor")
    if mission.ceiling is not None and place[2] - radius > mission.ceiling:
        raise PlanningError(f"{label} is above the ceiling")
    margin, distances = mission.margin_for(vehicle), shapes.distances(solids(mission), place)
    for index in np.flatnonzero(distances + radius < margin) if np.isfinite(place).all() else ():
        where, obstacle = (
            "inside" if distances[index] < 0 else f"within the {margin:g} m margin of",
            mission.obstacles[index],
        )
        centre = ", ".join(f"{value:g}" for value in (obstacle.x, obstacle.y, obstacle.altitude) if value is not None)
        raise PlanningError(f"{label} is {where} obstacles[{index}], at ({centre})")


def trail(links: Mapping[int, int] | Array, node: int) -> list[int]:
    """The nodes of a shortest path, by the links that a search left. A negative link ends it."""
    nodes = [node]
    while links[nodes[-1]] >= 0:
        nodes.append(links[nodes[-1]])
    return nodes
