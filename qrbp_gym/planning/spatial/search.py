"""From a first guess to a flight that passes inspection."""

from dataclasses import dataclass, replace

import numpy as np

from qrbp_gym.aliases import Progress, no_progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import Fault, inspect
from qrbp_gym.planning.mission import MAX_DURATION
from qrbp_gym.planning.plan import Series
from qrbp_gym.planning.spatial.course import Course
from qrbp_gym.planning.spatial.guess import BRISK, CREEPING, GENTLE, find_route, rough_flight
from qrbp_gym.planning.spatial.solver import Solver, Stage
from qrbp_gym.planning.spatial.spline import Flight, Track

# In weights: by how much the force of a plan's attitude and thrust may differ from what its path takes.
_MOST_MISSING = 0.08
# The spans times steps that a mission may take, some seconds' work; and for a long one, as many for each second.
_BUDGET, _BUDGET_A_SECOND = 110_000, 700


@dataclass(frozen=True)
class Round:
    """Spans laid anew at this fineness, and the stages run on them."""

    fineness: float
    stages: tuple[Stage, ...]


ROUGH = Round(0.6, (Stage(3, 0.08, 25, 2e-3), Stage(15, 0.03, 15, 1e-3)))
FINE = Round(1.0, (Stage(40, 0.02, 15, 1e-3), Stage(100, 0.008, 20, 3e-4)))
FINER = (Round(1.4, (Stage(300, 0.006, 40, 2e-4),)), Round(1.8, (Stage(1000, 0.003, 40, 2e-4),)))


@dataclass(frozen=True, eq=False)
class Attempt:
    flight: Flight
    series: Series
    fault: Fault | None
    work: int


def solve(course: Course, track: Track, rounds: tuple[Round, ...], budget: float = _BUDGET) -> Attempt:
    """Every round but `ROUGH` ends in an inspection, and the first flight to pass is the answer."""
    work = 0
    for each in rounds:
        flight = Flight.through(track, each.fineness)
        solver = Solver(course, flight)
        for stage in each.stages:
            flight = solver.improve(flight, stage)
            work += flight.spans * stage.steps
        if flight.duration > MAX_DURATION:
            raise PlanningError(f"the flight would take {flight.duration:.0f} s, past the limit of {MAX_DURATION:g} s")
        if each is not ROUGH:
            attempt = _inspected(course, solver.finished(flight), work)
            if attempt.fault is None or work > budget:
                break
        track = flight.track()
    return attempt


def best_flight(course: Course, strained: Envelope, progress: Progress = no_progress) -> Attempt:
    """Slower guesses are further chances, as is spending the controller's reserve."""
    corners, marks = find_route(course)
    chances = [(course, BRISK), (course, GENTLE), (course, CREEPING), (replace(course, envelope=strained), GENTLE)]
    attempts: list[Attempt] = []
    budget: float = _BUDGET
    for done, (tried, manner) in enumerate(chances):
        progress("Planning", done, len(chances))
        guess = rough_flight(tried, corners, marks, manner)
        budget = budget if done else max(budget, _BUDGET_A_SECOND * guess.time[-1])
        left = budget - sum(each.work for each in attempts)
        if guess.time[-1] > 1.5 * MAX_DURATION:
            if not attempts:
                raise PlanningError(
                    f"the flight would take about {guess.time[-1]:.0f} s, past the limit of {MAX_DURATION:g} s"
                )
        elif left > 0:
            attempts.append(solve(tried, guess, (ROUGH, FINE, *FINER), left))
            if attempts[-1].fault is None:
                return attempts[-1]
    raise PlanningError(f"there is a clear route, but no flight along it was found: {attempts[0].fault}")


def _inspected(course: Course, flight: Flight, work: int) -> Attempt:
    series = flight.series(course.model.body.weight)
    found, positions = inspect(course.model, course.envelope, series), series["position"]
    fault = Fault(0, "its motion diverges") if not np.isfinite(positions).all() else course.intrusion(positions)
    fault = fault or course.miss(positions, series["velocity"][-1]) or found.fault(_MOST_MISSING, course.grace)
    return Attempt(flight, series | {"aerodynamic_force": found.force}, fault, work)
