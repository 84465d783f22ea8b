"""The search for a minimum-time flight: several routes, the fastest kept, and then checked."""

import math
import time

import numpy as np

from qrbp_gym.aliases import Array, Progress
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import PLAN_STEP
from qrbp_gym.planning.planar.collocation import Collocation, Trajectory, cost
from qrbp_gym.planning.planar.guess import continued, initial_guess
from qrbp_gym.planning.planar.point_mass import VX, VZ, X, Z
from qrbp_gym.planning.planar.problem import PlanarProblem
from qrbp_gym.planning.planar.routes import candidate_routes
from qrbp_gym.planning.planar.verification import circle_depths, find_fault, goal_miss, integrate
from qrbp_gym.plant.model import Model
from qrbp_gym.vehicle.description import Vehicle

# Routes are tried until this many have been solved, or until there are no more.
_ROUTES_WANTED, _MOST_ROUTES = 3, 8
# Seconds between nodes, when comparing routes and for the plan itself.
_COARSE_INTERVAL, _FINE_INTERVAL = 0.3, 0.12
_REACHED = 0.02
_CLOSE_SECOND = 1.15
_FEWEST_INTERVALS, _MOST_INTERVALS = 16, 300
# An obstacle farther than this from a path stays out of the program, until a solution comes to touch it.
_REACH = 3.0
# So that an impossible mission fails within a minute. Ordinary ones end far sooner, on iteration limits.
_SEARCH_SECONDS, _SOLVE_SECONDS = 30.0, 12.0
_LONGEST_FLIGHT = 40.0
# With one route in hand, another that converges slowly is seldom the fastest.
_MOST_ITERATIONS, _RIVAL_ITERATIONS = 250, 110


class _OutOfReachError(PlanningError):
    """There is a clear route, but no flight along it within the limits."""


class TooLongError(PlanningError):
    """The flight is longer than this planner is meant for."""


def fastest_flight(mission: Mission, vehicle: Vehicle, model: Model, progress: Progress) -> Array:
    """Checked point-mass states, one row each `PLAN_STEP`."""
    deadline = time.monotonic() + _SEARCH_SECONDS
    try:
        return _search(PlanarProblem.of(mission, vehicle, model), deadline, progress)
    except _OutOfReachError:
        if time.monotonic() > deadline:
            raise
    return _search(PlanarProblem.of(mission, vehicle, model, relaxed=True), deadline, progress)


def _search(problem: PlanarProblem, deadline: float, progress: Progress) -> Array:
    routes = candidate_routes(problem, _MOST_ROUTES)
    guesses = [initial_guess(problem, route) for route in routes]
    detour = _detour(routes[0])
    if guesses[0].duration > _LONGEST_FLIGHT:
        raise TooLongError(
            f"{detour}it would take about {guesses[0].duration:.0f} s, past the limit of {_LONGEST_FLIGHT:g} s"
        )
    # A slower first guess is a second chance, for a route that needs room to turn or to speed up.
    guesses += [_time_scaled(guess, 1.6) for guess in guesses[:2]]
    wanted = min(_ROUTES_WANTED, len(routes))
    solved: list[Trajectory] = []
    missed: list[Trajectory] = []
    for tried, guess in enumerate(guesses):
        if len(solved) >= wanted or time.monotonic() > deadline or (solved and tried > wanted):
            break
        progress("Trying routes", min(tried, wanted - 1), wanted + 1)
        iterations = _RIVAL_ITERATIONS if solved else _MOST_ITERATIONS
        if (trajectory := _solve(problem, guess, _COARSE_INTERVAL, iterations)) is not None:
            (solved if goal_miss(problem, trajectory.states) < _REACHED else missed).append(trajectory)

    for nearest in sorted(missed, key=lambda trajectory: cost(problem, trajectory))[: 0 if solved else 1]:
        longer = continued(problem, nearest)
        if (
            longer
            and time.monotonic() < deadline
            and (trajectory := _solve(problem, longer, _COARSE_INTERVAL, _MOST_ITERATIONS))
        ):
            (solved if goal_miss(problem, trajectory.states) < _REACHED else missed).append(trajectory)

    progress("Refining and checking the fastest", wanted, wanted + 1)
    fault = f"the optimiser found no flight along {'any' if len(routes) > 1 else 'the'} clear route"
    solved.sort(key=lambda trajectory: trajectory.duration)
    missed.sort(key=lambda trajectory: cost(problem, trajectory))
    flights: list[Array] = []
    # The finer mesh may change the order of two close routes, or bring the nearest miss home.
    for coarse in solved + missed[:1]:
        close = coarse in solved[:2] and coarse.duration < _CLOSE_SECOND * solved[0].duration
        if flights and not close:
            break
        refined = _refine(problem, coarse, (len(flights[0]) - 1) * PLAN_STEP if flights else math.inf)
        if isinstance(refined, str):
            fault = refined
        else:
            flights.append(refined)
        if time.monotonic() > deadline:
            break
    if flights:
        progress("Planned", wanted + 1, wanted + 1)
        return min(flights, key=len)
    if detour:
        raise PlanningError(detour + fault)
    binding = next((each.binding for each in missed + solved), None)
    cause = f"The limit that binds is {binding}" if binding else "Give it more room, or ease [limits]"
    raise _OutOfReachError(f"the goal is out of reach: {fault}. {cause}")


