"""Finding the obstacles nearest to each vehicle."""

import math

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE, NEAREST_OBSTACLES
from qrbp_gym.planning.mission import Mission


class Obstacles:
    def __init__(self, program: Program, mission: Mission) -> None:
        self._program, self._table = program, mission.obstacle_table()
        self._forward = program.constant([math.cos(mission.heading), math.sin(mission.heading), 0])
        # Each is the distance to a surface, then that obstacle's x, altitude and radius.
        count = min(NEAREST_OBSTACLES, len(self._table))
        self._nearest = [program.state(f"obstacle_{rank}", 4) for rank in range(count)]
        self.distance = self._nearest[0][0] if count else ca.SX(LARGEST_VALUE)

    def scan(self, position: Expr) -> None:
        if not self._nearest:
            return
        program = self._program
        program.assign(*((slot, ca.DM([LARGEST_VALUE, 0, 0, 0])) for slot in self._nearest))
        with program.repeat(len(self._table)) as row:
            circle = program.lookup("obstacles", self._table, row)
            carried = ca.vertcat(ca.norm_2(circle[:2] - self._in_plane(position)) - circle[2], circle)
            updates = []
            for slot in self._nearest:
                closer = carried[0] < slot[0]
                updates.append((slot, ca.if_else(closer, carried, slot)))
                carried = ca.if_else(closer, slot, carried)
            program.assign(*updates)

    def seen_from(self, position: Expr) -> Expr:
        """Each one's offset along the heading and upward, and its radius; zeros where there are fewer."""
        seen = [ca.vertcat(slot[1:3] - self._in_plane(position), slot[3]) for slot in self._nearest]
        return ca.vertcat(*seen, ca.SX.zeros(3 * (NEAREST_OBSTACLES - len(seen))))

    def _in_plane(self, position: Expr) -> Expr:
        return ca.vertcat(ca.dot(self._forward, position), position[2])
