"""A rough flight along a route, from which the optimiser starts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qrbp_gym.aliases import Array
from qrbp_gym.planning.collocation import Trajectory
from qrbp_gym.planning.problem import PITCH, STATE_SIZE, THRUST, VX, VZ, Problem, X, Z
from qrbp_gym.planning.routes import typical_acceleration

_SAMPLES = 401


def rough_flight(problem: Problem, route: Array) -> Trajectory:
    corners = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1) + 1e-3)])
    travelled = np.linspace(0, corners[-1], _SAMPLES)
    first, last = (np.hypot(end[VX], end[VZ]) for end in (problem.start, problem.goal))
    gained = 2 * typical_acceleration(problem) * travelled
    speed = np.minimum(np.sqrt(np.minimum(first**2 + gained, last**2 + gained[::-1])), 0.9 * problem.speed)
    arrival = np.concatenate([[0], np.cumsum(np.diff(travelled) * 2 / (speed[1:] + speed[:-1]))])
    duration = max(float(arrival[-1]), 1.0)

    fraction = np.linspace(0, 1, _SAMPLES)
    distance = np.interp(fraction * arrival[-1], arrival, travelled)
    states = np.zeros((_SAMPLES, STATE_SIZE))
    for axis, (place, rate) in enumerate(((X, VX), (Z, VZ))):
        states[:, place] = np.interp(distance, corners, route[:, axis])
        states[:, rate] = gaussian_filter1d(np.gradient(states[:, place], fraction * duration), 12, mode="nearest")
    wingborne = np.clip(states[:, VX] / problem.cruise_speed, 0, 1) ** 0.7
    climb = np.arctan2(states[:, VZ], np.maximum(states[:, VX], 1.0))
    states[:, PITCH] = (1 - wingborne) * 1.4 + wingborne * (climb + 0.15)
    states[:, THRUST] = np.clip(1.1 - 0.4 * wingborne, problem.min_thrust, problem.max_thrust)
    return Trajectory(duration, states, np.zeros((_SAMPLES, 2)))
