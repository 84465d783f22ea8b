"""Checking an optimiser's answer by flying its controls at a fine step, apart from the collocation."""

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning.airspace import GOAL_TOLERANCE
from qrbp_gym.planning.plan import PLAN_STEP
from qrbp_gym.planning.planar.collocation import Trajectory
from qrbp_gym.planning.planar.point_mass import STATE_SIZE, VX, VZ, X, Z
from qrbp_gym.planning.planar.problem import PlanarProblem
from qrbp_gym.plant.model import runge_kutta_step

_SUBSTEPS = 2
_LIMIT_TOLERANCE = 0.05


def integrate(problem: PlanarProblem, trajectory: Trajectory) -> Array:
    """The state at every `PLAN_STEP`. The duration must be a whole number of them."""
    steps = round(trajectory.duration / PLAN_STEP) * _SUBSTEPS
    state, control = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("control", 2)
    advanced = runge_kutta_step(lambda x: problem.dynamics(x, control)[0], state, PLAN_STEP / _SUBSTEPS)
    # Each step takes its exact mean control, so that pitch rate and thrust gather no error at the corners.
    fine = trajectory.at((np.arange(steps * 16) + 0.5) / (steps * 16))[:, STATE_SIZE:]
    controls = fine.reshape(steps, 16, 2).mean(axis=1)
    flown = ca.Function("advance", [state, control], [advanced]).mapaccum(steps)(problem.start, controls.T)
    return np.vstack([problem.start, flown.full().T])[::_SUBSTEPS]


def circle_depths(circles: Array, states: Array) -> Array:
    """How far the path reaches into each circle; negative where it stays clear."""
    distances = np.hypot(states[:, [X]] - circles[:, 0], states[:, [Z]] - circles[:, 1])
    return np.asarray(circles[:, 2] - distances.min(axis=0))


def goal_miss(problem: PlanarProblem, states: Array) -> float:
    return float(np.nanmax(np.abs(states[-1] - problem.goal)[[X, Z, VX, VZ]]))


def find_fault(problem: PlanarProblem, states: Array) -> str | None:
    if not np.isfinite(states).all():
        return "its controls diverge when integrated"
    if goal_miss(problem, states) > GOAL_TOLERANCE:
        return "its controls miss the goal when integrated"
    if fault := problem.airspace.intrusion(np.insert(states[:, [X, Z]], 1, 0, axis=1)):
        return fault.cause
    angle = problem.dynamics(states.T, 0)[1].full()[0]
    shares = np.hypot(states[:, VX], states[:, VZ]) / problem.speed, np.abs(angle) / problem.envelope_high[0]
    if np.max(shares) > 1 + _LIMIT_TOLERANCE:
        return "it passes the limit on speed or angle of attack"
    return None
