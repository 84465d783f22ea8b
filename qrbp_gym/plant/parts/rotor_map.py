"""A rotor's settled thrust and torque as quadratics, which invert in closed form."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.plant.symbolic import TINY, over_rows


@dataclass(frozen=True)
class RotorMap:
    """Each load is a Ω² + b Ω V + c V², for rotor speed Ω and axial airspeed V."""

    thrust_terms: Expr
    torque_terms: Expr
    windmill_ratio: Expr
    """Ω / V at the edge of the map, where the rotor brakes gently."""

    @classmethod
    def of(cls, rotor: Rotor, max_speed: float) -> Self:
        # Only the Reynolds number makes the speed matter.
        speed = 100 / rotor.radius if rotor.slow_flow is None else 0.75 * max_speed
        airspeeds = np.linspace(0, 1.2 * speed * rotor.zero_thrust_advance, 26)

        def settled(airspeed: Expr) -> Expr:
            loads, _ = rotor.settled(speed, airspeed, 0)
            return ca.vertcat(loads.thrust, loads.torque)

        loads = over_rows(settled, airspeeds)
        # Exact at rest, and least squares elsewhere.
        moving = np.linalg.lstsq(np.column_stack([speed * airspeeds, airspeeds**2]), loads - loads[0])[0]
        terms = np.vstack([loads[0] / speed**2, moving])
        return cls(ca.DM(terms[:, 0]), ca.DM(terms[:, 1]), speed / airspeeds[-1])

    def at_rest(self) -> Self:
        """The paper's Ω² rotor, with the coefficients of hover."""
        keep = ca.DM([1, 0, 0])
        return replace(
            self, thrust_terms=self.thrust_terms * keep, torque_terms=self.torque_terms * keep, windmill_ratio=0.0
        )

    def thrust(self, speed: Expr, axial: Expr) -> Expr:
        return _quadratic(self.thrust_terms, speed, axial)

    def torque(self, speed: Expr, axial: Expr) -> Expr:
        return _quadratic(self.torque_terms, speed, axial)

    def thrust_slope(self, speed: Expr, axial: Expr) -> Expr:
        return _slope(self.thrust_terms, speed, axial)

    def torque_slope(self, speed: Expr, axial: Expr) -> Expr:
        return _slope(self.torque_terms, speed, axial)

    def speed_for(self, thrust: Expr, axial: Expr) -> Expr:
        a, b, c = ca.vertsplit(self.thrust_terms)
        discriminant = (b * axial) ** 2 + 4 * a * (thrust - c * axial**2)
        return (ca.sqrt(ca.fmax(discriminant, TINY)) - b * axial) / (2 * a)


def _quadratic(terms: Expr, speed: Expr, axial: Expr) -> Expr:
    return (terms[0] * speed + terms[1] * axial) * speed + terms[2] * axial**2


def _slope(terms: Expr, speed: Expr, axial: Expr) -> Expr:
    return 2 * terms[0] * speed + terms[1] * axial
