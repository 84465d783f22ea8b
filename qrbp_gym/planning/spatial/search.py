"""From a first guess to a flight that passes inspection."""

from dataclasses import dataclass, replace

import numpy as np

from qrbp_gym.aliases import Array, Progress, no_progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import MOST_RESIDUAL, Violation, inspect
from qrbp_gym.planning.mission import MAX_DURATION
from qrbp_gym.planning.plan import Series
from qrbp_gym.planning.spatial.guess import BRISK, CREEPING, GENTLE, find_route, initial_guess
from qrbp_gym.planning.spatial.problem import SpatialProblem
from qrbp_gym.planning.spatial.solver import Solver, SolverPhase
from qrbp_gym.planning.spatial.spline import SampledFlight, SplineFlight

# The spans times steps that a mission may take, some seconds' work; and for a long one, as many for each second.
_BUDGET, _BUDGET_A_SECOND = 110_000, 700


@dataclass(frozen=True)
class Mesh:
    """Spans laid anew at this fineness, and the stages run on them."""

    fineness: float
    stages: tuple[SolverPhase, ...]
    inspected: bool = True


ROUGH = Mesh(0.6, (SolverPhase(3, 0.08, 25, 2e-3), SolverPhase(15, 0.03, 15, 1e-3)), inspected=False)
FINE = Mesh(1.0, (SolverPhase(40, 0.02, 15, 1e-3), SolverPhase(100, 0.008, 20, 3e-4)))
FINER = (Mesh(1.4, (SolverPhase(300, 0.006, 40, 2e-4),)), Mesh(1.8, (SolverPhase(1000, 0.003, 40, 2e-4),)))


@dataclass(frozen=True, eq=False)
class Attempt:
    flight: SplineFlight
    series: Series
    fault: Violation | None
    work: int


def solve(problem: SpatialProblem, track: SampledFlight, meshes: tuple[Mesh, ...], budget: float = _BUDGET) -> Attempt:
    """The first flight to pass an inspection is the answer."""
    work = 0
    for each in meshes:
        flight = SplineFlight.through(track, each.fineness)
        solver = Solver(problem, flight)
        for stage in each.stages:
            flight = solver.improve(flight, stage)
            work += flight.spans * stage.steps
        if flight.duration > MAX_DURATION:
            raise PlanningError(f"the flight would take {flight.duration:.0f} s, past the limit of {MAX_DURATION:g} s")
        if each.inspected:
            attempt = _inspected(problem, solver.finished(flight), work)
            if attempt.fault is None or work > budget:
                break
        track = flight.track()
    return attempt


def best_flight(
    problem: SpatialProblem,
    relaxed: Envelope,
    progress: Progress = no_progress,
    route: tuple[Array, list[int]] | None = None,
    meshes: tuple[Mesh, ...] = (ROUGH, FINE, *FINER),
    preferred: Envelope | None = None,
) -> Attempt:
    """Slower guesses are further starts, as is spending the controller's reserve. `preferred` is tried first."""
    corners, marks = route or find_route(problem)
    restarts = [(problem, BRISK), (problem, GENTLE), (problem, CREEPING), (replace(problem, envelope=relaxed), GENTLE)]
    if preferred is not None:
        restarts.insert(0, (replace(problem, envelope=preferred), BRISK))
    attempts: list[Attempt] = []
    budget: float = _BUDGET
    for done, (tried, profile) in enumerate(restarts):
        progress("Planning", done, len(restarts))
        guess = initial_guess(tried, corners, marks, profile)
        budget = budget if done else max(budget, _BUDGET_A_SECOND * guess.time[-1])
        left = budget - sum(each.work for each in attempts)
        if guess.time[-1] > 1.5 * MAX_DURATION:
            if not attempts:
                raise PlanningError(
                    f"the flight would take about {guess.time[-1]:.0f} s, past the limit of {MAX_DURATION:g} s"
                )
        elif left > 0:
            attempts.append(solve(tried, guess, meshes, left))
            if attempts[-1].fault is None:
                return attempts[-1]
    raise PlanningError(f"there is a clear route, but no flight along it was found: {attempts[0].fault}")


def _inspected(problem: SpatialProblem, flight: SplineFlight, work: int) -> Attempt:
    series = flight.series(problem.model.body.weight)
    found, positions = inspect(problem.model, problem.envelope, series, problem.wind), series["position"]
    fault = (
        Violation(0, "its motion diverges")
        if not np.isfinite(positions).all()
        else problem.airspace.intrusion(positions, problem.grace)
    )
    fault = fault or problem.miss(positions, series["velocity"][-1]) or found.fault(MOST_RESIDUAL, problem.grace)
    fault = fault or problem.jump(series)
    return Attempt(flight, series | {"aerodynamic_force": found.force}, fault, work)
