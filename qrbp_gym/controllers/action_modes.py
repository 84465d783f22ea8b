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
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.public import to_action, to_rotor_speeds
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.plant.trim import max_static_thrust

MOST_BODY_RATE = 4.0


class ActionMode(abc.ABC):
    OBSERVES: ClassVar[bool] = True

    def __init__(self, program: Program, briefing: Briefing) -> None:
        self._program, self._briefing = program, briefing
        self._model, self._dt = program.constant((briefing.model, briefing.plant.dt))

    @abc.abstractmethod
    def rotor_speeds(self, action: Expr, seen: Observation) -> Expr: ...

    @abc.abstractmethod
    def action(self, rotor_speeds: Expr, seen: Observation) -> Expr: ...


class RotorSpeed(ActionMode):
    OBSERVES = False

    def rotor_speeds(self, action: Expr, seen: Observation) -> Expr:
        return to_rotor_speeds(self._model, action)

    def action(self, rotor_speeds: Expr, seen: Observation) -> Expr:
        return to_action(self._model, rotor_speeds)


class ThrustMoments(ActionMode):
    """Thrust from zero to the static maximum, then the moments about body x, y and z."""

    def rotor_speeds(self, action: Expr, seen: Observation) -> Expr:
        thrust = (action[0] + 1) / 2 * self._most_thrust()
        return self._allocator(seen).rotor_speeds(thrust, self._moment(action[1:], seen))

    def action(self, rotor_speeds: Expr, seen: Observation) -> Expr:
        thrust, moment = self._allocator(seen).wrench(rotor_speeds)
        neutral = self._moment(ca.DM.zeros(3), seen)
        return ca.vertcat(
            2 * thrust / self._most_thrust() - 1, (moment - neutral) / (self._moment(ca.DM.ones(3), seen) - neutral)
        )

    def _moment(self, action: Expr, seen: Observation) -> Expr:
        """Full scale is what half the weight gives on each arm, and a quarter of that about the nose."""
        body = self._model.body
        return action * body.weight / 2 * ca.vertcat(body.arm_y / 4, body.arm_z, body.arm_y)

    def _most_thrust(self) -> Expr:
        return max_static_thrust(self._model)

    def _allocator(self, seen: Observation) -> Allocator:
        air_velocity = rotations.matrix(seen.attitude).T @ seen.velocity
        return Allocator(self._model, air_velocity, to_rotor_speeds(self._model, seen.rotor_speeds), self._dt)


class ThrustRates(ThrustMoments):
    """Thrust, then body rates that a proportional loop holds."""

    def _moment(self, action: Expr, seen: Observation) -> Expr:
        gain = inner_frequency(self._model, self._dt)
        return self._model.body.inertia * gain * (action * MOST_BODY_RATE - seen.body_rates)


class Residual(ActionMode):
    """Added to the reference policy's rotor-speed action."""

    def rotor_speeds(self, action: Expr, seen: Observation) -> Expr:
        return to_rotor_speeds(self._model, clip(self._reference(seen) + action, -1, 1))

    def action(self, rotor_speeds: Expr, seen: Observation) -> Expr:
        return to_action(self._model, rotor_speeds) - self._reference(seen)

    def _reference(self, seen: Observation) -> Expr:
        return to_action(self._model, feedforward(self._briefing)(self._program, seen, False))


ACTION_MODES: dict[str, type[ActionMode]] = {
    "rotor-speed": RotorSpeed,
    "thrust-moments": ThrustMoments,
    "thrust-rates": ThrustRates,
    "residual": Residual,
}


def in_action_mode(briefing: Briefing, law: Law) -> Compiled:
    """From a law that gives four rotor speeds, the actions that command them."""
    return Compiled(functools.partial(_action, briefing, law), briefing.precision)


def _action(briefing: Briefing, law: Law, program: Program, seen: Observation, fresh: Expr) -> Expr:
    speeds = law(program, seen, fresh)
    return clip(ACTION_MODES[briefing.action_mode](program, briefing).action(speeds, seen), -1, 1)
