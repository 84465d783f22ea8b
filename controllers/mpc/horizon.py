"""The MPC's optimal control problem: multiple shooting, improved by one Gauss-Newton step a solve."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.mpc.prediction import Predictor
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import NEAREST_OBSTACLES
from qrbp_gym.planning import shapes
from qrbp_gym.planning.mission import in_mission_axes, solids
from qrbp_gym.planning.plan import rigid_body_states
from qrbp_gym.planning.wind import forecast_along
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, RIGID_BODY_SIZE
from qrbp_gym.plant.public import to_action
from qrbp_gym.plant.solvers import make_solver
from qrbp_gym.plant.steady.trim import steady_at
from qrbp_gym.plant.symbolic import over_rows

INTERVAL, INTERVALS = 0.05, 24
_LEADS = INTERVAL * np.arange(INTERVALS + 1)
_UNKNOWNS = 4 * INTERVALS

# Square roots of weights: on position, velocity, attitude and body rates. Pitch is left free to meet the wind.
_WEIGHTS = np.array([3.0, 1.5, 3.0, 1.0, 0.7, 1.0, 1.5, 0.1, 1.5, 0.2, 0.07, 0.2])
_LAST_NODE, _PAST_THE_END = 2.0, 0.03
_ACTION_WEIGHT, _CHANGE_WEIGHT = 0.1, 0.7
# Levenberg and Marquardt's damping, on the step in actions and in attitude: the linearisation fails past stall.
_ACTION_DAMPING, _ATTITUDE_DAMPING = 0.3, 1.0
# Rotors are kept turning: slower ones have no thrust to trade, and so give no gradient.
_LOWEST_ACTION = -0.8
# Metres kept between the vehicle's edge and an obstacle, and the weight on giving them up.
_STANDOFF, _INTRUSION_WEIGHT = 0.25, 100.0


@dataclass(frozen=True, eq=False)
class Guess:
    """States at the nodes from `time` on, and the actions between them."""

    time: float
    states: Array
    actions: Array

    def at(self, time: float) -> "Guess":
        return Guess(time, *(_shifted(table, (time - self.time) / INTERVAL) for table in (self.states, self.actions)))


def _shifted(table: Array, rows: float) -> Array:
    whole = np.minimum(np.arange(len(table)) + int(rows), len(table) - 1)
    return np.asarray(table[whole] + rows % 1 * (table[np.minimum(whole + 1, len(table) - 1)] - table[whole]))


class Horizon:
    def __init__(self, context: PolicyContext) -> None:
        model, self._plan, self._context = context.model, context.plan, context
        self._predictor, self._radius = Predictor(model, INTERVAL, INTERVALS), model.body.radius

        def settled(state: Expr, thrust: Expr, wind: Expr) -> Expr:
            steady = steady_at(model, state, thrust, wind)
            return ca.vertcat(state, steady.internal_state, ca.repmat(to_action(model, steady.rotor_speed), 4))

        self._planned = over_rows(settled, rigid_body_states(self._plan), self._plan.thrust, forecast_along(self._plan))
        quaternions = ca.SX.sym("planned", 4), ca.SX.sym("actual", 4)
        turn = 2 * rotations.product(rotations.conjugate(quaternions[0]), quaternions[1])[1:]
        jacobian = ca.Function("slopes", [quaternions[0]], [ca.jacobian(turn, quaternions[1])])
        self._turn_terms = np.array([jacobian(unit).full() for unit in np.eye(4)])
        self._changes = np.eye(_UNKNOWNS) - np.eye(_UNKNOWNS, k=-4)
        self._action_curvature = _CHANGE_WEIGHT**2 * self._changes.T @ self._changes
        self._action_curvature += (_ACTION_WEIGHT**2 + _ACTION_DAMPING**2) * np.eye(_UNKNOWNS)
        self._circles = min(max(len(each.obstacles) for each in context.missions), NEAREST_OBSTACLES)
        shapes = {
            "h": ca.Sparsity.dense(_UNKNOWNS + 1, _UNKNOWNS + 1),
            "a": ca.Sparsity.dense(self._circles * INTERVALS, _UNKNOWNS + 1),
        }
        self._solver = make_solver(ca.conic, "daqp", shapes, {"error_on_fail": False})

    def planned(self, time: float) -> Guess:
        rows = np.minimum((time + _LEADS) / self._context.plant.dt, len(self._planned) - 1)
        below = np.minimum(rows.astype(int), len(self._planned) - 2)
        table = self._planned[below] + (rows - below)[:, None] * (self._planned[below + 1] - self._planned[below])
        table[:, :3] += np.maximum(time + _LEADS - self._plan.duration, 0)[:, None] * self._plan.velocity[-1]
        return Guess(time, table[:, :-4], table[:-1, -4:])

    def improve(self, guess: Guess, state: Array, belief: Array, last_action: Array) -> Guess | None:
        """None where the prediction blows up or the quadratic program has no answer."""
        states = guess.states.copy()
        states[:, ATTITUDE] *= np.sign(states[0, ATTITUDE] @ state[ATTITUDE]) or 1
        states[0] = state
        ends, by_state, by_action = self._predictor.linearise(states[:-1], guess.actions, belief)
        if not (np.isfinite(by_state).all() and np.isfinite(by_action).all()):
            return None
        # Condensing: each node's change, as a linear function of the actions' changes and, last, a constant.
        moves = np.zeros((INTERVALS + 1, len(state), _UNKNOWNS + 1))
        for node in range(INTERVALS):
            moves[node + 1] = by_state[node] @ moves[node]
            moves[node + 1, :, 4 * node : 4 * node + 4] = by_action[node]
            moves[node + 1, :, -1] += ends[node] - states[node + 1]
        curvature, gradient = self._cost(guess, states[1:], moves[1:], last_action)
        rows, least = self._clearances(guess.time, states[1:, :3], moves[1:, :3])
        actions = guess.actions.ravel()
        bounds = {"lbx": np.append(_LOWEST_ACTION - actions, 0), "ubx": np.append(1 - actions, np.inf)}
        step = self._solver(h=curvature, g=gradient, a=rows, lba=least, **bounds)["x"].full().ravel()[:-1]
        if not (self._solver.stats()["success"] and np.isfinite(step).all()):
            return None
        states += moves @ np.append(step, 1)
        states[:, ATTITUDE] /= np.linalg.norm(states[:, ATTITUDE], axis=1, keepdims=True)
        return Guess(guess.time, states, guess.actions + step.reshape(-1, 4))

    def _cost(self, guess: Guess, states: Array, moves: Array, last_action: Array) -> tuple[Array, Array]:
        """Over the actions' changes and then one slack, by which the obstacles' standoff may give."""
        planned = self.planned(guess.time)
        tracking = np.zeros((INTERVALS, len(_WEIGHTS), RIGID_BODY_SIZE))
        tracking[:, :6, :6], tracking[:, 9:, 10:] = np.eye(6), np.eye(3)
        tracking[:, 6:9, ATTITUDE] = np.tensordot(planned.states[1:, ATTITUDE], self._turn_terms, 1)
        tracking *= _WEIGHTS[:, None]
        tracking[-1] *= _LAST_NODE
        tracking[guess.time + _LEADS[1:] > self._context.ends(guess.time) + INTERVAL / 2] *= _PAST_THE_END
        errors = moves[:, :RIGID_BODY_SIZE].copy()
        errors[..., -1] += (states - planned.states[1:])[:, :RIGID_BODY_SIZE]
        residuals = np.concatenate([tracking @ errors, 2 * _ATTITUDE_DAMPING * moves[:, ATTITUDE]], axis=1)
        # A node at a time: for one large product, NumPy's BLAS would start threads of its own.
        curvature = functools.reduce(np.add, (node.T @ node for node in residuals))
        changes = np.diff(guess.actions - planned.actions, axis=0, prepend=[last_action - planned.actions[0]])
        gradient = curvature[-1, :-1] + _CHANGE_WEIGHT**2 * self._changes.T @ changes.ravel()
        gradient += _ACTION_WEIGHT**2 * (guess.actions - planned.actions).ravel()
        curvature[:-1, :-1] += self._action_curvature
        curvature[-1], curvature[:, -1], curvature[-1, -1] = 0, 0, _INTRUSION_WEIGHT**2
        return curvature, np.append(gradient, 0)

    def _clearances(self, time: float, positions: Array, moves: Array) -> tuple[Array, Array]:
        """Each node stays beyond the tangents of the obstacles nearest to it: `rows @ step >= least`."""
        mission = self._context.missions[int(self._context.index_at(time))]
        distances = mission.distances(positions)
        nearest = np.argsort(distances, axis=1)[:, : self._circles]
        outward = shapes.outward(solids(mission)[nearest], in_mission_axes(mission, positions)[:, None])
        rows = (outward @ in_mission_axes(mission, np.eye(3)).T @ moves).reshape(-1, _UNKNOWNS + 1)
        least = self._radius + _STANDOFF - np.take_along_axis(distances, nearest, axis=1).ravel() - rows[:, -1]
        rows[:, -1] = 1
        lacking = self._circles * INTERVALS - len(rows)
        return np.pad(rows, ((0, lacking), (0, 0))), np.pad(least, (0, lacking), constant_values=-1)