def _detour(route: Array) -> str:
    """The start of a failure's message, where even the shortest route goes far round."""
    length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
    far = length > 2 * np.linalg.norm(route[-1] - route[0])
    return f"the obstacles wall off the goal but for a detour of {length:.0f} m, and " if far else ""


def _refine(problem: PlanarProblem, coarse: Trajectory, to_beat: float) -> Array | str:
    """Checked states of a flight shorter than `to_beat`, or else what is wrong."""
    fault = "the optimiser does not converge on a fine mesh"
    for interval in (_FINE_INTERVAL, _FINE_INTERVAL / 2):
        if (fine := _solve(problem, coarse, interval, _MOST_ITERATIONS, to_beat)) is None:
            break
        if goal_miss(problem, fine.states) > _REACHED:
            miss = fine.states[-1] - problem.goal
            distance, speed = np.sqrt(np.nansum(miss[[X, Z]] ** 2)), np.linalg.norm(miss[[VX, VZ]])
            return f"the nearest flight found ends {distance:.2f} m and {speed:.2f} m/s from it"
        if fine.duration >= to_beat:
            return "another route is faster"
        states = integrate(problem, fine)
        if (found := find_fault(problem, states)) is None:
            return states
        fault = f"the best flight found fails its check, as {found}"
    return fault


def _time_scaled(guess: Trajectory, factor: float) -> Trajectory:
    states = guess.states * [1, 1, 1 / factor, 1 / factor, 1, 1, 1]
    return Trajectory(guess.duration * factor, states, guess.controls)


def _solve(
    problem: PlanarProblem, guess: Trajectory, interval: float, iterations: int, to_beat: float = 0.0
) -> Trajectory | None:
    """A flight shorter than `to_beat` is solved once more, to last a whole number of steps."""
    intervals = int(np.clip(math.ceil(guess.duration / interval), _FEWEST_INTERVALS, _MOST_INTERVALS))
    # A route that has come this far is worth the time that a long flight's fine mesh takes.
    seconds = _SOLVE_SECONDS * (max(1, intervals / 50) if to_beat else 1)
    near = circle_depths(problem.circles, guess.states) > -_REACH
    while True:
        program = Collocation(problem, intervals, problem.circles[near], seconds, iterations)
        if (solution := program.solve(guess)) is None:
            return None
        depths = circle_depths(problem.circles, solution.states)
        if not np.any(depths[~near] > -0.1):
            break
        near |= depths > -_REACH
    if solution.duration >= to_beat or goal_miss(problem, solution.states) > _REACHED:
        return solution
    duration = math.ceil(solution.duration / PLAN_STEP) * PLAN_STEP
    return program.solve(solution, duration)
