"""Flying at a commanded velocity: a reference model makes a trajectory that can be flown, and INDI follows it."""

import math
from dataclasses import dataclass, replace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.incremental.estimator import StateEstimate, lag_share, update_estimate
from qrbp_gym.controllers.incremental.loops import Loops, Planned, wing_push
from qrbp_gym.controllers.incremental.tuning import pace, tuning_for
from qrbp_gym.controllers.shared.steering import side_frequency_at, wrapped
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.symbolic import TINY, clip, smooth_step

MOST_CLIMB_RATE, MOST_TURN_RATE = 3.0, 0.8


@dataclass(frozen=True)
class ReferenceModel:
    """Its limits, in SI units."""

    cruise: Expr
    slow: Expr = 0.18
    """Up to this share of `cruise` it moves any way without turning. By twice that, it faces where it goes."""
    glide_slope: Expr = 0.07
    speeding: Expr = 4.0
    braking: Expr = 3.5
    sideways: Expr = 2.5
    climbing: Expr = 2.5
    frequency: Expr = 2.0
    smoothing: Expr = 7.0
    turn_gain: Expr = 1.0
    turn_lead: Expr = 0.1
    turn_smoothing: Expr = 2.5
    trim_filter: Expr = 6.0
    # How far the reference may get ahead of the vehicle: in position, level and in height; and in velocity.
    level_leash: Expr = 0.7
    height_leash: Expr = 1.5
    velocity_leash: Expr = 3.0


