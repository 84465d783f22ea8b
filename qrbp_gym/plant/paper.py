"""The `paper` plant: Eq. 1 to 4 with Ω² rotors that have no lag, and the fit of Eq. 10."""

import math
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import NOMINAL, RIGID_BODY_SIZE, Airframe, Variation
from qrbp_gym.plant.model import Loads, Model, Steady
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.plant.parts.rotor_map import RotorMap
from qrbp_gym.plant.symbolic import TINY, smooth_step
from qrbp_gym.vehicle.description import PaperFit, Vehicle

PERTURBED_FIT = PaperFit(lift=(0.47, 0.73, 12.35, 0.08, 3.18), drag=(1.07, -1.07))
_WAKE_FACTOR = 1.2


def paper_lift(terms: Expr, angle: Expr) -> Expr:
    """CL of Eq. 10. The fit holds within ±45°; beyond, its constant fades out to leave a flat plate."""
    camber = terms[0] * smooth_step(ca.cos(angle), 0, math.sqrt(0.5))
    return (terms[4] * angle + terms[3]) * ca.exp(-terms[2] * angle**2) + terms[1] * ca.sin(2 * angle) + camber


def paper_drag(terms: Expr, sin_squared: Expr) -> Expr:
    """CD of Eq. 10, from the square of the angle's sine."""
    return terms[1] * (1 - 2 * sin_squared) + terms[0]


@dataclass(frozen=True, eq=False)
class Paper(Model):
    lift_terms: Expr
    drag_terms: Expr
    wake_factor: Expr
    wing_factor: Expr
    wing_x: Expr
    disc_factor: Expr
    real_rotor: RotorMap

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        rotor = Rotor.of(vehicle.propeller, vehicle.air_density)
        real_rotor = RotorMap.of(rotor, vehicle.motor.max_speed)
        return cls(
            body=Airframe.of(vehicle),
            rotor_map=real_rotor.at_rest(),
            max_speed=vehicle.motor.max_speed,
            top_speed=vehicle.motor.max_speed,
            motor_lag=0.0,
            drive=None,
            rotor_inertia=0.0,
            lift_terms=ca.DM(vehicle.paper_fit.lift),
            drag_terms=ca.DM(vehicle.paper_fit.drag),
            wing_factor=vehicle.air_density / 2 * vehicle.wings.area,
            wake_factor=_WAKE_FACTOR,
            wing_x=vehicle.wings.x,
            disc_factor=rotor.disc_factor,
            real_rotor=real_rotor,
        )

    @property
    def state_size(self) -> int:
        return RIGID_BODY_SIZE

    def loads(self, state: Expr, command: Expr, air_velocity: Expr, variation: Variation) -> Loads:
        thrusts = self.rotor_map.thrust(command, 0) * variation.thrust
        torques = self.rotor_map.torque(command, 0) * variation.torque
        push = self.body.along_shafts(thrusts)
        force, moment = self._aerodynamics(air_velocity, self._wake(ca.sum1(thrusts)), variation)
        moment += self.body.rotor_moment(thrusts, torques)
        power = ca.fmax(ca.dot(torques, command), self._real_power(ca.sum1(thrusts), air_velocity[0], variation))
        return Loads(push[0], force + ca.vertcat(0, push[1:]), moment, power, ca.DM.zeros(3), ca.SX(0, 1), ca.SX(0, 1))

    def steady(self, air_velocity: Expr, thrust: Expr, variation: Variation = NOMINAL) -> Steady:
        thrust = thrust / self.body.forward_share
        wake, speed = self._wake(thrust * variation.thrust), self.rotor_map.speed_for(thrust / 4, 0)
        force, moment = self._aerodynamics(air_velocity, wake, variation)
        return Steady(force, moment, speed, self.rotor_map.torque(speed, 0), wake, ca.SX(0, 1))

    def rotor_speeds(self, state: Expr, command: Expr) -> Expr:
        return command

    def perturbed(self) -> Self:
        """For the paper's own fit this is its second set; another fit is shifted by as much."""
        return replace(
            self,
            lift_terms=self.lift_terms + ca.DM(PERTURBED_FIT.lift) - ca.DM(PaperFit().lift),
            drag_terms=self.drag_terms + ca.DM(PERTURBED_FIT.drag) - ca.DM(PaperFit().drag),
        )

    def _real_power(self, thrust: Expr, axial: Expr, variation: Variation) -> Expr:
        """Ω² rotors would push at any airspeed for the power of hover. This is what real ones need for that thrust."""
        axial = ca.fmax(axial, 0)
        speed = self.real_rotor.speed_for(thrust / (4 * variation.thrust), axial)
        power = 4 * speed * self.real_rotor.torque(speed, axial) * variation.torque
        return ca.if_else(thrust > 0, ca.fmax(power, thrust * axial), 0)

    def _wake(self, thrust: Expr) -> Expr:
        return self.wake_factor * ca.sqrt(ca.fmax(thrust, 0) / (4 * self.disc_factor) + TINY)

    def _aerodynamics(self, air_velocity: Expr, wake: Expr, variation: Variation) -> tuple[Expr, Expr]:
        """Lift from the flow with the wake added, and drag from the flow without it, as in Eq. 8."""
        u, w = air_velocity[0], air_velocity[2]
        blown = u + wake
        blown_speed, speed_squared = ca.sqrt(blown**2 + w**2 + TINY), u**2 + w**2 + TINY
        lift = paper_lift(self.lift_terms, ca.atan2(-w, blown)) * blown_speed * variation.lift
        drag = paper_drag(self.drag_terms, w**2 / speed_squared) * speed_squared / blown_speed * variation.drag
        side = self.body.fuselage_force(air_velocity)[1] * variation.drag
        force = ca.vertcat(
            -self.wing_factor * (lift * w + drag * blown), side, self.wing_factor * (lift * blown - drag * w)
        )
        return force, ca.cross(self.body.place(self.wing_x, 0, 0), force)
