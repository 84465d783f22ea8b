"""One law for the whole envelope: invert the full force model, and cancel what it is measured to miss."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.incremental.estimator import StateEstimate, update_estimate
from qrbp_gym.controllers.incremental.loops import Loops, Planned, wing_push
from qrbp_gym.controllers.incremental.released import ReleasedLoops, is_released, released_tuning
from qrbp_gym.controllers.incremental.tuning import Tuning, tuning_for
from qrbp_gym.controllers.shared.steering import side_frequency
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.planning.plan import rate_of


@dataclass(frozen=True, eq=False)
class Incremental:
    context: PolicyContext
    table: Array
    """One row a step, holding a `Planned`."""

    def __call__(self, program: Program, obs: Observation, fresh: Expr) -> Expr:
        return self.with_estimate(program, obs, fresh)[0]

    def constants(self, program: Program) -> Tuning:
        """The search overrides this, to give each member its own."""
        plant, model = self.context.plant, self.context.model
        return program.constant((released_tuning if is_released(plant.vehicle) else tuning_for)(plant, model))

    def with_estimate(self, program: Program, obs: Observation, fresh: Expr) -> tuple[Expr, StateEstimate]:
        context = self.context
        tuning = self.constants(program)
        (model, dt), row = program.constant((context.model, context.plant.dt)), context.row(program, obs)
        now, soon, ahead = (
            Planned(*ca.vertsplit(program.lookup("plan", self.table, row + lead / dt + 0.5), 3))
            for lead in (0, tuning.thrust_lead, tuning.attitude_lead)
        )
        released = is_released(context.plant.vehicle)
        estimate = update_estimate(
            program, model, dt, tuning, obs, fresh, context.forecast(program, obs), trusts_height=released
        )
        push = wing_push(program, context.plant.vehicle)
        loops = (ReleasedLoops if released else Loops)(program, model, tuning, obs, estimate, now, push)
        return loops.commands(loops.angles(ahead), soon, fresh, dt)[0], estimate


def incremental(context: PolicyContext) -> Incremental:
    plan = context.plan
    turning = plan.euler_angles, rate_of(plan, plan.euler_angles), rate_of(plan, plan.body_rates)
    table = np.hstack([plan.velocity, plan.acceleration, *turning, side_frequency(context.model, plan)])
    return Incremental(context, table)