class VelocityLoop:
    def __init__(self, program: Program, context: PolicyContext) -> None:
        plant, model = context.plant, context.model
        self._program, self._context, quickness = program, context, pace(model, plant.dt)
        limits = ReferenceModel(cruise_speed(plant.vehicle))
        limits = replace(limits, frequency=quickness * limits.frequency, smoothing=quickness * limits.smoothing)
        self._model, self._dt, self._limits, self._tuning = program.constant(
            (model, plant.dt, limits, tuning_for(plant, model))
        )
        self._position, self._velocity, self._acceleration = (
            program.state(f"wanted_{name}", 3) for name in ("position", "velocity", "acceleration")
        )
        self._angles, self._turn_rate = program.state("wanted_angles", 3), program.state("wanted_turn_rate")
        self._thrust = program.state("wanted_thrust")

    def rotor_speeds(self, velocity: Expr, turn_rate: Expr, obs: Observation, fresh: Expr) -> Expr:
        """`velocity` is over the ground, in the world. `turn_rate` is about the vertical, and counts in a hover."""
        program, model, dt, tuning = self._program, self._model, self._dt, self._tuning
        estimate = update_estimate(program, model, dt, tuning, obs, fresh, self._context.forecast(program, obs))
        with program.when(fresh):
            self._start(obs)
        roll_rate = self._advance(program.let(velocity), turn_rate, estimate)
        rotation = rotations.matrix(rotations.from_euler(*ca.vertsplit(self._angles)))
        agility = program.let(side_frequency_at(model, rotation, self._velocity - estimate.wind, self._thrust))
        now, soon, ahead = (
            Planned(
                self._velocity + lead * self._acceleration,
                self._acceleration,
                self._angles + lead * ca.vertcat(0, 0, self._turn_rate),
                ca.vertcat(roll_rate, 0, self._turn_rate),
                ca.SX.zeros(3),
                agility,
            )
            for lead in (0, tuning.thrust_lead, tuning.attitude_lead)
        )
        obs = replace(obs, position_error=self._position - obs.position, reference_thrust=self._thrust)
        loops = Loops(program, model, tuning, obs, estimate, now, wing_push(program, self._context.plant.vehicle))
        angles = program.let(loops.angles(ahead))
        speeds, thrust = map(program.let, loops.commands(angles, soon, fresh, dt))
        # With no plan, the pitch and thrust that were last wanted stand in for the planned ones.
        share = lag_share(self._limits.trim_filter, dt)
        program.assign(
            (self._angles[1], self._angles[1] + share * (angles[1] - self._angles[1])),
            (
                self._thrust,
                self._thrust + share * (clip(thrust / model.body.weight, 0.05, 1.5) * model.body.weight - self._thrust),
            ),
        )
        return speeds

    def _start(self, obs: Observation) -> None:
        angles = rotations.to_euler(rotations.matrix(obs.attitude))
        self._program.assign(
            (self._position, obs.position),
            (self._velocity, obs.velocity),
            (self._acceleration, 0),
            (self._angles, ca.vertcat(0, clip(angles[1], 0, math.pi / 2), angles[2])),
            (self._turn_rate, 0),
            (self._thrust, obs.reference_thrust),
        )

    def _advance(self, command: Expr, turn_rate: Expr, estimate: StateEstimate) -> Expr:
        """One step of the reference model. Returns the rate of its bank."""
        program, limits, dt = self._program, self._limits, self._dt
        level, slow = rotations.about_vertical(self._angles[2]), limits.slow * limits.cruise
        asked, moving = level.T @ command, level.T @ self._velocity
        fast, asks_for_speed = (smooth_step(_level_size(each) / slow, 1, 2) for each in (moving, asked))
        # What lies behind it is reached through a hover, since on the wing a turn is slow.
        # Looking ahead keeps a turn that has begun, where left and right are equally far.
        to_face = limits.turn_gain * wrapped(ca.atan2(asked[1], asked[0] + TINY) - limits.turn_lead * self._turn_rate)
        turning = asks_for_speed * to_face + (1 - ca.fmax(asks_for_speed, fast)) * turn_rate
        most = ca.fmin(MOST_TURN_RATE, limits.sideways / (_level_size(moving) + TINY))
        most *= 1 - fast * smooth_step(-asked[0] / slow, 0, 1)
        crabbing = (1 - fast) * slow * (2 - asks_for_speed)
        # A clean wing cannot come down steeply without gaining speed, and needs some thrust to steer with.
        airspeed = _level_size(self._velocity - estimate.wind)
        gliding = smooth_step(airspeed / limits.cruise, 0.5, 0.8)
        sink = MOST_CLIMB_RATE + gliding * (limits.glide_slope * airspeed - MOST_CLIMB_RATE)
        target = ca.vertcat(ca.fmax(asked[0], -crabbing), clip(asked[1], -crabbing, crabbing), ca.fmax(asked[2], -sink))
        wanted = clip(
            limits.frequency * (target - moving),
            -ca.vertcat(limits.braking, limits.sideways, limits.climbing),
            ca.vertcat(limits.speeding, limits.sideways, limits.climbing),
        )
        centripetal = fast * self._turn_rate * moving[0]
        wanted = level @ (wanted + ca.vertcat(0, centripetal, 0))
        roll_rate = program.let(limits.smoothing * (-ca.atan2(centripetal, GRAVITY) - self._angles[0]))
        velocity = estimate.velocity + _within(
            self._velocity + dt * self._acceleration - estimate.velocity, limits.velocity_leash
        )
        ahead = self._position + dt * self._velocity - estimate.position
        leashed = ca.vertcat(
            _within(ahead[:2], limits.level_leash), clip(ahead[2], -limits.height_leash, limits.height_leash)
        )
        position = estimate.position + leashed
        # Sent on down it lands, as on a plan. From there it must be able to leave at once.
        lowest = ground.resting_altitude(self._model.body) - 0.6
        velocity[2] = ca.if_else(position[2] < lowest, ca.fmax(velocity[2], 0), velocity[2])
        program.assign(
            (self._position, ca.vertcat(position[:2], ca.fmax(position[2], lowest))),
            (self._velocity, velocity),
            (self._acceleration, self._acceleration + lag_share(limits.smoothing, dt) * (wanted - self._acceleration)),
            (
                self._turn_rate,
                self._turn_rate + lag_share(limits.turn_smoothing, dt) * (clip(turning, -most, most) - self._turn_rate),
            ),
            (self._angles, self._angles + dt * ca.vertcat(roll_rate, 0, self._turn_rate)),
        )
        return roll_rate


def _level_size(vector: Expr) -> Expr:
    return ca.sqrt(ca.sumsqr(vector[:2]) + TINY)


def _within(vector: Expr, most: Expr) -> Expr:
    return vector * most / ca.fmax(ca.sqrt(ca.sumsqr(vector) + TINY), most)
