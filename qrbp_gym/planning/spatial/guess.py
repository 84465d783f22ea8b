"""A first flight along a route: its corners rounded, as fast as each bend allows, in the trim of each speed."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.path_inversion import smoothed
from qrbp_gym.planning.segments.steady import round_speed, trim_table
from qrbp_gym.planning.spatial.problem import HEADING, PLACE, SpatialProblem
from qrbp_gym.planning.spatial.route import clear_route
from qrbp_gym.planning.spatial.spline import SampledFlight
from qrbp_gym.planning.wind import ground_speed
from qrbp_gym.plant.airframe import GRAVITY

_STEP, _POINTS_A_LEG = 0.1, 64
_SLOWEST = 0.3
_TIGHT_ROUNDING = 60.0  # m, where the legs are straight
_LEAST_IN_WIND = 4.0  # s


@dataclass(frozen=True)
class SpeedProfile:
    """A share of the top speed; m/s² along the path and across it; rad/s; and the metres that round a bend."""

    speed: float
    along: float
    across: float
    turn_rate: float
    rounding: float


BRISK, GENTLE, CREEPING = (
    SpeedProfile(0.95, 3.5, 2.5, 0.6, 120),
    SpeedProfile(0.9, 2, 1.5, 0.4, 25),
    SpeedProfile(0.3, 1, 0.7, 0.3, 2),
)


def find_route(problem: SpatialProblem) -> tuple[Array, list[int]]:
    """The corners from the start to the goal, and which of them are the waypoints."""
    goal, corners, marks = problem.goal.values[PLACE].copy(), [problem.start.values[PLACE]], []
    stops = [_open_place(problem, waypoint) for waypoint in problem.waypoints]
    if np.isnan(goal[0]):
        before = (stops or corners)[-1]
        speeds = np.array([problem.start.rates[0], problem.goal.rates[0]])
        goal[0] = before[0] + speeds.mean() * max(np.ptp(speeds) / BRISK.along, abs(goal[2] - before[2]) / 3, 1)
        while problem.airspace.room(goal[None])[0] < -0.1 and goal[0] < before[0] + 5000:
            goal[0] += 2
    for index, stop in enumerate([*stops, goal]):
        if (between := clear_route(problem.airspace, corners[-1], stop)) is None:
            label = f"waypoints[{index}]" if index < len(stops) else "the goal"
            raise PlanningError(f"no clear route was found to {label}: obstacles and their margins close the way")
        corners += [*between, stop]
        marks.append(len(corners) - 1)
    return np.array(corners), marks[:-1]


def _open_place(problem: SpatialProblem, waypoint: Array) -> Array:
    """Its centre, or else the roomiest of some points within it."""
    places = waypoint[:3] + 0.9 * waypoint[3] * (np.indices((5, 5, 5)).reshape(3, -1).T - 2) / 2
    places = places[np.linalg.norm(places - waypoint[:3], axis=1) < waypoint[3]]
    return np.asarray(
        waypoint[:3]
        if problem.airspace.room(waypoint[None, :3])[0] > 0
        else places[problem.airspace.room(places).argmax()]
    )


def initial_guess(problem: SpatialProblem, corners: Array, marks: list[int], profile: SpeedProfile) -> SampledFlight:
    points = _blended(problem, corners, profile)
    moves = np.diff(points, axis=0)
    lengths = np.linalg.norm(moves, axis=1) + 1e-6
    legs = np.searchsorted(_POINTS_A_LEG * np.array(marks, dtype=int), np.arange(1, len(moves)))
    speeds = _speeds(problem, moves / lengths[:, None], lengths, legs, profile)
    headings = _headings(problem, moves, lengths)
    turning = np.abs(np.diff(headings)) / profile.turn_rate
    if problem.wind.any():  # the nose follows the air and not the track, so it needs no pause to turn
        turning[:] = 0
    times = np.append(0, np.cumsum(np.maximum(2 * lengths / (speeds[1:] + speeds[:-1]), turning)))
    times *= max(1, (_LEAST_IN_WIND if problem.wind.any() else 1.5) / times[-1])
    even = np.linspace(0, times[-1], round(times[-1] / _STEP) + 1)
    path = smoothed(np.column_stack([np.interp(even, times, column) for column in (*points.T, headings)]), 0.4 / _STEP)
    velocity = np.gradient(path, even, axis=0)
    speeding = np.gradient(np.hypot(velocity[:, 0], velocity[:, 1]), even) / GRAVITY
    level = np.hypot(*(velocity[:, :2] - problem.wind[:2]).T)
    if problem.wind.any():
        path[:, 3] = _into_the_air(problem, velocity[:, :2] - problem.wind[:2], profile)
        velocity[:, 3], nose = np.gradient(path[:, 3], even), np.column_stack([np.cos(path[:, 3]), np.sin(path[:, 3])])
        level = np.maximum(np.sum(nose * (velocity[:, :2] - problem.wind[:2]), axis=1), 0)
        speeding = np.sum(nose * np.gradient(velocity[:, :2], even, axis=0), axis=1) / GRAVITY
    top = round_speed(problem.envelope.speed) if problem.checks_joins else problem.envelope.speed
    trim_speeds, pitches, thrusts = trim_table(problem.model, top)
    pitch, thrust = (np.interp(level, trim_speeds, each) for each in (pitches, thrusts))
    # The path's slope tilts a wing, and its acceleration tilts a thrust.
    pitch += np.arctan2(velocity[:, 2], level + 1) * (1 - np.sin(pitch)) - speeding * np.sin(pitch)
    roll = np.clip(-np.arctan(level * velocity[:, 3] / GRAVITY), -0.4, 0.4)
    attitude = smoothed(np.column_stack([roll, pitch, np.maximum(thrust + speeding * np.cos(pitch), 0.1)]), 0.4 / _STEP)
    values = np.column_stack([path[:, :3], attitude[:, :2], path[:, 3], attitude[:, 2]])
    return SampledFlight(even, values, times[_POINTS_A_LEG * np.array(marks, dtype=int)])


def _blended(problem: SpatialProblem, corners: Array, profile: SpeedProfile) -> Array:
    """A curve through every corner, which leaves and arrives as the ends move."""
    legs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(legs, axis=1, keepdims=True) + 1e-6
    units = legs / lengths
    tangents = np.vstack([units[0], (units[1:] + units[:-1]) / 2, units[-1]])
    straight = problem.legs is not None and problem.legs.lines.any()
    reaches = np.minimum(np.hstack([lengths, lengths]), min(profile.rounding, _TIGHT_ROUNDING if straight else np.inf))
    for side, end in ((0, problem.start), (-1, problem.goal)):
        if (speed := np.linalg.norm(end.rates[PLACE])) > 2:
            tangents[side] = end.rates[PLACE] / speed
            turn = np.linalg.norm(tangents[side] - units[side])
            reaches[side, side] = max(reaches[side, side], turn * speed**2 / profile.along)
    shares = np.linspace(0, 1, _POINTS_A_LEG + 1)[1:]
    shares = shares**2 * (3 - 2 * shares)  # closer together at the corners
    slopes = np.array([tangents[:-1] * reaches[:, :1], tangents[1:] * reaches[:, 1:]])
    curves = CubicHermiteSpline([0, 1], [corners[:-1], corners[1:]], slopes)(shares)
    return np.vstack([corners[0], *curves.swapaxes(0, 1)])


def _headings(problem: SpatialProblem, moves: Array, lengths: Array) -> Array:
    """Along the track, and held where that is nearly vertical."""
    level = np.hypot(moves[:, 0], moves[:, 1]) > 0.3 * lengths
    track = np.append(problem.start.values[HEADING], np.arctan2(moves[:, 1], moves[:, 0]))
    headings = np.unwrap(track[np.maximum.accumulate(np.append(0, level * np.arange(1, len(track))))])
    if np.isfinite(last := problem.goal.values[HEADING]):
        headings[-1] = np.unwrap([headings[-2], last])[1]
    return np.asarray(headings)


def _into_the_air(problem: SpatialProblem, air_velocity: Array, profile: SpeedProfile) -> Array:
    """Headings along the velocity through the air. Where that is slow, they swing round at an even rate."""
    airspeed = np.linalg.norm(air_velocity, axis=1)
    known = airspeed > min(2.5, 0.8 * np.linalg.norm(problem.wind))
    wanted = np.arctan2(air_velocity[:, 1], air_velocity[:, 0])
    for side, end in ((0, problem.start), (-1, problem.goal)):
        if np.isfinite(end.values[HEADING]):
            known[side], wanted[side] = True, end.values[HEADING]
    headings = np.interp(np.arange(len(known)), np.flatnonzero(known), np.unwrap(wanted[known]))
    # The mean of what follows them at a limited rate from either end.
    most, passes = profile.turn_rate * _STEP, []
    for order in (1, -1):
        passes.append(
            [*itertools.accumulate(headings[::order], lambda a, b: a + min(max(b - a, -most), most))][::order]
        )
    share = np.linspace(0, 1, len(known))
    mean = np.mean(passes, axis=0)
    mean += (headings[0] - mean[0]) * (1 - share) ** 4 + (headings[-1] - mean[-1]) * share**4
    return smoothed(mean[:, None], 0.4 / _STEP)[:, 0]


def _speeds(problem: SpatialProblem, directions: Array, lengths: Array, legs: Array, profile: SpeedProfile) -> Array:
    bends = np.linalg.norm(np.diff(directions, axis=0), axis=1) / lengths[1:] + 1e-9
    slope, limits = directions[1:, 2], problem.envelope
    # A wing cannot dive steeply without speeding up, nor a rotor sink fast.
    upright = np.where(slope < -0.2, 0.8 * limits.sink, 0.4 * limits.speed) / (np.abs(slope) + 1e-9)
    top = profile.speed * (limits.speed if problem.legs is None else problem.legs.top_speeds[legs])
    if problem.wind.any():
        top = np.maximum(ground_speed(directions[1:], top, problem.wind), 2 * profile.speed)
    most = np.minimum(np.minimum(np.sqrt(profile.across / bends), upright), top)
    first, last = (np.linalg.norm(end.rates[PLACE]) for end in (problem.start, problem.goal))
    squares = np.maximum([first, *most, last], _SLOWEST) ** 2
    if np.isnan(last):  # it may end at any speed
        squares[-1], last = squares[-2], np.float64(0)
    gain = 2 * profile.along * np.append(0, np.cumsum(lengths))
    reached = np.minimum.accumulate(squares - gain) + gain
    squares = np.minimum(reached, np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain)
    return np.asarray(np.sqrt(np.max([squares, first**2 - 2 * gain, last**2 - 2 * (gain[-1] - gain)], axis=0)))
