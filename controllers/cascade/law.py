"""The cascade of McIntosh, Mishra and Reddinger. Its three variants differ in F_A* alone."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.cascade import schedule
from qrbp_gym.controllers.cascade.attitude_loop import attitude_moment
from qrbp_gym.controllers.cascade.departures import Departures, as_departures
from qrbp_gym.controllers.cascade.position_loop import invert, needed_force
from qrbp_gym.controllers.shared.allocator import OVERDRIVE, Allocator
from qrbp_gym.controllers.shared.steering import inner_frequency, side_frequency, wrapped
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.planning.plan import rate_of, series_at
from qrbp_gym.plant import rotations
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import to_rotor_speeds

# Of the second-order filter that differentiates the attitude command, over the inner loop's frequency.
_DIFFERENTIATOR_BANDWIDTH = 0.5


@dataclass(frozen=True, eq=False)
class Cascade:
    context: PolicyContext
    omega_n: float
    zeta: float
    departures: Departures
    table: Array
    """One row a step: Euler angles, their rates and accelerations, F_A*, the moment to cancel, ∂L/∂θ,
    the least thrust from which a pitch command is taken, and the sideways loop's highest frequency."""

    def __call__(self, program: Program, obs: Observation, fresh: Expr) -> Expr:
        context = self.context
        model, dt, gains = program.constant((context.model, context.plant.dt, (self.omega_n, self.zeta)))
        row = program.lookup("cascade", self.table, context.row(program, obs))
        obs = context.through_the_air(program, obs)
        if self.departures.plan_rates:
            return self.rotor_speeds(model, dt, gains, obs, row)

        def differentiate(command: Expr) -> tuple[Expr, Expr]:
            stored = program.state("differentiator", 6)
            angles, rates = ca.vertsplit(program.let(ca.if_else(fresh, ca.vertcat(command, 0, 0, 0), stored)), 3)
            frequency = _DIFFERENTIATOR_BANDWIDTH * inner_frequency(model, dt)
            accelerations = frequency * (frequency * wrapped(command - angles) - 2 * rates)
            program.assign((stored, ca.vertcat(angles + dt * rates, rates + dt * accelerations)))
            return rates, accelerations

        return self.rotor_speeds(model, dt, gains, obs, row, differentiate)

    def rotor_speeds(
        self, model: Model, dt: Expr, gains: tuple[Expr, Expr], obs: Observation, row: Expr, differentiate: Any = None
    ) -> Expr:
        """The law as a pure expression, for one row of `table`. The observed velocity is through the forecast's air."""
        departures = self.departures
        planned, rates, accelerations, feedforward, moment, stiffness = ca.vertsplit(row, 3)
        lift_per_pitch, least_thrust, side_frequency = ca.vertsplit(stiffness)
        omega_n, zeta = gains
        sideways = ca.fmin(omega_n, side_frequency) if departures.side_schedule else omega_n
        rotation = rotations.matrix(obs.attitude)
        force = needed_force(model.body, obs, planned[2], ca.vertcat(omega_n, sideways, omega_n), zeta)
        thrust, command, size = invert(
            model.body, force, feedforward, planned, least_thrust, rotation[:, 0], departures
        )
        if differentiate is not None:
            rates, accelerations = differentiate(command)
        pitch_gain = 1 + ca.fmax(lift_per_pitch, 0) / size if departures.gain_schedule else 1
        wanted = command, rates, accelerations
        turning = attitude_moment(
            model, inner_frequency(model, dt), pitch_gain, rotations.to_euler(rotation), obs.body_rates, wanted
        )
        allocator = Allocator(
            model,
            rotation.T @ obs.velocity,
            to_rotor_speeds(model, obs.rotor_speeds),
            dt,
            inflow_allocation=departures.inflow_allocation,
            rotor_dynamics=departures.rotor_dynamics,
            moment_priority=departures.moment_priority,
        )
        return allocator.rotor_speeds(thrust, turning - moment)


def make_cascade(
    context: PolicyContext,
    aerodynamic_force: Array,
    *,
    omega_n: float | None = None,
    zeta: float | None = None,
    departures: Departures = Departures(),  # noqa: B008 - it is frozen
) -> Cascade:
    departures = as_departures(departures)
    plan, model = context.plan, context.model
    given = {name: value for name, value in (("omega_n", omega_n), ("zeta", zeta)) if value is not None}
    gains = plan.mission.gains.replace(**given)
    rates = rate_of(plan, plan.euler_angles)
    # Moments are asked for early, to arrive on time through the motors' lag.
    early = plan.time + (context.plant.dt / 2 + model.motor_lag / OVERDRIVE) * departures.rotor_dynamics
    moment, lift_per_pitch, sideways = _along_the_plan(context)
    table = np.hstack(
        [
            plan.euler_angles,
            rates,
            series_at(plan, rate_of(plan, rates), early),
            aerodynamic_force,
            series_at(plan, moment * departures.moment_feedforward, early),
            lift_per_pitch,
            schedule.least_steering_thrust(context.plant.vehicle, plan, lift_per_pitch),
            sideways,
        ]
    )
    return Cascade(context, gains.omega_n, gains.zeta, departures, table)


@functools.lru_cache(maxsize=16)
def _along_the_plan(context: PolicyContext) -> tuple[Array, Array, Array]:
    """What no gain, departure or F_A* changes."""
    plan, model = context.plan, context.model
    return schedule.aerodynamic_moment(model, plan), schedule.lift_per_pitch(model, plan), side_frequency(model, plan)


def feedforward(context: PolicyContext, **options: Any) -> Cascade:
    return make_cascade(context, context.plan.aerodynamic_force, **options)


def perturbed_feedforward(context: PolicyContext, **options: Any) -> Cascade:
    plan, model = context.plan, context.model
    error = schedule.aerodynamic_force(model.perturbed(), plan) - schedule.aerodynamic_force(model, plan)
    return make_cascade(context, plan.aerodynamic_force + error, **options)


def feedback(context: PolicyContext, **options: Any) -> Cascade:
    return make_cascade(context, np.zeros_like(context.plan.aerodynamic_force), **options)
