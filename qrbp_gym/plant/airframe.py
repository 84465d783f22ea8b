"""The rigid body: its state, its rotor layout and its equations of motion."""

from dataclasses import dataclass
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.vehicle.description import Vehicle

GRAVITY = 9.80665

POSITION, VELOCITY, ATTITUDE, BODY_RATES = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
RIGID_BODY_SIZE = 13

# Rotors 1 to 4: upper left, upper right, lower right, lower left, in level flight.
SIDE = (1, -1, -1, 1)
LEVEL = (1, 1, -1, -1)
SPIN = (1, -1, 1, -1)
"""+1 turns right-handed about the nose, and so twists the airframe the other way."""


@dataclass(frozen=True)
class Variation:
    """Factors by which the flown vehicle differs from the nominal one."""

    mass: Expr = 1.0
    inertia: Expr = 1.0
    lift: Expr = 1.0
    drag: Expr = 1.0
    thrust: Expr = 1.0
    torque: Expr = 1.0


NOMINAL = Variation()


@dataclass(frozen=True)
class Airframe:
    mass: Expr
    inertia: Expr
    arm_y: Expr
    arm_z: Expr
    rotor_x: Expr
    tail_length: Expr
    half_span: Expr
    radius: Expr
    drag_factors: Expr

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        frame = vehicle.frame
        return cls(
            mass=vehicle.mass,
            inertia=ca.DM(vehicle.inertia),
            arm_y=frame.arm_y,
            arm_z=frame.arm_z,
            rotor_x=frame.rotor_x,
            tail_length=frame.tail_length,
            half_span=max(vehicle.wings.span / 2, frame.arm_y + vehicle.propeller.diameter / 2),
            radius=vehicle.collision_radius,
            drag_factors=ca.DM(frame.drag_area) * vehicle.air_density / 2,
        )

    @property
    def weight(self) -> Expr:
        return self.mass * GRAVITY

    def hub(self, rotor: int) -> Expr:
        return ca.vertcat(self.rotor_x, SIDE[rotor] * self.arm_y, LEVEL[rotor] * self.arm_z)

    def rotor_moment(self, thrusts: Expr, torques: Expr) -> Expr:
        """The moment rows of the paper's Eq. 7, in our axes."""
        return ca.vertcat(
            -ca.dot(ca.DM(SPIN), torques),
            self.arm_z * ca.dot(ca.DM(LEVEL), thrusts),
            -self.arm_y * ca.dot(ca.DM(SIDE), thrusts),
        )

    def fuselage_force(self, air_velocity: Expr) -> Expr:
        """Drag and side force."""
        return -ca.sqrt(ca.sumsqr(air_velocity) + TINY) * self.drag_factors * air_velocity

    def motion(self, state: Expr, force: Expr, moment: Expr, spin_momentum: Expr, variation: Variation) -> Expr:
        """Newton's and Euler's equations, for a force in the world and a moment in the body."""
        rates = state[BODY_RATES]
        inertia = self.inertia * variation.inertia
        momentum = inertia * rates + ca.vertcat(spin_momentum, 0, 0)
        return ca.vertcat(
            state[VELOCITY],
            force * (1 / (self.mass * variation.mass)) - ca.DM([0, 0, GRAVITY]),
            rotations.rate(state[ATTITUDE], rates),
            (moment - ca.cross(rates, momentum)) / inertia,
        )
