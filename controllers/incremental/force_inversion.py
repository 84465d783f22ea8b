"""The pitch and thrust at which the whole force model, stall included, gives a wanted force."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.incremental.tuning import Tuning
from qrbp_gym.controllers.shared.allocator import thrust_range
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant.airframe import Variation
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.symbolic import TINY, clip

_LOWEST_PITCH, _PITCH_STEP, _SEGMENTS = np.radians(-50), np.radians(10), 22
_REFINEMENTS = 2


@dataclass(frozen=True)
class Inversion:
    """Vectors are in a frame that has the wanted heading and roll, so that only pitch is left."""

    model: Model
    variation: Variation
    tuning: Tuning
    air_velocity: Expr
    wanted: Expr
    planned_thrust: Expr

    def shortfall(self, pitch: Expr, thrust: Expr) -> tuple[Expr, Expr]:
        """From a guess of the nominal thrust: the best thrust at this pitch, and the force then missing."""
        model, cos, sin = self.model, ca.cos(pitch), ca.sin(pitch)
        rotation = ca.blockcat([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
        flow = rotation.T @ self.air_velocity
        low, high = thrust_range(model, flow)
        reserve = self.tuning.thrust_reserve * (high - low)
        low, high = clip(self.planned_thrust / 2, low, low + reserve), high - reserve
        steady = model.steady(flow, clip(thrust, low, high), self.variation)
        missing = (self.wanted - rotation @ steady.aerodynamic_force)[[0, 2]] / model.body.weight
        push = ca.vertcat(cos, sin) * self.variation.thrust / model.body.weight
        best = clip(ca.dot(push, missing) / ca.sumsqr(push), low, high)
        return best, missing - push * best

    def pitch(self, program: Program, thrust: Expr, preferred: Expr, preference: Expr) -> Expr:
        """The least of |missing force|² + preference (pitch - preferred)², from a guess of the thrust.

        Stall gives it several minima, so every pitch is scanned before the best is refined.
        """
        thrust, missing = (program.let(each) for each in self.shortfall(_LOWEST_PITCH, thrust))
        best = program.let(ca.vertcat(1e9, preferred, thrust))
        with program.repeat(_SEGMENTS) as segment:
            low = _LOWEST_PITCH + segment * _PITCH_STEP
            next_thrust, next_missing = self.shortfall(low + _PITCH_STEP, thrust)
            slope = (next_missing - missing) / _PITCH_STEP
            step = clip(_descent(missing, slope, low - preferred, preference), 0, _PITCH_STEP)
            cost = ca.sumsqr(missing + slope * step) + preference * (low + step - preferred) ** 2
            found = ca.if_else(cost < best[0], ca.vertcat(cost, low + step, next_thrust), best)
            program.assign((best, found), (thrust, next_thrust), (missing, next_missing))
        _, pitch, thrust = ca.vertsplit(best)
        with program.repeat(_REFINEMENTS):
            program.assign((thrust, self.shortfall(pitch, thrust)[0]))
            next_thrust, missing = self.shortfall(pitch, thrust)
            step = _descent(missing, ca.jacobian(missing, pitch), pitch - preferred, preference)
            program.assign((pitch, pitch + clip(step, -_PITCH_STEP / 4, _PITCH_STEP / 4)), (thrust, next_thrust))
        return pitch


def _descent(missing: Expr, slope: Expr, offset: Expr, preference: Expr) -> Expr:
    """One Gauss-Newton step."""
    return -(ca.dot(missing, slope) + preference * offset) / (ca.sumsqr(slope) + preference + TINY)
