"""The inner loop (the paper's Eq. 5 and 6): dynamic inversion on Euler angles."""

import math

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.symbolic import clip

from .position_loop import TUNE

_DAMPING = 0.8
# The paper's Euler angles are singular at 90° of roll.
_MOST_ROLL = 1.35


def inner_frequency(model: Model, dt: Expr) -> Expr:
    """As fast as the motors and the step allow."""
    return TUNE.get("w", 0.9) / (ca.fmax(model.motor_lag, 0.03) + dt)


def wrapped(angles: Expr) -> Expr:
    return angles - 2 * math.pi * ca.floor(angles / (2 * math.pi) + 0.5)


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
    error = wrapped(wanted[0] - angles)
    if TUNE.get("sin"):
        error[1] = ca.sin(error[1])
    f = frequency * ca.DM([TUNE.get("lat", 1), 1, TUNE.get("lat", 1)])
    stiffness = f**2 * ca.vertcat(1, 1 / pitch_gain, 1)
    push = stiffness * error
    damp = 2 * TUNE.get("z", _DAMPING) * f
    push = clip(push, -damp * TUNE.get("rate", 99), damp * TUNE.get("rate", 99))
    accelerations = wanted[2] + damp * (wanted[1] - rates) + push
    inertia = model.body.inertia
    return inertia * rotations.body_accelerations(angles, rates, accelerations) + ca.cross(
        body_rates, inertia * body_rates
    )
