"""The rigid body: its state, its rotor layout and its equations of motion."""

import math
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.vehicle.description import Vehicle, inertia_tensor

GRAVITY = 9.80665

POSITION, VELOCITY, ATTITUDE, BODY_RATES = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
RIGID_BODY_SIZE = 13

# Rotors 1 to 4: upper left, upper right, lower right, lower left, in level flight.
SIDE = (1, -1, -1, 1)
LEVEL = (1, 1, -1, -1)
DIAGONAL = (1, -1, 1, -1)


@dataclass(frozen=True)
class Variation:
    """How the flown vehicle differs from the nominal one: by factors, but for the last three, which are added."""

    mass: Expr = 1.0
    inertia: Expr = 1.0
    lift: Expr = 1.0
    drag: Expr = 1.0
    thrust: Expr = 1.0
    torque: Expr = 1.0
    motor: Expr = 1.0
    in_plane_force: Expr = 1.0
    rolling_moment: Expr = 1.0
    pitching_moment: Expr = 0.0
    edgewise_thrust: Expr = 0.0
    edgewise_torque: Expr = 0.0


NOMINAL = Variation()


@dataclass(frozen=True)
class Airframe:
    mass: Expr
    inertia: Expr
    """About each body axis."""
    coupling: tuple[Expr, Expr] | None
    """With products of inertia: the tensor and its inverse, each for unit moments about the axes."""
    arm_y: Expr
    arm_z: Expr
    rotor_x: Expr
    rotors_centre: Expr | None
    """From the centre of mass, where that is off it."""
    cant: Expr | None
    """The shaft of rotor 1, where the rotors are canted. The others mirror it."""
    spin_sign: int
    tail_length: Expr
    half_span: Expr
    radius: Expr
    drag_factors: Expr
    static_friction: bool

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        frame, coupling, cant = vehicle.frame, None, None
        if any(vehicle.products_of_inertia or ()):
            unit = inertia_tensor(vehicle) / np.sqrt(np.outer(vehicle.inertia, vehicle.inertia))
            coupling = ca.DM(unit), ca.DM(np.linalg.inv(unit))
        if frame.cant_y or frame.cant_z:
            shaft = ca.DM([1, math.tan(frame.cant_y or 0), math.tan(frame.cant_z or 0)])
            cant = shaft / ca.norm_2(shaft)
        centre_y, centre_z = frame.centre_y or 0, frame.centre_z or 0
        return cls(
            mass=vehicle.mass,
            inertia=ca.DM(vehicle.inertia),
            coupling=coupling,
            arm_y=frame.arm_y,
            arm_z=frame.arm_z,
            rotor_x=frame.rotor_x,
            rotors_centre=ca.DM([0, -centre_y, -centre_z]) if centre_y or centre_z else None,
            cant=cant,
            spin_sign=frame.spin or 1,
            tail_length=frame.tail_length,
            half_span=max(vehicle.wings.span / 2, frame.arm_y + vehicle.propeller.diameter / 2) + abs(centre_y),
            radius=vehicle.collision_radius,
            drag_factors=ca.DM(frame.drag_area) * vehicle.air_density / 2,
            static_friction=bool(frame.static_friction),
        )

    @property
    def weight(self) -> Expr:
        return self.mass * GRAVITY

    @property
    def spin(self) -> Expr:
        """Of each rotor. +1 turns right-handed about the nose, and so twists the airframe the other way."""
        return self.spin_sign * ca.DM(DIAGONAL)

    @property
    def forward_share(self) -> Expr:
        """Of a rotor's thrust, along the nose."""
        return 1 if self.cant is None else self.cant[0]

    def place(self, x: Expr, y: Expr, z: Expr) -> Expr:
        """From the centre of mass to a point whose y and z are given from the rotors' centre."""
        return ca.vertcat(x, y, z) + (0 if self.rotors_centre is None else self.rotors_centre)

    def hub(self, rotor: int) -> Expr:
        return self.place(self.rotor_x, SIDE[rotor] * self.arm_y, LEVEL[rotor] * self.arm_z)

    def shaft(self, rotor: int) -> Expr:
        return ca.DM([1, 0, 0]) if self.cant is None else self.cant * ca.DM([1, SIDE[rotor], LEVEL[rotor]])

    def along_shafts(self, amounts: Expr) -> Expr:
        """The sum of four vectors, one along each shaft."""
        return ca.horzcat(*map(self.shaft, range(4))) @ amounts

    def rotor_moment(self, thrusts: Expr, torques: Expr) -> Expr:
        """The moment rows of the paper's Eq. 7, in our axes."""
        moment = ca.vertcat(*(ca.dot(ca.DM(signs), thrusts) for signs in (DIAGONAL, LEVEL, SIDE)))
        moment = moment * self.lever_arms - self.along_shafts(self.spin * torques)
        return moment + ca.cross(self.place(0, 0, 0), self.along_shafts(thrusts))

    def off_centre(self, thrust: Expr) -> Expr:
        """The moment of four equal rotors, about a centre of mass that is not between them."""
        return ca.cross(self.place(0, 0, 0), ca.vertcat(thrust, 0, 0))

    @property
    def lever_arms(self) -> Expr:
        """The moment about the rotors' centre of a unit thrust from rotor 1."""
        return ca.cross(ca.vertcat(self.rotor_x, self.arm_y, self.arm_z), self.shaft(0))

    def tilting(self, moment: Expr) -> Expr:
        """The change in each rotor's thrust that gives this moment about body y and z."""
        return (ca.DM(LEVEL) * moment[1] / self.lever_arms[1] + ca.DM(SIDE) * moment[2] / self.lever_arms[2]) / 4

    def twist(self, thrust: Expr, torque: Expr) -> Expr:
        """Rotor 1's moment about the nose."""
        return self.lever_arms[0] * thrust - self.spin_sign * self.forward_share * torque

    def fuselage_force(self, air_velocity: Expr) -> Expr:
        """Quadratic drag along each axis, ½ρ C_D A |V| V, in N."""
        return -ca.sqrt(ca.sumsqr(air_velocity) + TINY) * self.drag_factors * air_velocity

    def times_inertia(self, vector: Expr, factors: Expr = 1.0) -> Expr:
        if self.coupling is None:
            return self.inertia * factors * vector
        root = ca.sqrt(self.inertia * factors)
        return root * (self.coupling[0] @ (root * vector))

    def over_inertia(self, vector: Expr, factors: Expr = 1.0) -> Expr:
        if self.coupling is None:
            return vector / (self.inertia * factors)
        root = ca.sqrt(self.inertia * factors)
        return self.coupling[1] @ (vector / root) / root

    def moment_for(self, angular_acceleration: Expr, rates: Expr) -> Expr:
        return self.times_inertia(angular_acceleration) + ca.cross(rates, self.times_inertia(rates))

    def motion(self, state: Expr, force: Expr, moment: Expr, spin_momentum: Expr, variation: Variation) -> Expr:
        """Newton's and Euler's equations, for a force in the world and a moment in the body."""
        rates = state[BODY_RATES]
        momentum = self.times_inertia(rates, variation.inertia) + spin_momentum
        return ca.vertcat(
            state[VELOCITY],
            force * (1 / (self.mass * variation.mass)) - ca.DM([0, 0, GRAVITY]),
            rotations.rate(state[ATTITUDE], rates),
            self.over_inertia(moment - ca.cross(rates, momentum), variation.inertia),
        )
