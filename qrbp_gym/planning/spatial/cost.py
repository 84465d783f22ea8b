"""What an instant of flight costs, with its slopes: the objective, the force that it lacks, and its limits."""

import functools
from typing import Any

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.mapping import Mapped
from qrbp_gym.planning.envelope import (
    ENVELOPE_SIZE,
    LIMITS,
    Envelope,
    FlightCondition,
    SteadyResponse,
    force_residual,
    utilisation,
)
from qrbp_gym.planning.spatial.spline import PACE, by_time
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.symbolic import over_rows

JET = (
    *((channel, order) for order in (1, 2) for channel in range(3)),
    *((channel, order) for order in (0, 1, 2) for channel in range(3, 6)),
    *((channel, order) for channel in (6, PACE) for order in (0, 1)),
)
"""The splines' values and derivatives on which the cost depends, as channel and order."""
SETTINGS = 7 + ENVELOPE_SIZE
"""After the jet: the first pace and its relative slope, the weights of penalty and barrier, the share of
energy, the wind, and the limits."""

_NUDGE = 1e-6
# A limit gives way, and no longer rises without bound, where it pushes back harder than this.
_RELAXATION = 2.0
# On the change in the pace, which would otherwise slide the spans along the flight for nothing.
_PACE_REGULARISATION, _PACE_RANGE = 0.3, 1.2
# Seconds a second, at each of these limits. The very fastest flight is aerobatic, and no controller holds it in wind.
_LIMIT_WEIGHTS = {
    "sideslip": 0.6,
    "broadside": 0.3,
    "angle of attack": 0.4,
    "pitch": 0.2,
    "pitch rate": 0.15,
    "twist rate": 3.0,
    "yaw rate": 3.0,
    "twist acceleration": 0.1,
    "yaw acceleration": 0.1,
    "bank": 0.4,
    "least thrust": 0.4,
    "pitch acceleration": 0.02,
    **{f"rotor {number}": 0.15 for number in range(1, 5)},
}
# Of a second, in the objective of energy, so that gliding is never free.
_TIME_IN_ENERGY = 0.02


def barrier(slack: Expr, barrier_weight: Expr, lib: Any) -> tuple[Expr, Expr, Expr]:
    """The cost, slope and curvature of a logarithmic barrier that ends at a slack of 1, and is a parabola near 0."""
    slack = lib.fmin(slack, 1)
    held = lib.fmax(slack, barrier_weight / _RELAXATION)
    beyond = slack / held - 1
    cost = slack - 1 - lib.log(held) - beyond + beyond**2 / 2
    return barrier_weight * cost, barrier_weight * (1 + (beyond - 1) / held), barrier_weight / held**2


@functools.lru_cache(maxsize=16)
def running_cost(nominal: Model, windy: bool) -> Mapped:
    """From a jet and the settings: the cost; then rows of slopes by the jet, each with a residual at its end.

    Still air has a kernel of its own, whose rounding the released plans depend on.
    """
    hover_power = float(over_rows(lambda flow: SteadyResponse.of(nominal, flow).power, [[0, 0, 0, 0, 0, 0, 1]])[0, 0])

    def costed(program: Program, row: Expr) -> Expr:
        model, jet = program.constant(nominal), row[: len(JET)]
        first_pace, first_slope, penalty_weight, barrier_weight, energy, wind_x, wind_y, *limits = ca.vertsplit(
            row[len(JET) :]
        )
        pace, pace_slope = jet[-2], jet[-1]
        motion, turning = by_time(jet[:3], jet[3:6], pace, pace_slope), by_time(jet[9:12], jet[12:15], pace, pace_slope)
        now = FlightCondition(
            motion[0] - (ca.vertcat(wind_x, wind_y, 0) if windy else 0),
            motion[1],
            jet[6:9],
            *turning,
            jet[15],
            jet[16] / pace,
        )
        answer = _linearised(program, model, now.flow)
        spent = 1 + energy * (ca.fmax(answer.power, 0) / program.constant(hover_power) + _TIME_IN_ENERGY - 1)
        taken = utilisation(model, Envelope(*limits), now, answer)
        residuals = ca.vertcat(
            ca.sqrt(2 * ca.fmax(pace, 1e-3) * spent),
            ca.sqrt(2 * penalty_weight * first_pace) * force_residual(model, now, answer),
            _PACE_REGULARISATION * (pace_slope / pace - first_slope),
        )
        taken = ca.vertcat(taken, ca.log(ca.fmax(pace / first_pace, 1e-3)) / _PACE_RANGE)
        cost, slope, curvature = barrier(1 - ca.fabs(taken), barrier_weight, ca)
        weights = ca.DM([*(_LIMIT_WEIGHTS.get(name, 0) for name in LIMITS), 0])
        # Gliding is what saves energy, and a second on the wing costs a third of one in hover.
        weights = ca.SX(weights) * (1 - 0.5 * energy)
        weights[[*LIMITS].index("least thrust")] *= 1 - 0.9 * energy
        cost, slope, curvature = (
            cost + weights * taken**2,
            slope - 2 * weights * ca.fabs(taken),
            curvature + 2 * weights,
        )
        scales = ca.sqrt(first_pace * curvature)
        rows = ca.vertcat(
            ca.horzcat(ca.jacobian(residuals, jet), residuals),
            ca.horzcat(ca.diag(scales) @ ca.jacobian(taken, jet), -ca.sign(taken) * first_pace * slope / scales),
        )
        return ca.vertcat(ca.sumsqr(residuals) / 2 + first_pace * ca.sum1(cost), ca.vec(ca.densify(rows).T))

    return Mapped(len(JET) + SETTINGS, costed)


def _linearised(program: Program, model: Model, flow: Expr) -> SteadyResponse:
    """By differences in a loop, which compiles to a tenth of the code of exact slopes."""
    here, size = program.let(flow), flow.numel()
    answers = [program.let(ca.SX.zeros(12)) for _ in range(size + 1)]
    with program.repeat(size + 1) as turn:
        nudged = program.let(here + _NUDGE * (turn == ca.DM(range(size))))
        program.assign(*zip(answers, [*answers[1:], SteadyResponse.of(model, nudged).flat()], strict=True))
    jacobian = ca.horzcat(*(program.let((each - answers[-1]) / _NUDGE) for each in answers[:-1]))
    return SteadyResponse.split(answers[-1] + jacobian @ (flow - here))
