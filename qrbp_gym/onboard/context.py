"""What a policy is told before it flies."""

import functools
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES, Observation
from qrbp_gym.onboard.recognition import recognised_row
from qrbp_gym.planning.mission import Mission, forecast
from qrbp_gym.planning.plan import Plan, digest
from qrbp_gym.planning.spliced import Spliced
from qrbp_gym.planning.wind import forecast_along
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import Plant


@dataclass(frozen=True, eq=False)
class PolicyContext:
    """The nominal vehicle, and the plan with one row a step. Two are equal when their content is.

    The plan may be several, `Spliced`. A policy then tells from its observation which one it is flying.
    """

    plant: Plant
    plan: Plan
    action_mode: str
    precision: Precision = "float64"

    @property
    def model(self) -> Model:
        return build_model(self.plant.vehicle, self.plant.name)

    @property
    def plans(self) -> tuple[Plan, ...]:
        return self.plan.plans if isinstance(self.plan, Spliced) else (self.plan,)

    @property
    def missions(self) -> tuple[Mission, ...]:
        return self.plan.missions if isinstance(self.plan, Spliced) else (self.plan.mission,)

    @property
    def firsts(self) -> Array:
        """The row of `plan` at which each of `plans` begins."""
        return self.plan.firsts if isinstance(self.plan, Spliced) else np.zeros(1, dtype=int)

    @property
    def lengths(self) -> Array:
        """The steps of each."""
        return self.plan.steps if isinstance(self.plan, Spliced) else np.array([len(self.plan.time) - 1])

    @property
    def steps(self) -> int:
        """Of the longest."""
        return int(self.lengths.max())

    def index_at(self, time: ArrayLike) -> Array:
        """Which of `plans` a time of `plan` belongs to."""
        return np.maximum(np.searchsorted(self.plan.time[self.firsts], np.add(time, 1e-6)) - 1, 0)

    def ends(self, time: ArrayLike) -> Array:
        """When that one ends."""
        return np.asarray(self.plan.time[self.firsts + self.lengths][self.index_at(time)])

    def row(self, program: Program, obs: Observation) -> Expr:
        """Of `plan`, at this observation."""
        if len(self.firsts) > 1:
            return recognised_row(program, self.plan, np.column_stack([self.firsts, self.lengths]), obs)
        first, steps = program.constant((float(self.firsts[0]), float(self.lengths[0])))
        return first + ca.floor(obs.progress * steps + 0.5)

    def forecast(self, program: Program, obs: Observation) -> Expr:
        """The wind that the plan is for, in the world. It costs nothing where there is none."""
        winds = np.array([forecast(each, in_world=True) for each in self.missions])
        if not winds.any():
            return ca.SX.zeros(3)
        if len(winds) == 1:
            return program.constant(winds[0])
        return program.lookup("forecast", forecast_along(self.plan), self.row(program, obs))

    def through_the_air(self, program: Program, obs: Observation) -> Observation:
        """As seen from the forecast's air, in which the flight is like one in a calm. `row` cannot take it."""
        wind = self.forecast(program, obs)
        drift = ca.vertcat(*(lead * wind for lead in LOOK_AHEAD_TIMES))
        return replace(obs, velocity=obs.velocity - wind, look_ahead=obs.look_ahead - drift)

    @functools.cached_property
    def content(self) -> tuple[object, ...]:
        plant, plan = self.plant, self.plan
        series = plan.fingerprint if isinstance(plan, Spliced) else digest(plan)
        return plant.vehicle, plant.name, plant.dt, series, self.action_mode, self.precision

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PolicyContext) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.content)
