"""What a policy can learn in flight from its sensors: the wind, its own coefficients, and what is left over.

An extended Kalman filter explains the accelerometer by the wind and by three factors on the nominal model.
Whatever force and moment that model still misses is measured, filtered, and handed on to be cancelled.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.incremental.tuning import Tuning
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY, RIGID_BODY_SIZE, Variation
from qrbp_gym.plant.model import Loads, Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.public import to_rotor_speeds
from qrbp_gym.plant.symbolic import clip

# The filter's state: the wind, then the factors on lift, drag and thrust. The mass is folded into those.
_FIRST_GUESS = ca.DM([0, 0, 0, 1, 1, 1])
_LOWEST, _HIGHEST = ca.DM([-30, -30, -10, 0.5, 0.5, 0.5]), ca.DM([30, 30, 10, 1.6, 1.6, 1.6])
_LOWER_TRIANGLE = [int(index) for index in np.flatnonzero(np.triu(np.ones((6, 6))))]
# Metres under the lowest foot, within which the ground may be pushing and the accelerometer is not believed.
_GROUND_MARGIN, _GROUND_MARGIN_WITH_BIAS = 0.05, 0.3


@dataclass(frozen=True)
class StateEstimate:
    position: Expr
    velocity: Expr
    acceleration: Expr
    wind: Expr
    variation: Variation
    airborne: Expr
    state: Expr
    """The plant's whole state, wakes included."""
    force: Expr
    """What the model's steady forces miss, in the world."""
    moment: Expr
    """What the model's moments miss, in the body."""


def update_estimate(
    program: Program,
    model: Model,
    dt: Expr,
    tuning: Tuning,
    obs: Observation,
    fresh: Expr,
    forecast: Expr,
    *,
    trusts_height: bool = False,
) -> StateEstimate:
    """Adds the stages that take in one observation.

    Near the ground what was last missed is held; with `trusts_height`, it fades.
    """
    has_motors = model.state_size > RIGID_BODY_SIZE
    mean, covariance = program.state("mean", 6), program.state("covariance", len(_LOWER_TRIANGLE))
    wakes = program.state("wakes", 4 * has_motors)
    motion, missed = program.state("motion", 6), program.state("missed", 6)
    last_speeds, last_rates = program.state("last_speeds", 4), program.state("last_body_rates", 3)
    rotation, speeds = rotations.matrix(obs.attitude), to_rotor_speeds(model, obs.rotor_speeds)
    acceleration = program.let(rotation @ obs.specific_force - ca.DM([0, 0, GRAVITY]))
    with program.when(fresh):
        air_velocity = rotation.T @ (obs.velocity - forecast)
        thrust = ca.sum1(model.rotor_map.thrust(speeds, ca.fmax(air_velocity[0], 0)))
        deviations = ca.vertcat(
            tuning.wind_spread, tuning.wind_spread, tuning.updraft_spread, *[tuning.factor_spread] * 3
        )
        program.assign(
            (mean, _FIRST_GUESS + ca.vertcat(forecast, 0, 0, 0)),
            (covariance, ca.diag(deviations**2)[_LOWER_TRIANGLE]),
            (wakes, model.steady(air_velocity, thrust).internal_state[4 * has_motors :]),
            (motion, ca.vertcat(obs.position, obs.velocity)),
            (missed, 0),
            (last_speeds, speeds),
            (last_rates, obs.body_rates),
        )

    # The accelerometer and the gyro's change are means over the last step, so the model is taken at its middle.
    elapsed = ca.if_else(fresh, 0, dt)
    rates = (obs.body_rates + last_rates) / 2
    attitude = rotations.product(obs.attitude, rotations.small_turn(-rates * elapsed / 2))
    middle, velocity = rotations.matrix(attitude), obs.velocity - acceleration * elapsed / 2
    mean_speeds = (speeds + last_speeds) / 2 if has_motors else speeds
    command = model.command_for(mean_speeds, (speeds - last_speeds) / dt)
    state = ca.vertcat(obs.position, velocity, attitude, rates, *([mean_speeds, wakes] if has_motors else []))
    airborne = program.let(
        ground.foot_height(model.body, state) > (_GROUND_MARGIN if trusts_height else _GROUND_MARGIN_WITH_BIAS)
    )
    felt = middle.T @ (acceleration + ca.DM([0, 0, GRAVITY]))
    air_velocity, variation = middle.T @ (velocity - mean[:3]), Variation(1.0, 1.0, *ca.vertsplit(mean[3:]))
    loads = model.loads(state, command, air_velocity, variation)
    program.assign(*_kalman_step(mean, covariance, felt, _specific_force(model, loads), airborne, dt, tuning))

    body = model.body
    steady = model.steady(air_velocity, loads.thrust / variation.thrust, variation)
    force = middle @ (body.mass * felt - steady.aerodynamic_force - ca.vertcat(loads.thrust, 0, 0))
    turning = body.motion(state, ca.DM.zeros(3), loads.moment, loads.spin_momentum, variation)[-3:]
    moment = body.times_inertia((obs.body_rates - last_rates) / dt - turning)
    speed_of_filter = ca.vertcat(*[tuning.force_filter] * 3, *[tuning.moment_filter] * 3)
    coasted = motion + elapsed * ca.vertcat(motion[3:] + acceleration * elapsed / 2, acceleration)
    program.assign(
        (
            missed,
            missed
            + lag_share(speed_of_filter, elapsed)
            * (airborne * ca.vertcat(force, moment) - (1 if trusts_height else airborne) * missed),
        ),
        (motion, coasted + lag_share(tuning.motion_filter, dt) * (ca.vertcat(obs.position, obs.velocity) - coasted)),
        (wakes, wakes + ca.fmin(dt, 0.01) * loads.internal_rates[4 * has_motors :]),
        (last_speeds, speeds),
        (last_rates, obs.body_rates),
    )
    now = ca.vertcat(motion, obs.attitude, obs.body_rates, *([speeds, wakes] if has_motors else []))
    return StateEstimate(
        motion[:3], motion[3:], acceleration, mean[:3], variation, airborne, now, missed[:3], missed[3:]
    )


