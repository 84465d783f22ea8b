"""The `mpc` policy: nonlinear model predictive control at 50 Hz, on the simulator's own equations."""

import collections
import functools
import time
from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.action_modes import in_action_mode
from qrbp_gym.controllers.incremental.law import Incremental, incremental
from qrbp_gym.controllers.mpc.horizon import Guess, Horizon
from qrbp_gym.controllers.mpc.prediction import BELIEF_SIZE
from qrbp_gym.controllers.shared.compiled import Compiled
from qrbp_gym.controllers.shared.policy import BuiltIn
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.public import to_action, to_rotor_speeds

_PERIOD = 0.02
# Seconds after which an answer is of another flight.
_STALE = 1.0
_FIRST_ITERATIONS = 3
_TIMES_KEPT = 100_000
# Metres above its resting height under which the vehicle takes off and lands on the fallback law.
_NEAR_GROUND = 0.7


@dataclass
class _Member:
    action: Array
    guess: Guess | None = None


class ModelPredictive(BuiltIn):
    """It starts from the state, wind and coefficients that `incremental` estimates, and flies that policy's
    action whenever a solve fails, and next to the ground.

    `solve_times` holds the latest solves' seconds, and `failures` counts those that failed.
    """

    def __init__(self, context: PolicyContext) -> None:
        self._dt, self._lowest = context.plant.dt, ground.resting_altitude(context.model.body) + _NEAR_GROUND
        self._horizon = Horizon(context)
        self._sense = Compiled(functools.partial(_sensed, incremental(context)))
        super().__init__(context, in_action_mode(context, functools.partial(_rotor_speeds, context)), self._sense)
        self._members: list[_Member] = []
        self.solve_times: collections.deque[float] = collections.deque(maxlen=_TIMES_KEPT)
        self.failures = 0

    def reset(self) -> None:
        super().reset()
        self._members = []

    def __call__(self, observation: Array) -> Array:
        sensed = np.atleast_2d(self._sense(observation)).astype(float)
        if len(self._members) != len(sensed):
            self._members = [_Member(row[1:5]) for row in sensed]
        for member, row in zip(self._members, sensed, strict=True):
            self._update(
                member, row[0] * self._dt, row[0] in self._context.firsts, *np.split(row[1:], [4, 4 + BELIEF_SIZE])
            )
        return self._act(observation, chosen=np.array([member.action for member in self._members]))

    def _update(self, member: _Member, now: float, begins: bool, fallback: Array, belief: Array, state: Array) -> None:
        if member.guess is not None and (begins or not 0 <= now - member.guess.time < _STALE):
            member.action, member.guess = fallback, None
        if member.guess is not None and now < member.guess.time + _PERIOD - 1e-9:
            return
        guess = None
        if state[2] > self._lowest:
            started = time.perf_counter()
            guess = self._horizon.planned(now) if member.guess is None else member.guess.at(now)
            for _ in range(_FIRST_ITERATIONS if member.guess is None else 1):
                guess = guess and self._horizon.improve(guess, state, belief, member.action)
            self.solve_times.append(time.perf_counter() - started)
            self.failures += guess is None
        member.action, member.guess = fallback if guess is None else guess.actions[0], guess


def _sensed(fallback: Incremental, program: Program, obs: Observation, fresh: Expr) -> Expr:
    """The plan's row, the fallback's action, the belief and the state."""
    speeds, estimate = fallback.with_estimate(program, obs, fresh)
    model, row = program.constant(fallback.context.model), fallback.context.row(program, obs)
    factors = estimate.variation.lift, estimate.variation.drag, estimate.variation.thrust
    return ca.vertcat(row, to_action(model, speeds), estimate.wind, *factors, estimate.moment, estimate.state)


def _rotor_speeds(context: PolicyContext, program: Program, obs: Observation, fresh: Expr) -> Expr:
    return to_rotor_speeds(program.constant(context.model), program.read("chosen", 4, "float32"))
