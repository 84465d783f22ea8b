"""What an action means. Each mode maps actions to rotor speeds, and back for the built-in policies."""

import abc
import functools
from typing import ClassVar

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.cascade.law import feedforward
from qrbp_gym.controllers.incremental.velocity import MOST_CLIMB_RATE, MOST_TURN_RATE, VelocityLoop
from qrbp_gym.controllers.shared.allocator import Allocator
from qrbp_gym.controllers.shared.compiled import Compiled, Law, is_fresh
from qrbp_gym.controllers.shared.steering import inner_frequency
from qrbp_gym.errors import InputError
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import to_action, to_rotor_speeds
from qrbp_gym.plant.steady.reduced import speed_limit
from qrbp_gym.plant.steady.trim import max_static_thrust
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import Vehicle

MOST_BODY_RATE = 4.0


class ActionMode(abc.ABC):
    OBSERVES: ClassVar[bool] = True

    def __init__(self, program: Program, context: PolicyContext) -> None:
        self._program, self._context = program, context
        self._model, self._dt = program.constant((context.model, context.plant.dt))

    @staticmethod
    @abc.abstractmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        """What actions of -1 and of 1 stand for, in SI units."""

    @abc.abstractmethod
    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr: ...

    @abc.abstractmethod
    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr: ...


class RotorSpeed(ActionMode):
    OBSERVES = False

    @staticmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        return ca.DM.zeros(4), model.max_speed * ca.DM.ones(4)

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        return to_rotor_speeds(self._model, action)

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        return to_action(self._model, rotor_speeds)


class ThrustMoments(ActionMode):
    """Thrust from zero to the static maximum, then the moments about body x, y and z."""

    @staticmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        return _thrust_and(model, _moments(model, ca.DM.ones(3)))

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        thrust = (action[0] + 1) / 2 * self._most_thrust()
        return self._allocator(obs).rotor_speeds(thrust, self._moment(action[1:], obs))

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        thrust, moment = self._allocator(obs).wrench(rotor_speeds)
        neutral = self._moment(ca.DM.zeros(3), obs)
        return ca.vertcat(
            2 * thrust / self._most_thrust() - 1, (moment - neutral) / (self._moment(ca.DM.ones(3), obs) - neutral)
        )

    def _moment(self, action: Expr, obs: Observation) -> Expr:
        return _moments(self._model, action)

    def _most_thrust(self) -> Expr:
        return max_static_thrust(self._model)

    def _allocator(self, obs: Observation) -> Allocator:
        air_velocity = rotations.matrix(obs.attitude).T @ (obs.velocity - self._context.forecast(self._program, obs))
        return Allocator(self._model, air_velocity, to_rotor_speeds(self._model, obs.rotor_speeds), self._dt)


class ThrustRates(ThrustMoments):
    """Thrust, then body rates that a proportional loop holds."""

    @staticmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        return _thrust_and(model, MOST_BODY_RATE * ca.DM.ones(3))

    def _moment(self, action: Expr, obs: Observation) -> Expr:
        gain = inner_frequency(self._model, self._dt)
        return self._model.body.inertia * gain * (action * MOST_BODY_RATE - obs.body_rates)


class Residual(ActionMode):
    """Added to the reference policy's rotor-speed action."""

    @staticmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        most = model.max_speed / 2 * ca.DM.ones(4)
        return -most, most

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        return to_rotor_speeds(self._model, clip(self._reference(obs) + action, -1, 1))

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        return to_action(self._model, rotor_speeds) - self._reference(obs)

    def _reference(self, obs: Observation) -> Expr:
        return to_action(self._model, feedforward(self._context)(self._program, obs, False))


class Velocity(ActionMode):
    """The world's x, y and z velocity, then a rate of turn that counts in a hover."""

    @staticmethod
    def span(model: Model, vehicle: Vehicle) -> tuple[Expr, Expr]:
        most = ca.DM([speed_limit(vehicle), speed_limit(vehicle), MOST_CLIMB_RATE, MOST_TURN_RATE])
        return -most, most

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        program, context = self._program, self._context
        wanted = action * program.constant(self.span(context.model, context.plant.vehicle)[1].full().ravel())
        begun = program.state("steering")
        fresh = program.let(is_fresh(begun, obs))
        program.assign((begun, 1))
        return VelocityLoop(program, context).rotor_speeds(wanted[:3], wanted[3], obs, fresh)

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        raise InputError(_NO_WAY_BACK)


_NO_WAY_BACK = 'the built-in policies give rotor speeds, which action_mode="velocity" cannot pass on: use another mode'


def _moments(model: Model, action: Expr) -> Expr:
    """Full scale is what half the weight gives on each arm, and a quarter of that about the nose."""
    body = model.body
    return action * body.weight / 2 * ca.vertcat(body.arm_y / 4, body.arm_z, body.arm_y)


def _thrust_and(model: Model, most: Expr) -> tuple[Expr, Expr]:
    return ca.vertcat(0, -most), ca.vertcat(max_static_thrust(model), most)


ACTION_MODES: dict[str, type[ActionMode]] = {
    "rotor-speed": RotorSpeed,
    "thrust-moments": ThrustMoments,
    "thrust-rates": ThrustRates,
    "residual": Residual,
    "velocity": Velocity,
}


def in_action_mode(context: PolicyContext, law: Law) -> Compiled:
    """From a law that gives four rotor speeds, the actions that command them."""
    if ACTION_MODES[context.action_mode] is Velocity:
        raise InputError(_NO_WAY_BACK)
    return Compiled(functools.partial(_action, context, law), context.precision)


def _action(context: PolicyContext, law: Law, program: Program, obs: Observation, fresh: Expr) -> Expr:
    speeds = law(program, obs, fresh)
    return clip(ACTION_MODES[context.action_mode](program, context).action(speeds, obs), -1, 1)
