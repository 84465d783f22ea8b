"""Telling which of several references an observation shows. It needs no memory, so it survives any reset or restore."""

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES, Observation
from qrbp_gym.planning.plan import Plan, position_at

# Squared. Two references that agree so closely, now and a second on, call for the same action.
_ALIKE = 3e-6


def recognised_row(program: Program, plan: Plan, extents: Array, obs: Observation) -> Expr:
    """`extents` holds each reference's first row and steps. The last answer is tried first, to save the search."""
    table = np.hstack([plan.position, position_at(plan, plan.time + LOOK_AHEAD_TIMES[-1]), plan.attitude])
    # The sensors' noise cancels in these sums.
    shown = ca.vertcat(obs.position + obs.position_error, obs.position + obs.look_ahead[-3:])
    shown = program.let(ca.vertcat(shown, obs.reference_attitude))

    def compared(index: Expr) -> Expr:
        first, steps = ca.vertsplit(program.lookup("extents", extents, index))
        row = first + ca.floor(obs.progress * steps + 0.5)
        return ca.vertcat(ca.sumsqr(program.lookup("landmarks", table, row) - shown), index, row)

    last = program.state("recognised")
    best = program.let(compared(last))
    with program.when(best[0] > _ALIKE), program.repeat(len(extents)) as index:
        tried = compared(index)
        program.assign((best, ca.if_else(tried[0] < best[0], tried, best)))
    program.assign((last, best[1]))
    return best[2]
