"""Bending the coming stretch of a plan: from where the vehicle is, round whatever is now in its way."""

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning.airspace import intrusions
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.planning.spatial.problem import PLACE, SpatialProblem
from qrbp_gym.planning.spatial.search import FINER, Mesh, solve
from qrbp_gym.planning.spatial.setup import track_table
from qrbp_gym.planning.spatial.solver import SolverPhase
from qrbp_gym.planning.spatial.spline import SampledFlight

_STRIDE = 5
# A detour is wanted soon rather than short, so it is inspected after every few steps.
_MESHES = (
    Mesh(0.9, (SolverPhase(30, 0.05, 4, 1e-2), SolverPhase(200, 0.03, 4, 1e-2))),
    Mesh(1.1, (SolverPhase(500, 0.02, 5, 1e-2),)),
    Mesh(1.3, (SolverPhase(1000, 0.01, 6, 1e-2),)),
    FINER[0],
)
# The ways aside that are tried, as angles from straight up; their lengths; and what a sideways metre counts for.
_ASIDE, _LENGTHS = np.linspace(0, 2 * np.pi, 8, endpoint=False), np.geomspace(0.3, 40, 20)
_WEIGHTS = 1 + np.abs(np.sin(_ASIDE)) + 0.1 * (np.cos(_ASIDE) < 0)


def repaired(problem: SpatialProblem, stretch: Series, passing: list[int]) -> Series | None:
    """A flight of `problem` near this stretch, which passes its waypoints at those rows. None where it finds none."""
    table = track_table(stretch, problem.model.body.weight)
    time = np.linspace(0, PLAN_STEP * (len(table) - 1), max(len(table) // _STRIDE, 8))
    values = np.column_stack([np.interp(time, PLAN_STEP * np.arange(len(table)), column) for column in table.T])
    fading = 1 - _eased(time, 0, min(time[-1], 3.0))[:, None]
    drift = np.append(problem.start.rates[PLACE] - stretch["velocity"][0], np.zeros(4))
    values += fading * (problem.start.values - values[0] + time[:, None] * drift)
    inside = np.flatnonzero(intrusions(problem.airspace.solids, problem.airspace.margin - 0.1, values[:, PLACE])[0])
    for rows in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else ():
        first, last = time[rows[[0, -1]]]
        bump = _eased(time, max(first - 3, 0), first) - _eased(time, last, min(last + 3, time[-1]))
        values[:, PLACE] += bump[:, None] * _lateral_offset(problem, values[rows])
    attempt = solve(problem, SampledFlight(time, values, PLAN_STEP * np.array(passing)), _MESHES)
    return None if attempt.fault else attempt.series


def _eased(time: Array, start: float, end: float) -> Array:
    return np.asarray(np.sin(np.pi / 2 * np.clip((time - start) / (end - start + 1e-9), 0, 1)) ** 2)


def _lateral_offset(problem: SpatialProblem, blocked: Array) -> Array:
    """The least shift across the path that clears these rows. A wing climbs more readily than it swerves."""
    heading, probes = blocked[len(blocked) // 2, 5], blocked[np.linspace(0, len(blocked) - 1, 5).astype(int), PLACE]
    ways = np.outer(np.sin(_ASIDE), [-np.sin(heading), np.cos(heading), 0]) + np.outer(np.cos(_ASIDE), [0, 0, 1])
    shifts = _LENGTHS[:, None, None] * ways
    room = (
        problem.airspace.room((shifts[:, :, None] + probes).reshape(-1, 3)).reshape(*shifts.shape[:2], -1).min(axis=2)
    )
    return np.asarray(shifts.reshape(-1, 3)[np.where(room > 0.2, np.outer(_LENGTHS, _WEIGHTS), np.inf).argmin()])
