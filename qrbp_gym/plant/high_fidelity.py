"""The `high-fidelity` plant: four blade-element rotors blowing over eight wing strips."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, LEVEL, NOMINAL, POSITION, SIDE, SPIN, Airframe, Variation
from qrbp_gym.plant.model import Loads, Model, Steady
from qrbp_gym.plant.rotor import BladeLoads, Rotor
from qrbp_gym.plant.rotor_map import RotorMap
from qrbp_gym.plant.symbolic import newton
from qrbp_gym.plant.wing import Panel, Polar, biplane_interference
from qrbp_gym.vehicle.description import Vehicle

ROTOR_SPEEDS, INDUCED_VELOCITIES = slice(13, 17), slice(17, 21)
_PERTURBED_WING_FORCES = 0.8


@dataclass(frozen=True, eq=False)
class HighFidelity(Model):
    rotor: Rotor
    polar: Polar
    panel: Panel
    wing_x: Expr
    wing_z: Expr

    STATE_SIZE: ClassVar[int] = 21

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        wings, frame = vehicle.wings, vehicle.frame
        rotor = Rotor.of(vehicle.propeller, vehicle.air_density)
        chord = wings.area / (2 * wings.span)
        interference = biplane_interference(wings.gap, wings.span)
        hub = (frame.rotor_x - wings.x, frame.arm_y, frame.arm_z - wings.gap / 2)
        return cls(
            body=Airframe.of(vehicle),
            rotor_map=RotorMap.of(rotor),
            max_speed=vehicle.motor.max_speed,
            motor_lag=vehicle.motor.time_constant,
            rotor_inertia=vehicle.motor.inertia,
            rotor=rotor,
            polar=Polar.of(vehicle.airfoil, wings.span / chord, wings.span_efficiency, interference),
            panel=Panel.of(wings.span / 2, chord, hub, rotor.radius, vehicle.air_density),
            wing_x=wings.x,
            wing_z=wings.gap / 2,
        )

    def loads(self, state: Expr, command: Expr, air_velocity: Expr, variation: Variation) -> Loads:
        rates, speeds, induced = state[BODY_RATES], state[ROTOR_SPEEDS], state[INDUCED_VELOCITIES]
        nose_up = rotations.matrix(state[ATTITUDE])[2, 0]
        height = state[POSITION][2] + self.body.rotor_x * nose_up
        relief = self.rotor.ground_relief(height, nose_up, ca.sumsqr(air_velocity), self.body.weight / 4)
        # One column a rotor, so each of the blades' loads is a vector of four.
        flows = ca.horzcat(*(air_velocity + ca.cross(rates, self.body.hub(index)) for index in range(4)))
        axial, edgewise_squared = flows[0, :].T, ca.sum1(flows[1:, :] ** 2).T
        blades = self.rotor.loads(speeds + ca.DM(SPIN) * rates[0], axial, edgewise_squared, induced, relief)
        force, moment = self._aerodynamics(air_velocity, rates, flows, blades.in_plane_damping, induced, variation)
        thrusts = blades.thrust * variation.thrust
        spin_up = (command - speeds) / self.motor_lag
        torques = blades.torque * variation.torque + self.rotor_inertia * spin_up
        return Loads(
            thrust=ca.sum1(thrusts),
            aerodynamic_force=force,
            moment=moment + self.body.rotor_moment(thrusts, torques),
            shaft_power=ca.dot(ca.fmax(torques, 0), speeds),
            spin_momentum=self.rotor_inertia * ca.dot(ca.DM(SPIN), speeds),
            internal_rates=ca.vertcat(spin_up, blades.wake_rate),
        )

    def steady(self, air_velocity: Expr, thrust: Expr, variation: Variation = NOMINAL) -> Steady:
        axial, edgewise_squared = air_velocity[0], ca.sumsqr(air_velocity[1:])
        induced = self.rotor.induced_for_thrust(thrust / 4, axial, edgewise_squared)

        def blade(speed: Expr) -> BladeLoads:
            return self.rotor.loads(speed, axial, edgewise_squared, induced)

        guess = ca.fmax(self.rotor_map.speed_for(thrust / 4, axial), 0.1 * self.max_speed)
        speed = newton(lambda speed: blade(speed).thrust - thrust / 4, guess, 2)
        all_induced = ca.repmat(induced, 4)
        flows, damping = ca.repmat(air_velocity, 1, 4), ca.repmat(blade(speed).in_plane_damping, 4)
        force, moment = self._aerodynamics(air_velocity, ca.SX.zeros(3), flows, damping, all_induced, variation)
        slipstream = self.panel.slipstream_gain * induced
        return Steady(force, moment, speed, slipstream, ca.vertcat(ca.repmat(speed, 4), all_induced))

    def rotor_speeds(self, state: Expr, command: Expr) -> Expr:
        return state[ROTOR_SPEEDS]

    def perturbed(self) -> Self:
        blown, free = (_PERTURBED_WING_FORCES * each for each in (self.panel.blown_factor, self.panel.free_factor))
        return replace(self, panel=replace(self.panel, blown_factor=blown, free_factor=free))

    def _aerodynamics(
        self, air_velocity: Expr, rates: Expr, hub_flows: Expr, damping: Expr, induced: Expr, variation: Variation
    ) -> tuple[Expr, Expr]:
        """Force and moment of the fuselage, the wings, and the rotors in their own plane."""
        panel = self.panel
        force, moment = self.body.fuselage_force(air_velocity) * variation.drag, ca.SX.zeros(3)
        for index in range(4):
            in_plane = ca.vertcat(0, -damping[index] * variation.thrust * hub_flows[1:, index])
            force, moment = force + in_plane, moment + ca.cross(self.body.hub(index), in_plane)
        for y, factor, blowing in (
            (panel.blown_y, panel.blown_factor, panel.slipstream_gain * induced),
            (panel.free_y, panel.free_factor, 0),
        ):
            places = ca.horzcat(
                *(ca.vertcat(self.wing_x, SIDE[each] * y, LEVEL[each] * self.wing_z) for each in range(4))
            )
            local = (ca.repmat(air_velocity, 1, 4) + ca.cross(ca.repmat(rates, 1, 4), places, 1)).T
            along, normal, turning = panel.strip(
                self.polar, factor, local[:, 0] + blowing, local[:, 2], rates[1], variation.lift, variation.drag
            )
            strips = ca.horzcat(along, ca.SX.zeros(4), normal).T
            force += ca.sum2(strips)
            moment += ca.sum2(ca.cross(ca.SX(places), strips, 1)) + ca.vertcat(0, ca.sum1(turning), 0)
        return force, moment
