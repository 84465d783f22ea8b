"""The minimum-time problem (the paper's Eq. 9) by Hermite-Simpson collocation, solved with IPOPT."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.planning.planar.point_mass import PITCH, PITCH_RATE, STATE_SIZE, THRUST, VX, VZ, X, Z
from qrbp_gym.planning.planar.problem import PlanarProblem
from qrbp_gym.plant.solvers import make_solver

# Seconds that a second at full pitch acceleration and thrust rate costs: it makes the optimum unique.
_SMOOTHING = 0.01
# For the path's curve between two points, in metres.
_CLEARANCE_PAD = 0.01
# Seconds that each unit of missing the goal costs. Ending in trim gives way to position and velocity.
_MISS_PENALTIES = np.array([30.0, 30.0, 30.0, 30.0, 10.0, 5.0, 5.0])
# Seconds that a second on the back of a sharp stall costs, where pitching up loses lift and feedback acts the wrong
# way.
_STALL_PENALTY = 1.0
_PITCH_RANGE = (-np.pi / 3, 5 * np.pi / 6)
_EASING = 6.0
_POINT_SIZE = STATE_SIZE + 2


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States and controls at even intervals. Controls are linear between rows."""

    duration: float
    states: Array
    controls: Array
    binding: str | None = None
    """The limit whose easing would gain the most."""
    least_duration: float = 0.1
    """For a guess that must not be cut short on the way to its optimum."""

    def at(self, fractions: Array) -> Array:
        table = np.hstack([self.states, self.controls])
        known = np.linspace(0, 1, len(table))
        return np.column_stack([np.interp(fractions, known, column) for column in table.T])


def _miss_penalties(problem: PlanarProblem) -> Array:
    return np.append(problem.terminal_weight * _MISS_PENALTIES[:PITCH], _MISS_PENALTIES[PITCH:])


def cost(problem: PlanarProblem, trajectory: Trajectory) -> float:
    return trajectory.duration + float(
        np.nansum(_miss_penalties(problem) * np.abs(trajectory.states[-1] - problem.goal))
    )


