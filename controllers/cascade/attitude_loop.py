"""The inner loop (the paper's Eq. 5 and 6): dynamic inversion on Euler angles."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.shared.steering import wrapped
from qrbp_gym.plant import rotations
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.symbolic import clip

_DAMPING = 0.75
# Roll and heading share the weak axis, about the nose, so their loops are slower than the pitch loop.
_FREQUENCY_SHARES = (0.8, 1.0, 0.8)
# The fastest turn toward the command, over the loop's frequency: one from which the rotors can still stop.
_MOST_RATE = 0.22
# The paper's Euler angles are singular at 90° of roll.
_MOST_ROLL = 1.35


def attitude_moment(
    model: Model,
    frequency: Expr,
    pitch_gain: Expr,
    angles: Expr,
    body_rates: Expr,
    wanted: tuple[Expr, Expr, Expr],
) -> Expr:
    """`wanted` is the Euler angles with their rates and accelerations. `pitch_gain` is G."""
    angles = ca.vertcat(clip(angles[0], -_MOST_ROLL, _MOST_ROLL), angles[1:])
    rates = rotations.euler_rates(angles, body_rates)
    frequencies = frequency * ca.DM(_FREQUENCY_SHARES)
    kappa_p, kappa_d = frequencies**2 * ca.vertcat(1, 1 / pitch_gain, 1), 2 * _DAMPING * frequencies
    most = kappa_d * frequency * _MOST_RATE
    accelerations = wanted[2] + kappa_d * (wanted[1] - rates) + clip(kappa_p * wrapped(wanted[0] - angles), -most, most)
    return model.body.moment_for(rotations.body_accelerations(angles, rates, accelerations), body_rates)
