"""The outer and inner loops of incremental nonlinear dynamic inversion (INDI), at one instant."""

from dataclasses import dataclass

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.incremental.estimator import StateEstimate
from qrbp_gym.controllers.incremental.force_inversion import Inversion
from qrbp_gym.controllers.incremental.tuning import Tuning
from qrbp_gym.controllers.shared.allocator import Allocator
from qrbp_gym.controllers.shared.steering import roll_correction, wrapped
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.public import to_rotor_speeds
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import Vehicle

# Metres. From farther off it flies back at a steady speed, from which it can stop.
_FAR = 3.0
# m/s² by which feedback may drop a hovering vehicle: less than gravity, so that it never turns over to dive.
_MOST_DROP = 7.0
# The measured height may be off, so a landing is told from the reference, which goes on down. It has landed if that
# is so many m underground, while it stays so far above it and sinks slower than so many m/s; or if that is this deep.
_SUNK, _LEFT_BEHIND, _STILL, _SURELY_LANDED = 0.05, 0.2, 0.1, 0.55


@dataclass(frozen=True)
class Planned:
    velocity: Expr
    acceleration: Expr
    angles: Expr
    angle_rates: Expr
    angular_acceleration: Expr
    side_frequency: Expr


class Loops:
    """`angles` comes first, as it sets how much of the plan's pitching is followed."""

    def __init__(
        self,
        program: Program,
        model: Model,
        tuning: Tuning,
        obs: Observation,
        estimate: StateEstimate,
        now: Planned,
        wing_push: Expr,
    ) -> None:
        self._program, self._model, self._tuning = program, model, tuning
        self._obs, self._estimate, self._now = obs, estimate, now
        self._rotation, self.speeds = rotations.matrix(obs.attitude), to_rotor_speeds(model, obs.rotor_speeds)
        self.air_velocity = self._rotation.T @ (estimate.velocity - estimate.wind)
        loads = model.loads(estimate.state, self.speeds, self.air_velocity, estimate.variation)
        present = program.let(
            ca.vertcat(loads.thrust / estimate.variation.thrust, loads.aerodynamic_force[1:], loads.moment)
        )
        self._thrust, self._side_force, self._lift, self._moment = ca.vertsplit(present, [0, 1, 2, 3, 6])
        self._along_nose, self._followed = program.let(loads.thrust + loads.aerodynamic_force[0]), 1
        self._agility = ca.fmin(now.side_frequency / tuning.ample_side_frequency, 1)
        self._extra_force = program.let(
            model.body.mass * (self._correction(wing_push) + ca.DM([0, 0, GRAVITY])) - estimate.force
        )

    def _correction(self, wing_push: Expr) -> Expr:
        tuning, estimate, now = self._tuning, self._estimate, self._now
        level = rotations.about_vertical(now.angles[2])
        position_error = self._obs.position + self._obs.position_error - estimate.position
        velocity_error = (
            now.velocity - estimate.velocity + tuning.acceleration_lead * (now.acceleration - estimate.acceleration)
        )
        agility = self._agility
        stiffness = ca.vertcat(tuning.position_gain, tuning.side_position_gain * agility**2, tuning.position_gain)
        damping = ca.vertcat(tuning.velocity_gain, tuning.side_velocity_gain * agility, tuning.velocity_gain)
        position_error *= _FAR / ca.fmax(ca.norm_2(position_error), _FAR)
        correction = level @ (stiffness * (level.T @ position_error) + damping * (level.T @ velocity_error))
        # With airspeed, the wings can push down too.
        most_drop = _MOST_DROP + wing_push * ca.sumsqr((estimate.velocity - estimate.wind)[:2])
        return ca.vertcat(correction[:2], ca.fmax(correction[2], -most_drop))

    def _demand(self, then: Planned) -> tuple[Expr, Expr]:
        """The velocity through the air at a coming row of the plan, and the force wanted there."""
        flow = self._estimate.velocity - self._estimate.wind + then.velocity - self._now.velocity
        return flow, self._model.body.mass * then.acceleration + self._extra_force

    def angles(self, ahead: Planned) -> Expr:
        """The planned attitude, moved now by as much as the inversion moves it a little ahead."""
        program, tuning, now = self._program, self._tuning, self._now
        flow, force = self._demand(ahead)
        sideways = _unpitched(ahead, 0).T @ force - ca.vertcat(0, self._side_force, 0)
        roll = program.let(roll_correction(sideways, tuning.weightless * self._model.body.weight, tuning.most_roll))
        nose = _unpitched(now, roll).T @ self._rotation[:, 0]
        off_plan = wrapped(ca.atan2(nose[2], nose[0]) - now.angles[1])
        preference = tuning.near_plan + tuning.near_present
        preferred = program.let(ahead.angles[1] + off_plan * tuning.near_present / preference)
        flow, force = (program.let(_unpitched(ahead, roll).T @ vector) for vector in (flow, force))
        inversion = Inversion(self._model, self._estimate.variation, tuning, flow, force, self._obs.reference_thrust)
        pitch = inversion.pitch(program, self._thrust, preferred, preference)
        held_back = self._held_back(ahead.angles[1] - now.angles[1], pitch - now.angles[1] - off_plan)
        return now.angles + ca.vertcat(roll, pitch - ahead.angles[1] + held_back, 0)

    def _held_back(self, planned: Expr, wanted: Expr) -> Expr:
        """How much of the plan's coming change in pitch is left out, given the change that the inversion wants.

        In a headwind the wing must stay low while the plan already pitches up through the stall. Following that turn
        from an offset that cancels it would first swing the nose the other way.
        """
        soft = self._tuning.small_turn**2
        self._followed = self._program.let(
            clip((self._tuning.turn_slack * wanted * planned + soft) / (planned**2 + soft), 0, 1)
        )
        return (1 - self._followed) * planned

    def commands(self, angles: Expr, soon: Planned, fresh: Expr, dt: Expr) -> tuple[Expr, Expr]:
        """The rotor speeds, and the thrust that they are for."""
        allocator = Allocator(self._model, self.air_velocity, self.speeds, dt)
        # The increment: the moment that the rotors give now, plus what the wanted angular acceleration adds.
        moment = allocator.wrench(self.speeds)[1] + self.moment_increment(angles, soon)
        flying = self.flying(fresh)
        thrust = flying * self.thrust(soon)
        return allocator.rotor_speeds(thrust, flying * moment), thrust

    def flying(self, fresh: Expr) -> Expr:
        """False once it has landed, for as long as the reference stays down."""
        program, obs, body = self._program, self._obs, self._model.body
        landed, depth = program.state("landed"), ground.resting_altitude(body) - (obs.position + obs.position_error)[2]
        stopped = ca.logic_and(-obs.position_error[2] > _LEFT_BEHIND, self._estimate.velocity[2] > -_STILL)
        lands = ca.logic_and(obs.position[2] < ground.reach(body), ca.logic_or(stopped, depth > _SURELY_LANDED))
        program.assign((landed, ca.logic_and(depth > _SUNK, ca.logic_or(lands, landed > fresh))))
        return 1 - landed

    def thrust(self, soon: Planned) -> Expr:
        """For the attitude that the vehicle will have, not the one that it should have."""
        model, obs, variation = self._model, self._obs, self._estimate.variation
        flow, force = self._demand(soon)
        coming = rotations.matrix(
            rotations.product(obs.attitude, rotations.small_turn(obs.body_rates * self._tuning.thrust_lead))
        )
        thrust = self._thrust
        for _ in range(2):  # the slipstream, and so the drag, depends on the thrust
            steady = model.steady(coming.T @ flow, clip(thrust, 0, 3 * model.body.weight), variation)
            thrust = self._program.let((ca.dot(coming[:, 0], force) - steady.aerodynamic_force[0]) / variation.thrust)
        return thrust

    def moment_increment(self, angles: Expr, soon: Planned) -> Expr:
        tuning, rates = self._tuning, self._obs.body_rates
        error = rotations.product(rotations.conjugate(self._obs.attitude), rotations.from_euler(*ca.vertsplit(angles)))
        # The error splits into a twist about the nose and a tilt of it, so the weak axis cannot delay the tilt.
        w, x, y, z = ca.vertsplit(error)
        turn = 2 * ca.vertcat(ca.copysign(1, w) * x, w * y + x * z, w * z - x * y) / ca.sqrt(w**2 + x**2 + 1e-6)
        planned_rates = rotations.matrix(error) @ rotations.body_rates(
            angles, self._now.angle_rates * ca.vertcat(1, self._followed, 1)
        )
        wanted_rates = (
            _capped(ca.vertcat(tuning.twist_gain, tuning.pitch_gain, tuning.yaw_gain) * turn, tuning.most_rate)
            + planned_rates
        )
        # Yawing speeds one wing up and so rolls the vehicle, as a rudder does, where twisting alone is too weak.
        rudder = tuning.rudder * (1 - self._agility) * clip(self._lift / self._model.body.weight, -1, 1)
        wanted_rates[2] -= tuning.yaw_gain * rudder * clip(turn[0], -tuning.most_roll, tuning.most_roll)
        wanted_rates = self._skidding(wanted_rates, soon)
        planned_acceleration = soon.angular_acceleration * ca.vertcat(1, self._followed, 1)
        rate_gains = ca.vertcat(tuning.twist_rate_gain, tuning.rate_gain, tuning.rate_gain)
        body, coming = self._model.body, rates
        if tuning.rate_lead is not None:
            coming = rates + tuning.rate_lead * (
                body.over_inertia(self._moment + self._estimate.moment) - planned_acceleration
            ) * ca.DM([0, 1, 1])
        wanted = _capped(rate_gains * (wanted_rates - coming), tuning.most_acceleration) + planned_acceleration
        return body.moment_for(wanted, rates) - self._moment - self._estimate.moment

    def _skidding(self, rates: Expr, soon: Planned) -> Expr:
        """A long wing damps its roll far more than the rotors can drive it. So the roll is not chased, and the side
        force that it has yet to give comes from yaw: from the thrust, and from the fuselage in a sideslip."""
        tuning, body, flow = self._tuning, self._model.body, self.air_velocity
        missing = ca.dot(self._rotation[:, 1], self._demand(soon)[1]) - self._side_force
        per_radian = (
            ca.fmax(self._along_nose, 0) + body.drag_factors[1] * flow[0] ** 2 + tuning.skid_floor * body.weight
        )
        skid = clip(tuning.skid_gain * missing / per_radian, -tuning.most_skid, tuning.most_skid)
        twist = clip(rates[0], -tuning.most_twist_rate, tuning.most_twist_rate)
        return ca.vertcat(twist, rates[1], rates[2] + tuning.yaw_gain * skid)


def wing_push(program: Program, vehicle: Vehicle) -> Expr:
    """The acceleration at a lift coefficient of 1, over the airspeed squared."""
    return program.constant(vehicle.air_density / 2 * vehicle.wings.area / vehicle.mass)


def _capped(turning: Expr, most: Expr) -> Expr:
    """With its tilting part no larger than `most`, if that is given."""
    return (
        turning
        if most is None
        else ca.vertcat(turning[0], turning[1:] * most / ca.sqrt(most**2 + ca.sumsqr(turning[1:])))
    )


def _unpitched(planned: Planned, further_roll: Expr) -> Expr:
    return rotations.matrix(rotations.from_euler(planned.angles[0] + further_roll, 0, planned.angles[2]))
