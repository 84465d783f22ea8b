"""What an action means. Each mode maps actions to rotor speeds, and back for the built-in policies."""

import abc
import functools
from typing import ClassVar

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.cascade.law import feedforward
from qrbp_gym.controllers.shared.allocator import Allocator
from qrbp_gym.controllers.shared.compiled import Compiled, Law
from qrbp_gym.controllers.shared.steering import inner_frequency
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.public import to_action, to_rotor_speeds
from qrbp_gym.plant.steady.trim import max_static_thrust
from qrbp_gym.plant.symbolic import clip

MOST_BODY_RATE = 4.0


class ActionMode(abc.ABC):
    OBSERVES: ClassVar[bool] = True

    def __init__(self, program: Program, context: PolicyContext) -> None:
        self._program, self._context = program, context
        self._model, self._dt = program.constant((context.model, context.plant.dt))

    @abc.abstractmethod
    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr: ...

    @abc.abstractmethod
    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr: ...


class RotorSpeed(ActionMode):
    OBSERVES = False

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        return to_rotor_speeds(self._model, action)

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        return to_action(self._model, rotor_speeds)


class ThrustMoments(ActionMode):
    """Thrust from zero to the static maximum, then the moments about body x, y and z."""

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
        """Full scale is what half the weight gives on each arm, and a quarter of that about the nose."""
        body = self._model.body
        return action * body.weight / 2 * ca.vertcat(body.arm_y / 4, body.arm_z, body.arm_y)

    def _most_thrust(self) -> Expr:
        return max_static_thrust(self._model)

    def _allocator(self, obs: Observation) -> Allocator:
        air_velocity = rotations.matrix(obs.attitude).T @ (obs.velocity - self._context.forecast(self._program, obs))
        return Allocator(self._model, air_velocity, to_rotor_speeds(self._model, obs.rotor_speeds), self._dt)


class ThrustRates(ThrustMoments):
    """Thrust, then body rates that a proportional loop holds."""

    def _moment(self, action: Expr, obs: Observation) -> Expr:
        gain = inner_frequency(self._model, self._dt)
        return self._model.body.inertia * gain * (action * MOST_BODY_RATE - obs.body_rates)


class Residual(ActionMode):
    """Added to the reference policy's rotor-speed action."""

    def rotor_speeds(self, action: Expr, obs: Observation) -> Expr:
        return to_rotor_speeds(self._model, clip(self._reference(obs) + action, -1, 1))

    def action(self, rotor_speeds: Expr, obs: Observation) -> Expr:
        return to_action(self._model, rotor_speeds) - self._reference(obs)

    def _reference(self, obs: Observation) -> Expr:
        return to_action(self._model, feedforward(self._context)(self._program, obs, False))


ACTION_MODES: dict[str, type[ActionMode]] = {
    "rotor-speed": RotorSpeed,
    "thrust-moments": ThrustMoments,
    "thrust-rates": ThrustRates,
    "residual": Residual,
}


def in_action_mode(context: PolicyContext, law: Law) -> Compiled:
    """From a law that gives four rotor speeds, the actions that command them."""
    return Compiled(functools.partial(_action, context, law), context.precision)


def _action(context: PolicyContext, law: Law, program: Program, obs: Observation, fresh: Expr) -> Expr:
    speeds = law(program, obs, fresh)
    return clip(ACTION_MODES[context.action_mode](program, context).action(speeds, obs), -1, 1)