class Collocation:
    """The nonlinear program for one mesh and one set of circles, to be solved from several guesses."""

    def __init__(
        self, problem: PlanarProblem, intervals: int, circles: Array, seconds_allowed: float, iterations: int
    ) -> None:
        self.problem = problem
        self.fractions = np.linspace(0, 1, 2 * intervals + 1)
        count = len(self.fractions)
        duration, points = ca.MX.sym("duration"), ca.MX.sym("points", _POINT_SIZE, count)
        states, controls = points[:STATE_SIZE, :], points[STATE_SIZE:, :]
        rates, envelope, _ = problem.dynamics.map(count)(states, controls)
        step = duration / intervals
        left, middle, right = slice(0, count - 2, 2), slice(1, count - 1, 2), slice(2, count, 2)
        defects = ca.vertcat(
            states[:, right] - states[:, left] - step / 6 * (rates[:, left] + 4 * rates[:, middle] + rates[:, right]),
            states[:, middle]
            - (states[:, left] + states[:, right]) / 2
            - step / 8 * (rates[:, left] - rates[:, right]),
            controls[:, middle] - (controls[:, left] + controls[:, right]) / 2,
        )
        inner = slice(1, count - 1)
        # The goal is enforced by an exact penalty, so every program is feasible and a hopeless one ends soon.
        fixed = np.flatnonzero(~np.isnan(problem.goal)).tolist()
        over, under = ca.MX.sym("over", len(fixed)), ca.MX.sym("under", len(fixed))
        self._slacks = 2 * len(fixed)
        margins = _margins(problem, circles, intervals).map(count - 2)
        constraints: list[tuple[Expr, Expr, Expr]] = [
            (defects, 0, 0),
            (states[fixed, -1] - problem.goal[fixed] - over + under, 0, 0),
            (envelope[:, inner], problem.envelope_low, problem.envelope_high),
            (margins(states[:, inner], duration, self.fractions[None, inner]), 0, np.inf),
        ]
        self._low, self._high = (
            np.concatenate([np.broadcast_to(row[side], row[0].shape[::-1]).ravel() for row in constraints])
            for side in (1, 2)
        )
        effort = ca.sumsqr(ca.diag(1 / ca.DM([problem.pitch_acceleration, problem.thrust_rate])) @ controls) / count
        stalling = (
            0 if problem.stalling is None else _STALL_PENALTY * ca.sum2(problem.stalling.map(count)(states)) / count
        )
        self._circles = len(circles)
        program = {
            "x": ca.vertcat(duration, over, under, ca.vec(points)),
            "f": duration * (1 + _SMOOTHING * effort + stalling)
            + ca.dot(ca.DM(_miss_penalties(problem)[fixed]), over + under),
            "g": ca.vertcat(*(ca.vec(row[0]) for row in constraints)),
        }
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": iterations, "max_wall_time": seconds_allowed}
        ipopt |= {"tol": 1e-6, "mu_init": 1e-2}
        options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "ipopt": ipopt}
        self._solver = make_solver(ca.nlpsol, "ipopt", program, options)

    def solve(self, guess: Trajectory, duration: float | None = None) -> Trajectory | None:
        """The fastest flight near `guess`, or the smoothest that takes `duration`."""
        low, high = self._bounds()
        slacks = np.zeros(self._slacks)
        answer = self._run(
            x0=np.concatenate([[guess.duration], slacks + 0.01, guess.at(self.fractions).ravel()]),
            lbx=np.concatenate([[duration or guess.least_duration], slacks, low.ravel()]),
            ubx=np.concatenate([[duration or 4 * guess.duration + 5], slacks + np.inf, high.ravel()]),
            lbg=self._low,
            ubg=self._high,
        )
        if not self._solver.stats()["success"]:
            return None
        values = answer["x"].full().ravel()
        points = values[1 + self._slacks :].reshape(-1, _POINT_SIZE)
        return Trajectory(float(values[0]), points[:, :STATE_SIZE], points[:, STATE_SIZE:], self._binding(answer))

    def _binding(self, answer: dict[str, Expr]) -> str:
        """Each multiplier, times its limit, is what easing that limit by a given share would gain."""
        problem, inner = self.problem, len(self.fractions) - 2
        bounds = answer["lam_x"].full().ravel()[1 + self._slacks :].reshape(-1, _POINT_SIZE)[1:-1]
        rows = answer["lam_g"].full().ravel()[-inner * (5 + self._circles) :]
        envelope, margins = (np.abs(part).reshape(inner, -1).sum(axis=0) for part in np.split(rows, [3 * inner]))
        high, low = np.maximum(bounds, 0).sum(axis=0), np.maximum(-bounds, 0).sum(axis=0)
        either, angle, effort = high + low, *problem.envelope_high[:2]
        gains = {
            f"the thrust, of {problem.max_thrust:.3g} weights (limits.max_thrust)": high[THRUST] * problem.max_thrust,
            f"the rotors' thrust, as plans keep to {effort:.0%} of their top speed": envelope[1] * effort / 2,
            f"the least thrust, of {problem.min_thrust:.3g} weights (limits.min_thrust)": margins[1]
            * problem.min_thrust,
            f"the thrust's rate, of {problem.thrust_rate:.3g} weights/s (limits.thrust_rate)": either[-1]
            * problem.thrust_rate,
            f"the pitch rate, of {problem.pitch_rate:.3g} rad/s (limits.pitch_rate)": either[PITCH_RATE]
            * problem.pitch_rate,
            f"the pitch acceleration, of {problem.pitch_acceleration:.3g} rad/s² (limits.pitch_acceleration)": either[
                -2
            ]
            * problem.pitch_acceleration,
            f"the angle of attack, of {angle:.3g} rad (limits.angle_of_attack)": envelope[0] * angle,
            f"the speed, of {problem.speed:.3g} m/s (limits.speed)": margins[0],
            "the speed at which it may sink tail first": envelope[2],
            "the floor": low[Z],
            "the ceiling": high[Z],
            "the room between the obstacles": margins[2:].sum(),
        }
        return max(gains, key=lambda name: gains[name])

    def _run(self, **arguments: Array) -> Expr:
        """The solver turns Ctrl-C into a warning and a status, or on newer Pythons into a `SystemError`."""
        try:
            answer = self._solver(**arguments)
        except SystemError as error:
            raise error.__cause__ or error from None
        if self._solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        return answer

    def _bounds(self) -> tuple[Array, Array]:
        problem = self.problem
        high = np.full((len(self.fractions), _POINT_SIZE), np.inf)
        high[:, [PITCH_RATE, -2, -1]] = problem.pitch_rate, problem.pitch_acceleration, problem.thrust_rate
        low = -high
        low[:, [Z, PITCH, THRUST]] = problem.airspace.floor, _PITCH_RANGE[0], 1e-3
        high[:, [Z, PITCH, THRUST]] = problem.airspace.ceiling, _PITCH_RANGE[1], problem.max_thrust
        low[0, :STATE_SIZE] = high[0, :STATE_SIZE] = problem.start
        low[[0, -1], STATE_SIZE:] = high[[0, -1], STATE_SIZE:] = 0
        return low, high


def _margins(problem: PlanarProblem, circles: Array, intervals: int) -> ca.Function:
    """What must stay positive at each point: spare speed, spare thrust, and the clearance of each circle."""
    state, duration, fraction = ca.SX.sym("state", STATE_SIZE), ca.SX.sym("duration"), ca.SX.sym("fraction")
    speed_squared = state[VX] ** 2 + state[VZ] ** 2
    # Trimmed cruise needs less than the least thrust, so that bound eases off toward such an end.
    least_thrust: Expr = problem.min_thrust
    for end, elapsed in ((problem.start, fraction * duration), (problem.goal, (1 - fraction) * duration)):
        shortfall = problem.min_thrust - 0.9 * end[THRUST]
        if shortfall > 0:
            least_thrust -= shortfall * ca.exp(-((elapsed * problem.thrust_rate / (_EASING * shortfall + 0.2)) ** 2))
    # Two points this far outside a circle keep the chord between them outside it too.
    half_chord_squared = ((state[VX] + problem.tailwind) ** 2 + state[VZ] ** 2) * (duration / intervals / 4) ** 2
    clearances = [
        ca.sqrt((state[X] - x) ** 2 + (state[Z] - z) ** 2 + 1e-4)
        - ca.sqrt((radius + _CLEARANCE_PAD) ** 2 + half_chord_squared)
        for x, z, radius in circles.tolist()
    ]
    margins = ca.vertcat(1 - speed_squared / problem.speed**2, state[THRUST] - least_thrust, *clearances)
    return ca.Function("margins", [state, duration, fraction], [margins])
