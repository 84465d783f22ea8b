"""What a policy is told before it flies."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.onboard.recognition import recognised_row
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan, digest
from qrbp_gym.planning.spliced import Spliced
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

    @functools.cached_property
    def content(self) -> tuple[object, ...]:
        plant, plan = self.plant, self.plan
        series = plan.fingerprint if isinstance(plan, Spliced) else digest(plan)
        return plant.vehicle, plant.name, plant.dt, series, self.action_mode, self.precision

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PolicyContext) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.content)
