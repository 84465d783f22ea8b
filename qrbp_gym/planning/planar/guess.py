"""A rough flight along a route, from which the optimiser starts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qrbp_gym.aliases import Array
from qrbp_gym.planning.planar.collocation import Trajectory
from qrbp_gym.planning.planar.point_mass import PITCH, STATE_SIZE, THRUST, VX, VZ, X, Z
from qrbp_gym.planning.planar.problem import PlanarProblem
from qrbp_gym.planning.planar.routes import typical_acceleration

_SAMPLES = 401


def initial_guess(problem: PlanarProblem, route: Array) -> Trajectory:
    corners = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1) + 1e-3)])
    travelled = np.linspace(0, corners[-1], _SAMPLES)
    first, last = (np.hypot(end[VX] + problem.tailwind, end[VZ]) for end in (problem.start, problem.goal))
    gained = 2 * typical_acceleration(problem) * travelled
    speed = np.minimum(
        np.sqrt(np.minimum(first**2 + gained, last**2 + gained[::-1])), max(0.9 * problem.speed + problem.tailwind, 0.1)
    )
    arrival = np.concatenate([[0], np.cumsum(np.diff(travelled) * 2 / (speed[1:] + speed[:-1]))])
    duration = max(float(arrival[-1]), 1.0)

    fraction = np.linspace(0, 1, _SAMPLES)
    distance = np.interp(fraction * arrival[-1], arrival, travelled)
    states = np.zeros((_SAMPLES, STATE_SIZE))
    for axis, (place, rate) in enumerate(((X, VX), (Z, VZ))):
        states[:, place] = np.interp(distance, corners, route[:, axis])
        states[:, rate] = gaussian_filter1d(np.gradient(states[:, place], fraction * duration), 12, mode="nearest")
    states[:, VX] -= problem.tailwind
    wingborne = np.clip(states[:, VX] / problem.cruise_speed, 0, 1) ** 0.7
    climb = np.arctan2(states[:, VZ], np.maximum(states[:, VX], 1.0))
    states[:, PITCH] = (1 - wingborne) * 1.4 + wingborne * (climb + 0.15)
    states[:, THRUST] = np.clip(1.1 - 0.4 * wingborne, problem.min_thrust, problem.max_thrust)
    return Trajectory(duration, states, np.zeros((_SAMPLES, 2)))


def continued(problem: PlanarProblem, missed: Trajectory) -> Trajectory | None:
    """A flight that ends in a hover far from its goal, and then goes there. A light wing must climb to slow down."""
    goal = np.where(np.isnan(problem.goal), missed.states[-1], problem.goal)
    offset = (goal - missed.states[-1])[[X, Z]]
    if np.linalg.norm(offset) < 0.5 or np.hypot(goal[VX] + problem.tailwind, goal[VZ]) > 3:
        return None
    seconds = 2 + np.linalg.norm(offset) / (0.7 * -problem.envelope_low[2])
    times = np.linspace(0, missed.duration + seconds, _SAMPLES)
    table, share = missed.at(np.minimum(times / missed.duration, 1)), np.clip((times - missed.duration) / seconds, 0, 1)
    table[share > 0] = np.append(goal, [0, 0])
    table[share > 0, :2] -= np.outer(1 - share[share > 0], offset)
    table[share > 0, VX : VZ + 1] = offset / seconds - [problem.tailwind, 0]
    return Trajectory(
        float(times[-1]), table[:, :STATE_SIZE], table[:, STATE_SIZE:], least_duration=missed.duration + 0.5 * seconds
    )