def _specific_force(model: Model, loads: Loads) -> Expr:
    return (loads.aerodynamic_force + ca.vertcat(loads.thrust, 0, 0)) / model.body.mass


def lag_share(frequency: Expr, dt: Expr) -> Expr:
    """Of the way to its input, that a first-order filter goes in a step."""
    return frequency * dt / (1 + frequency * dt)


def _kalman_step(
    mean: Expr, covariance: Expr, measured: Expr, predicted: Expr, trusted: Expr, dt: Expr, tuning: Tuning
) -> list[tuple[Expr, Expr]]:
    """One axis at a time, which needs no matrix inverse."""
    drift = ca.vertcat(tuning.wind_drift, tuning.wind_drift, tuning.updraft_drift, *[tuning.factor_drift] * 3)
    predicted_covariance = ca.tril2symm(ca.SX(ca.Sparsity.lower(6), covariance))
    jacobian, change = ca.jacobian(predicted, mean), ca.SX.zeros(6)
    if tuning.updraft_decay is not None:
        # A steady flight cannot tell an updraft from a weak wing. As random walks they would run off together,
        # so they are Gauss-Markov processes.
        share = lag_share(ca.vertcat(0, 0, tuning.updraft_decay, *[tuning.factor_decay] * 3), dt)
        change = share * (_FIRST_GUESS - mean)
        predicted_covariance *= (1 - share) @ (1 - share).T
    predicted_covariance += ca.diag(drift**2 * dt)
    for axis in range(3):
        sensitivity = jacobian[axis, :]
        innovation = measured[axis] - predicted[axis] - sensitivity @ change
        cross_covariance = predicted_covariance @ sensitivity.T
        # A large surprise is partly the linearisation's error, so it is believed less.
        gain = (
            trusted
            * cross_covariance
            / (sensitivity @ cross_covariance + tuning.force_noise**2 + (tuning.doubt * innovation) ** 2)
        )
        change, predicted_covariance = (
            change + gain * innovation,
            ca.tril2symm(ca.tril(ca.densify(predicted_covariance - gain @ cross_covariance.T))),
        )
    return [(mean, clip(mean + change, _LOWEST, _HIGHEST)), (covariance, predicted_covariance[_LOWER_TRIANGLE])]
