"""What both plants share: the equations around their loads, and the integrator."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import ground, rotations
from qrbp_gym.plant.airframe import ATTITUDE, NOMINAL, VELOCITY, Airframe, Variation
from qrbp_gym.plant.rotor_map import RotorMap
from qrbp_gym.vehicle.description import Vehicle

MAX_PHYSICS_STEP = 0.01

RUNGE_KUTTA = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))
"""For each slope of the classical method: its weight, and how far along it the next is taken."""


@dataclass(frozen=True)
class Loads:
    """In body axes. The aerodynamic force is all but the rotors' thrust along the nose."""

    thrust: Expr
    aerodynamic_force: Expr
    moment: Expr
    shaft_power: Expr
    spin_momentum: Expr
    internal_rates: Expr


@dataclass(frozen=True)
class Steady:
    """Straight flight on four equal, settled rotors, out of ground effect. In body axes."""

    aerodynamic_force: Expr
    moment: Expr
    rotor_speed: Expr
    slipstream: Expr
    internal_state: Expr


@dataclass(frozen=True, eq=False)
class Model(abc.ABC):
    """A plant's equations. Its fields are numbers, or symbols when a kernel takes them as inputs."""

    body: Airframe
    rotor_map: RotorMap
    max_speed: Expr
    motor_lag: Expr
    rotor_inertia: Expr

    STATE_SIZE: ClassVar[int]

    @classmethod
    @abc.abstractmethod
    def of(cls, vehicle: Vehicle) -> Self: ...

    @abc.abstractmethod
    def loads(self, state: Expr, command: Expr, air_velocity: Expr, variation: Variation) -> Loads:
        """`air_velocity` is the body's velocity through the air, and `command` four rotor speeds."""

    @abc.abstractmethod
    def steady(self, air_velocity: Expr, thrust: Expr, variation: Variation = NOMINAL) -> Steady:
        """`thrust` is the nominal vehicle's, before any factor of `variation`."""

    @abc.abstractmethod
    def rotor_speeds(self, state: Expr, command: Expr) -> Expr: ...

    @abc.abstractmethod
    def perturbed(self) -> Self:
        """The less accurate model behind the paper's perturbed feedforward."""

    def derivative(
        self, state: Expr, command: Expr, wind: Expr, variation: Variation = NOMINAL, contact: Expr = None
    ) -> tuple[Expr, Loads]:
        """`contact` is `ground.contact`, for a caller that has it already or knows it to be zero."""
        contact = ground.contact(self.body, state) if contact is None else contact
        rotation = rotations.matrix(state[ATTITUDE])
        loads = self.loads(state, command, rotation.T @ (state[VELOCITY] - wind), variation)
        force = rotation @ (loads.aerodynamic_force + ca.vertcat(loads.thrust, 0, 0)) + contact[:3]
        motion = self.body.motion(state, force, loads.moment + contact[3:], loads.spin_momentum, variation)
        return ca.vertcat(motion, loads.internal_rates), loads


def runge_kutta_step(rates: Callable[[Expr], Expr], state: Expr, dt: Expr) -> Expr:
    probe = total = state
    for weight, reach in RUNGE_KUTTA:
        slope = rates(probe)
        total, probe = total + weight * dt * slope, state + reach * dt * slope
    return total


def with_unit_attitude(state: Expr) -> Expr:
    return ca.vertcat(state[: ATTITUDE.start], rotations.normalised(state[ATTITUDE]), state[ATTITUDE.stop :])


def substeps(dt: float) -> int:
    return math.ceil(dt / MAX_PHYSICS_STEP - 1e-9)
