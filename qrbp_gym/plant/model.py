"""What both plants share: the equations around their loads, and the integrator."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, NOMINAL, VELOCITY, Airframe, Variation
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.parts.motor import Drive
from qrbp_gym.plant.parts.rotor_map import RotorMap
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import Vehicle

MAX_PHYSICS_STEP = 0.01
ROTOR_SPEEDS, INDUCED_VELOCITIES, CHARGE = slice(13, 17), slice(17, 21), slice(21, 22)
"""What may follow the rigid body in a state."""
_IDLE = 0.08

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
    rotor_torques: Expr
    """The air's, on each rotor whose speed is a state."""
    electrical_power: Expr = math.nan
    """From the source, so with a battery's own loss."""
    voltage: Expr = math.nan
    current: Expr = math.nan


@dataclass(frozen=True)
class Steady:
    """Straight flight on four equal, settled rotors, out of ground effect. In body axes."""

    aerodynamic_force: Expr
    moment: Expr
    rotor_speed: Expr
    rotor_torque: Expr
    slipstream: Expr
    internal_state: Expr


@dataclass(frozen=True, eq=False)
class Model(abc.ABC):
    """A plant's equations. Its fields are numbers, or symbols when a kernel takes them as inputs."""

    body: Airframe
    rotor_map: RotorMap
    max_speed: Expr
    """What a full action commands."""
    top_speed: Expr
    """The same, or less where the motors cannot hold it at rest."""
    motor_lag: Expr
    """The mean of that up and that down."""
    rotor_inertia: Expr
    drive: Drive | None

    @property
    @abc.abstractmethod
    def state_size(self) -> int: ...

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

    def effort(self, speed: Expr, torque: Expr) -> Expr:
        """The largest share that a rotor takes of its top speed, the supply's voltage or the limit on current."""
        share = speed / self.max_speed
        return share if self.drive is None else ca.fmax(share, self.drive.effort(speed, torque))

    def slowest(self, rotor_map: RotorMap, axial: Expr) -> Expr:
        """The least rotor speed worth commanding: an idle, or where the rotor begins to brake."""
        return clip(rotor_map.windmill_ratio * axial, _IDLE * self.max_speed, 0.9 * self.top_speed)

    def command_for(self, speeds: Expr, spin_up: Expr) -> Expr:
        """The command under which rotors at these speeds change so fast."""
        return speeds

    def mean_speeds(self, state: Expr, command: Expr, rotor_torques: Expr, variation: Variation, dt: Expr) -> Expr:
        """Of the rotors whose speeds are states, over a step in which the air's torques are held."""
        return ca.SX(0, 1)

    def roll_damping(self) -> Expr:
        """In N m for each rad/s and m/s."""
        return 0

    def wake_decay(self) -> Expr:
        """How fast a rotor's wake settles at full thrust, in 1/s."""
        return 0

    def with_battery(self, vehicle: Vehicle) -> Self:
        """The model that is flown. Planners and policies work without it, from the motors' stated voltage."""
        return self

    def charged(self, state: Array) -> Array:
        """A state of the model without a battery, completed for this one."""
        return state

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
