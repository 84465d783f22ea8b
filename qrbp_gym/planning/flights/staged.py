"""A flight of steady legs. The optimiser is given only the stretches that they cannot fly, one at a time.

Those are the ends, the holds, the sharp corners, and wherever an inspection finds fault. So the work grows with
their number, and hardly with the distance between them.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from qrbp_gym.aliases import Array, Progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import intrusions
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.flights.legs import Legs, inspected
from qrbp_gym.planning.inspection import MOST_RESIDUAL
from qrbp_gym.planning.mission import MAX_DURATION, Goal, Mission
from qrbp_gym.planning.path_inversion import series_of
from qrbp_gym.planning.plan import PLAN_STEP, Series, joined
from qrbp_gym.planning.segments.steady import held
from qrbp_gym.planning.spatial.problem import HEADING, PLACE, Boundary, LegRules, SpatialProblem, passing_rows
from qrbp_gym.planning.spatial.search import FINE, FINER, Mesh, best_flight
from qrbp_gym.planning.spatial.setup import end_at, steady_boundary
from qrbp_gym.planning.spatial.solver import SolverPhase

_ROWS_A_SAMPLE = 10
_SAMPLE = _ROWS_A_SAMPLE * PLAN_STEP
# A stretch need not be the very fastest, so it is inspected early.
_MESHES = (
    Mesh(0.4, (SolverPhase(3, 0.08, 6, 1e-2), SolverPhase(20, 0.04, 3, 1e-2)), inspected=False),
    Mesh(0.7, (SolverPhase(200, 0.02, 4, 1e-2),)),
    Mesh(1.0, (SolverPhase(400, 0.015, 5, 1e-2),)),
    FINE,
    *FINER,
)
# Seconds of a leg that the optimiser is given: at any corner, more for a right angle, and more after each failure.
_AT_A_CORNER, _AT_A_RIGHT_ANGLE, _WIDENING = 2.0, 3.0, (2.0, 5.0)
_ACCELERATION = 2.0  # m/s², with which it is expected to change speed
_SHORTEST_STEADY = 1.0  # s
# Of a stretch's limit on speed. The barrier holds it about this far below, and so at its leg's speed.
_TOP_SHARE = 0.98
# A stretch longer than this many metres or corners is solved a part at a time, and each part's last is solved again.
_LONGEST_PART, _MOST_CORNERS = 600.0, 9
_FREE = np.full(7, np.nan)


def staged_series(mission: Mission, problem: SpatialProblem, relaxed: Envelope, progress: Progress) -> Series:
    airspace = problem.airspace
    if mission.floor is None:  # the ground's margin gives way to a low waypoint, as it does to an end
        lowest = max(problem.waypoints[:, 2].min(initial=np.inf) - 0.3, airspace.margin / 2)
        problem = replace(problem, airspace=replace(airspace, floor=min(airspace.floor, lowest)))
    legs = Legs.of(mission, problem)
    if (seconds := legs.times[-1] + legs.holds.sum()) > MAX_DURATION:
        raise PlanningError(f"the flight would take over {seconds:.0f} s, past the limit of {MAX_DURATION:g} s")
    return _Stages(problem, relaxed, legs).series(progress)


class _Stages:
    """A span is a stretch's first and last sample of the steady flight."""

    def __init__(self, problem: SpatialProblem, relaxed: Envelope, legs: Legs) -> None:
        self._problem, self._relaxed, self._legs = problem, relaxed, legs
        self._times = np.arange(int(legs.times[-1] / _SAMPLE) + 3) * _SAMPLE
        self._position, self._velocity, self._acceleration = legs.at(self._times)
        self._trims = legs.trims_at(problem, self._times, self._velocity, self._acceleration)
        self._airspeeds = np.linalg.norm(legs.velocities - problem.wind, axis=1)
        self._last = len(self._times) - 1

    def series(self, progress: Progress) -> Series:
        spans, solved, failures = self._unsteady(), dict[tuple[int, int], Series](), 0
        while waiting := [span for span in spans if span not in solved]:
            progress("Planning", len(spans) - len(waiting), len(spans))
            first, last = waiting[0]
            try:
                solved[first, last], failures = self._stretch(first, last), 0
            except PlanningError:
                if failures == len(_WIDENING) or (first, last) == (0, self._last):
                    raise
                more, failures = round(_WIDENING[failures] / _SAMPLE), failures + 1
                spans = self._merged([*spans, (first - more, last + more)])
        parts = [solved[spans[0]]]
        for before, after in itertools.pairwise(spans):
            parts += [self._steady(before[1], after[0]), solved[after]]
        return joined(*parts)

    def _unsteady(self) -> list[tuple[int, int]]:
        problem, legs, times = self._problem, self._legs, self._times
        airspace, altitude = problem.airspace, self._position[:, 2]
        taken = inspected(problem, self._velocity, self._acceleration, self._trims, _SAMPLE).table(MOST_RESIDUAL)
        faulty = (taken.max(axis=1) > 1) | (altitude < airspace.floor - 0.01) | (altitude > airspace.ceiling + 0.01)
        # A sample is some way from the next, and the margin is to be kept between them too.
        spare = (np.linalg.norm(legs.velocities, axis=1).max() * _SAMPLE) ** 2 / (8 * max(airspace.margin, 0.2))
        rows = np.flatnonzero(faulty | (intrusions(airspace.solids, airspace.margin + spare, self._position)[0] > 0))
        first, last = (np.searchsorted(times[rows], legs.times + side * legs.blends) for side in (-1, 1))
        hard = (legs.blends == 0) | (last > first)
        hard[legs.marked] |= self._misses()[legs.marked] > problem.waypoints[legs.owners[legs.marked], 3] - 0.05
        reach = round(_AT_A_CORNER / _SAMPLE)
        spans = [(0, 1), (self._last - 1, self._last), *((row - reach, row + reach) for row in rows.tolist())]
        for corner in np.flatnonzero(hard).tolist():
            ends = legs.times[corner] + np.maximum(self._room_at(corner), legs.blends[corner]) * [-1, 1]
            spans.append((int(ends[0] / _SAMPLE), int(ends[1] / _SAMPLE) + 1))
        return self._merged(spans)

    def _misses(self) -> Array:
        """By how much the steady flight passes each corner, across its path."""
        position, velocity, _ = self._legs.at(self._legs.times)
        across = np.linalg.norm(np.cross(position - self._legs.corners, velocity), axis=1)
        return np.asarray(across / (np.linalg.norm(velocity, axis=1) + 1e-9))

    def _room_at(self, corner: int) -> Array:
        """The seconds of the legs before and after it that it takes to turn there, and to change speed."""
        problem, legs = self._problem, self._legs
        before = legs.velocities[corner - 1] if corner else problem.start.rates[PLACE]
        after = legs.velocities[corner] if corner < len(legs.velocities) else problem.goal.rates[PLACE]
        speeds = np.linalg.norm([before, after], axis=1)
        passing = speeds.min() * (not legs.holds[corner])
        braking = (speeds**2 - passing**2) / (2 * _ACCELERATION * (speeds + 0.1))
        turn = np.arccos(np.clip(before @ after / (speeds.prod() + 1e-9), -1, 1)) * (passing > 0.1)
        turning = _AT_A_RIGHT_ANGLE * min(turn / (np.pi / 2), 1.3) * min(0.4 + passing / problem.envelope.speed, 1)
        return np.asarray(_AT_A_CORNER + np.maximum(braking + turning / 3, turning))

    def _merged(self, spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
        merged: list[tuple[int, int]] = []
        for first, last in sorted((max(first, 0), min(last, self._last)) for first, last in spans):
            if merged and (first - merged[-1][1]) * _SAMPLE < _SHORTEST_STEADY:
                first, end = merged.pop()
                last = max(last, end)
            merged.append((first, last))
        return merged

    def _steady(self, first: int, last: int) -> Series:
        problem, rows = self._problem, slice(first, last + 1)
        times = np.arange(first * _ROWS_A_SAMPLE, last * _ROWS_A_SAMPLE + 1) * PLAN_STEP
        motion = self._position[rows], self._velocity[rows], self._acceleration[rows]
        sampled = series_of(problem.model, *motion, self._trims[rows], problem.wind)
        rest = np.column_stack([sampled[name] for name in ("euler_angles", "thrust", "aerodynamic_force")])
        rest = CubicSpline(self._times[rows], rest)(times)
        return dict(zip(sampled, (*self._legs.at(times), rest[:, :3], rest[:, 3], rest[:, 4:]), strict=True))

    def _boundary(self, row: int) -> Boundary:
        rates = (self._trims[row + 1] - self._trims[row - 1]) / (2 * _SAMPLE)
        return Boundary(np.append(self._position[row], self._trims[row]), np.append(self._velocity[row], rates))

    def _stretch(self, first: int, last: int) -> Series:
        """From the steady flight, or the start, back to it, or to the goal."""
        problem, legs, parts = self._problem, self._legs, list[Series]()
        start = self._boundary(first) if first else problem.start
        goal = replace(problem.goal, values=np.append(legs.corners[-1], problem.goal.values[3:]))
        goal = self._boundary(last) if last < self._last else goal
        ahead, end = (int(leg) + 1 for leg in legs.leg_at(self._times[[first, last]]))
        if not first and legs.holds[0]:
            start = self._hold(parts, start, 1, 0)
        while True:
            stop = next((each for each in range(ahead, end) if legs.holds[each]), end)
            moves = np.diff([start.values[PLACE], *legs.corners[ahead:stop]], axis=0)
            count = int(
                np.clip(np.searchsorted(np.linalg.norm(moves, axis=1).cumsum(), _LONGEST_PART), 2, _MOST_CORNERS)
            )
            if stop - ahead > count + 1:
                start, ahead = self._part(parts, start, ahead, ahead + count), ahead + count
            elif stop < end:
                start, ahead = self._hold(parts, start, ahead, stop), stop + 1
            elif last == self._last and legs.holds[-1]:
                if goal.rates.any():
                    raise PlanningError("its last waypoint has a hold, and is at a goal that is passed at speed")
                self._hold(parts, start, ahead, end, goal)
                return joined(*parts)
            else:
                return joined(*parts, self._solved(start, goal, ahead, end))

    def _part(self, parts: list[Series], start: Boundary, ahead: int, end: int) -> Boundary:
        """Flown to corner `end`, to arrive there anyhow, and kept as far as the corner before."""
        legs, weight = self._legs, self._problem.model.body.weight
        flight = self._solved(start, Boundary(np.append(legs.corners[end], _FREE[3:]), _FREE), ahead, end)
        passed = self._problem.waypoints[legs.owners[ahead:end][legs.marked[ahead:end]]]
        row = [0, *passing_rows(passed, flight["position"])][-1]
        if not legs.marked[end - 1]:
            row += int(np.linalg.norm(flight["position"][row:] - legs.corners[end - 1], axis=1).argmin())
        row = min(max(row, 1), len(flight["thrust"]) - 2)
        parts.append({name: values[: row + 1] for name, values in flight.items()})
        return end_at(flight, row, weight)

    def _hold(
        self, parts: list[Series], start: Boundary, ahead: int, stop: int, hover: Boundary | None = None
    ) -> Boundary:
        problem, (x, y, altitude) = self._problem, self._legs.corners[stop]
        there = Goal(x=x, y=y, altitude=altitude, forward_speed=0.0, climb_rate=0.0)
        hover = hover or steady_boundary(problem.model, there, problem.wind)
        if stop or start.rates.any():
            parts.append(self._solved(start, hover, ahead, max(stop, ahead)))
        heading = parts[-1]["euler_angles"][-1, 2] if parts else start.values[HEADING]
        hover = replace(hover, values=np.where(np.arange(7) == HEADING, heading, hover.values))
        parts.append(
            held(
                problem.model, hover.values[PLACE], np.zeros(3), hover.values[3:], self._legs.holds[stop], problem.wind
            )
        )
        return hover

    def _solved(self, start: Boundary, goal: Boundary, ahead: int, end: int) -> Series:
        """By way of the corners from `ahead`, up to but without `end`."""
        problem, legs = self._problem, self._legs
        marks = np.flatnonzero(legs.marked[ahead:end])
        arriving = np.append(ahead + marks, end) - 1
        owners = legs.owners[arriving + 1]
        top = np.array([self._airspeeds[legs.owners[1:] == each].max() for each in owners]) / _TOP_SHARE
        top = np.maximum(top, np.linalg.norm(problem.wind) + 2)
        for side, boundary in ((0, start), (-1, goal)):
            top[side] = np.fmax(top[side], np.linalg.norm(boundary.rates[PLACE] - problem.wind) / _TOP_SHARE)
        directions = legs.velocities[arriving] / np.linalg.norm(legs.velocities[arriving], axis=1, keepdims=True)
        lines = np.hstack([legs.corners[arriving], directions]) * legs.straight[arriving, None]
        part = replace(
            problem,
            envelope=replace(problem.envelope, speed=max(top.max(), problem.envelope.speed)),
            start=start,
            goal=goal,
            waypoints=problem.waypoints[owners[:-1]],
            legs=LegRules(int(owners[0]), top, lines),
            grace=problem.grace * (start is problem.start),
        )
        route = np.array([start.values[PLACE], *legs.corners[ahead:end], goal.values[PLACE]]), (marks + 1).tolist()
        relaxed = replace(self._relaxed, speed=max(part.envelope.speed, self._relaxed.speed))
        try:
            return best_flight(part, relaxed, route=route, meshes=_MESHES).series
        except PlanningError as error:
            label = f"waypoints[{owners[0]}]" if owners[0] < len(problem.waypoints) else "the goal"
            place = ", ".join(f"{each:z.0f}" for each in start.values[PLACE])
            raise PlanningError(f"from ({place}) on the way to {label}, {error}") from None
