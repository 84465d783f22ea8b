"""The `"fast"` scheme: a two-step midpoint rule of second order, with one evaluation of the air's forces a step.

The middle of the step is predicted from the last evaluation's rates, with the motors worked out afresh, since the
command has changed. The forces there give the step. Position and attitude then follow from the new velocity and rates.
"""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY, Variation
from qrbp_gym.plant.model import INDUCED_VELOCITIES, Loads, Model
from qrbp_gym.plant.symbolic import TINY

# What is remembered of the last evaluation.
_ACCELERATION, _ANGULAR_ACCELERATION, _WAKE_RATES, _ROTOR_TORQUES = (
    slice(0, 3),
    slice(3, 6),
    slice(6, 10),
    slice(10, 14),
)
# The explicit step is unstable on whatever decays within one step. This share of that limit is left to it.
_EXPLICIT_SHARE = 0.85


def memory_size(model: Model) -> int:
    return (_ROTOR_TORQUES if model.state_size > RIGID_BODY_SIZE else _ANGULAR_ACCELERATION).stop


def remembered(slope: Expr, loads: Loads) -> Expr:
    wakes = slope[INDUCED_VELOCITIES] if slope.numel() > RIGID_BODY_SIZE else ca.SX(0, 1)
    return ca.vertcat(slope[VELOCITY], slope[BODY_RATES], wakes, loads.rotor_torques)


def predicted(model: Model, state: Expr, last: Expr, command: Expr, variation: Variation, dt: Expr) -> Expr:
    """The state half a step on."""
    half = dt / 2
    rates = state[BODY_RATES] + half * last[_ANGULAR_ACCELERATION]
    # Of unit length, or the forces would depend a little on the heading.
    attitude = (state[ATTITUDE] + rotations.rate(state[ATTITUDE], half * rates)) * (1 - ca.sumsqr(half * rates) / 8)
    body = ca.vertcat(
        state[POSITION] + half * state[VELOCITY],
        state[VELOCITY] + half * last[_ACCELERATION],
        attitude,
        rates,
    )
    if model.state_size == RIGID_BODY_SIZE:
        return body
    speeds = model.mean_speeds(state, command, last[_ROTOR_TORQUES], variation, dt)
    wakes = state[INDUCED_VELOCITIES] + half * last[_WAKE_RATES]
    # A battery's charge barely moves.
    return ca.vertcat(body, speeds, wakes, state[INDUCED_VELOCITIES.stop :, :])


def damped(model: Model, slope: Expr, middle: Expr, last: Expr, wind: Expr, dt: Expr) -> Expr:
    """The slope, partly implicit as in a W-method, where small rotors' wakes or a light wing's roll need that."""
    slope = ca.SX(slope)
    if model.state_size > RIGID_BODY_SIZE:
        airspeed, roll = ca.sqrt(ca.sumsqr(middle[VELOCITY] - wind) + TINY), BODY_RATES.start
        roll_decay = airspeed * (model.roll_damping() / model.body.inertia[0])
        slope[roll] = _implicit(slope[roll], last[_ANGULAR_ACCELERATION.start], roll_decay * dt)
        slope[INDUCED_VELOCITIES] = _implicit(slope[INDUCED_VELOCITIES], last[_WAKE_RATES], model.wake_decay() * dt)
    return slope


def change(state: Expr, middle: Expr, slope: Expr, dt: Expr) -> Expr:
    """Of the state over the step."""
    velocity, rates = (state[part] + dt / 2 * slope[part] for part in (VELOCITY, BODY_RATES))
    turn = rotations.rate(middle[ATTITUDE], dt * rates)
    return ca.vertcat(dt * velocity, dt * slope[VELOCITY], turn, dt * slope[BODY_RATES.start :])


def _implicit(rate: Expr, last_rate: Expr, decay_in_a_step: Expr) -> Expr:
    return last_rate + (rate - last_rate) * (2 / (1 + ca.fmax(decay_in_a_step / _EXPLICIT_SHARE, 1)))
