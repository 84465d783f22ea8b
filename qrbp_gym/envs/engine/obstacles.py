"""Finding the obstacles nearest to each vehicle."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.envs.engine.reference import ReferenceTrajectory
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE, NEAREST_OBSTACLES
from qrbp_gym.planning import shapes
from qrbp_gym.planning.mission import Mission, has_shapes, solids


class Obstacles:
    """Cylinders alone are seen as circles in the mission's plane. Among other shapes, each is seen as a vector."""

    def __init__(self, program: Program, missions: Sequence[Mission], trajectory: ReferenceTrajectory) -> None:
        self._program, self._trajectory, self._solid = program, trajectory, any(map(has_shapes, missions))
        self._table = np.vstack([solids(each) if self._solid else each.obstacle_table() for each in missions])
        self._most = max(len(each.obstacles) for each in missions)
        # Each is the distance to a surface; then that circle's x, altitude and radius, or that solid's row.
        count, self._size = min(NEAREST_OBSTACLES, self._most), 2 if self._solid else 4
        self._nearest = [program.state(f"obstacle_{rank}", self._size) for rank in range(count)]
        self.distance = self._nearest[0][0] if count else ca.SX(LARGEST_VALUE)

    def scan(self, position: Expr) -> None:
        if not self._nearest:
            return
        program, place = self._program, self._in_mission(position)
        program.assign(*((slot, ca.vertcat(LARGEST_VALUE, ca.DM.zeros(self._size - 1))) for slot in self._nearest))
        with program.repeat(self._most) as turn:
            first, count = ca.vertsplit(self._trajectory.obstacles)
            row = first + turn
            entry = program.lookup("obstacles", self._table, row, alike=not self._trajectory.several)
            if self._solid:
                carried = ca.vertcat(shapes.distance(entry, place, ca), row)
            else:
                carried = ca.vertcat(ca.norm_2(entry[:2] - place[[0, 2]]) - entry[2], entry)
            carried[0] = ca.if_else(turn < count, carried[0], LARGEST_VALUE) if self._trajectory.several else carried[0]
            updates = []
            for slot in self._nearest:
                closer = carried[0] < slot[0]
                updates.append((slot, ca.if_else(closer, carried, slot)))
                carried = ca.if_else(closer, slot, carried)
            program.assign(*updates)

    def seen_from(self, position: Expr) -> Expr:
        """Three numbers for each; zeros where there are fewer."""
        place = self._in_mission(position)
        if self._solid:
            seen = self.surfaces_from(position)
        else:
            seen = [_if_any(slot, ca.vertcat(slot[1:3] - place[[0, 2]], slot[3])) for slot in self._nearest]
        return ca.vertcat(*seen, ca.SX.zeros(3 * (NEAREST_OBSTACLES - len(seen))))

    def surfaces_from(self, position: Expr) -> list[Expr]:
        """The way to the nearest point of each, in the world."""
        point, ways = ca.SX.sym("point", 3), []
        for slot in self._nearest:
            if self._solid:
                solid = self._program.lookup("obstacles", self._table, slot[1])
            else:
                solid = ca.vertcat(slot[1], 0, slot[2], 0, shapes.ENDLESS, 0, 0, slot[3])
            distance = shapes.distance(solid, self._in_mission(point), ca)
            ways.append(_if_any(slot, ca.substitute(-distance * ca.gradient(distance, point), point, position)))
        return ways

    def _in_mission(self, position: Expr) -> Expr:
        return self._trajectory.to_world.T @ position


def _if_any(slot: Expr, seen: Expr) -> Expr:
    return ca.if_else(slot[0] < LARGEST_VALUE, seen, 0)
