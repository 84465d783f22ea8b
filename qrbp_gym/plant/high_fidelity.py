"""The `high-fidelity` plant: four blade-element rotors blowing over strips of wing."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.plant import forces, rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, NOMINAL, POSITION, Airframe, Variation
from qrbp_gym.plant.model import CHARGE, INDUCED_VELOCITIES, ROTOR_SPEEDS, Loads, Model, Steady
from qrbp_gym.plant.parts.motor import BatteryModel, Drive, current
from qrbp_gym.plant.parts.rotor import BladeLoads, Rotor
from qrbp_gym.plant.parts.rotor_map import RotorMap
from qrbp_gym.plant.parts.wing import WingModel
from qrbp_gym.plant.symbolic import newton
from qrbp_gym.plant.tracing import traced
from qrbp_gym.vehicle.description import Vehicle

_PERTURBED_WING_FORCES = 0.8


@dataclass(frozen=True, eq=False)
class HighFidelity(Model):
    rotor: Rotor
    wings: WingModel | None
    lags: tuple[Expr, Expr] | None
    """Up and down, where they differ."""
    terms: tuple[forces.ForceTerm, ...]
    battery: BatteryModel | None = None

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        motor, rotor = vehicle.motor, Rotor.of(vehicle.propeller, vehicle.air_density)
        rotor = replace(rotor, steep_descent=bool(vehicle.steep_descent))
        rotor_map, drive = RotorMap.of(rotor, motor.max_speed), Drive.of(motor)
        lags = motor.time_constant, motor.time_constant_down or motor.time_constant
        return cls(
            body=Airframe.of(vehicle),
            rotor_map=rotor_map,
            max_speed=motor.max_speed,
            top_speed=_top_speed(motor.max_speed, rotor_map, drive),
            motor_lag=sum(lags) / 2,
            rotor_inertia=motor.inertia,
            drive=drive,
            rotor=rotor,
            wings=WingModel.of(vehicle),
            lags=None if lags[0] == lags[1] else lags,
            terms=tuple(filter(None, (kind.of(vehicle) for kind in forces.TERMS))),
        )

    @property
    def state_size(self) -> int:
        return CHARGE.start if self.battery is None else CHARGE.stop

    def with_battery(self, vehicle: Vehicle) -> Self:
        return self if vehicle.battery is None else replace(self, battery=BatteryModel.of(vehicle.battery))

    def charged(self, state: Array) -> Array:
        return state if self.battery is None else np.append(state, self.battery.first_charge)

    @traced
    def loads(self, state: Expr, command: Expr, air_velocity: Expr, variation: Variation) -> Loads:
        body, rotor = self.body, self._rotor(variation)
        rates, speeds, induced = state[BODY_RATES], state[ROTOR_SPEEDS], state[INDUCED_VELOCITIES]
        nose_up = rotations.matrix(state[ATTITUDE])[2, 0]
        height = state[POSITION][2] + body.rotor_x * nose_up
        relief = rotor.ground_relief(height, nose_up, ca.sumsqr(air_velocity), body.weight / 4)
        # One column a rotor, so each of the blades' loads is a vector of four.
        axial, edgewise = self._at_hubs(air_velocity, rates)
        turning = speeds + body.spin * ca.vertcat(*(ca.dot(body.shaft(index), rates) for index in range(4)))
        blades = rotor.loads(turning, axial, ca.sum1(edgewise**2).T, induced, relief)
        force, moment = self._aerodynamics(
            forces.Flow(body, self.wings, air_velocity, rates, edgewise, blades, induced, axial, speeds, variation)
        )
        thrusts = blades.thrust * variation.thrust
        push = body.along_shafts(thrusts)
        drag_torques = blades.torque * variation.torque
        torques, spin_up, electrical = self._motors(state, command, drag_torques, variation)
        return Loads(
            push[0],
            force + ca.vertcat(0, push[1:]),
            moment + body.rotor_moment(thrusts, torques),
            ca.dot(ca.fmax(torques, 0), speeds),
            self.rotor_inertia * body.along_shafts(body.spin * speeds),
            ca.vertcat(
                spin_up, blades.wake_rate, *([] if self.battery is None else [-electrical[2] / self.battery.coulombs])
            ),
            drag_torques,
            *electrical,
        )

    @traced
    def steady(self, air_velocity: Expr, thrust: Expr, variation: Variation = NOMINAL) -> Steady:
        rotor, each = self._rotor(variation), thrust / (4 * self.body.forward_share)
        # Canted rotors meet the air a little differently from each other: this takes their mean.
        still = ca.SX.zeros(3)
        axials, edgewise = self._at_hubs(air_velocity, still)
        axial, edgewise_squared = (_mean(values) for values in (axials, ca.sum1(edgewise**2).T))
        induced = rotor.induced_for_thrust(each, axial, edgewise_squared)

        def blade(speed: Expr) -> BladeLoads:
            return rotor.loads(speed, axial, edgewise_squared, induced)

        guess = ca.fmax(self.rotor_map.speed_for(each, axial), 0.1 * self.max_speed)
        speed = newton(lambda speed: blade(speed).thrust - each, guess, 2)
        speeds, all_induced, blades = ca.repmat(speed, 4), ca.repmat(induced, 4), blade(speed)
        all_blades = BladeLoads(*(ca.repmat(value, 4) for value in vars(blades).values()))
        force, moment = self._aerodynamics(
            forces.Flow(
                self.body, self.wings, air_velocity, still, edgewise, all_blades, all_induced, axials, speeds, variation
            )
        )
        slipstream = induced if self.wings is None else self.wings.panel.slipstream_gain * induced
        return Steady(force, moment, speed, blades.torque, slipstream, ca.vertcat(speeds, all_induced))

    def rotor_speeds(self, state: Expr, command: Expr) -> Expr:
        return state[ROTOR_SPEEDS]

    def command_for(self, speeds: Expr, spin_up: Expr) -> Expr:
        return speeds + self._lag(spin_up) * spin_up

    def mean_speeds(self, state: Expr, command: Expr, rotor_torques: Expr, variation: Variation, dt: Expr) -> Expr:
        """Exact for a first-order lag, so that no motor is too quick for the step."""

        def lead(lag: Expr) -> Expr:
            return lag * (1 - (1 - ca.exp(-dt / lag)) * lag / dt)

        speeds, spin_up = state[ROTOR_SPEEDS], self._motors(state, command, rotor_torques, variation)[1]
        ahead = lead(self.motor_lag) if self.lags is None else ca.if_else(command > speeds, *map(lead, self.lags))
        return speeds + ahead * spin_up

    def roll_damping(self) -> Expr:
        return 0 if self.wings is None else self.wings.roll_damping()

    def wake_decay(self) -> Expr:
        induced = ca.SX.sym("induced")
        decay = -ca.jacobian(self.rotor.loads(self.max_speed, 0, 0, induced).wake_rate, induced)
        return ca.substitute(
            decay, induced, ca.SX(ca.sqrt(self.rotor_map.thrust(self.max_speed, 0) / self.rotor.disc_factor))
        )

    def perturbed(self) -> Self:
        return self if self.wings is None else replace(self, wings=self.wings.scaled(_PERTURBED_WING_FORCES))

    def _lag(self, change: Expr) -> Expr:
        return self.motor_lag if self.lags is None else ca.if_else(change > 0, *self.lags)

    def _rotor(self, variation: Variation) -> Rotor:
        if (oblique := self.rotor.oblique) is None:
            return self.rotor
        # What is added scales with the thrust and the torque at rest.
        radius, thrust, torque = self.rotor.radius, self.rotor_map.thrust_terms[0], self.rotor_map.torque_terms[0]
        varied = replace(
            oblique,
            thrust=oblique.thrust + variation.edgewise_thrust * (thrust / radius**2),
            torque=oblique.torque + variation.edgewise_torque * (torque / radius**2),
            in_plane=oblique.in_plane * variation.in_plane_force,
            rolling=oblique.rolling * variation.rolling_moment,
            pitching=oblique.pitching + variation.pitching_moment * (thrust * radius),
        )
        return replace(self.rotor, oblique=varied)

    def _at_hubs(self, air_velocity: Expr, rates: Expr) -> tuple[Expr, Expr]:
        """Each hub's airspeed along its shaft, and as a column what is left of it."""
        flows = [air_velocity + ca.cross(rates, self.body.hub(index)) for index in range(4)]
        axial = [ca.dot(self.body.shaft(index), flow) for index, flow in enumerate(flows)]
        edgewise = (flow - axial[index] * self.body.shaft(index) for index, flow in enumerate(flows))
        return ca.vertcat(*axial), ca.horzcat(*edgewise)

    def _motors(
        self, state: Expr, command: Expr, load: Expr, variation: Variation
    ) -> tuple[Expr, Expr, tuple[Expr, ...]]:
        """A first-order lag within `Drive`'s limits. The shafts' torques and accelerations.

        Then, if known, the source's power, voltage and current.
        """
        speeds = state[ROTOR_SPEEDS]
        spin_up = (command - speeds) / self._lag(command - speeds)
        wanted = load + self.rotor_inertia * spin_up
        if self.drive is None:
            return wanted, spin_up, ()
        # A weaker motor has a lower limit and a higher resistance, as a hot one does.
        drive = replace(
            self.drive,
            resistance=self.drive.resistance / variation.motor,
            current_limit=self.drive.current_limit * variation.motor,
        )
        source = voltage = drive.voltage
        if self.battery is not None:
            source = self.battery.open_circuit_voltage(state[CHARGE])
            voltage = self.battery.voltage(state[CHARGE], drive, wanted, speeds)
        torques, powers = drive.deliver(wanted, speeds, voltage)
        drawn = current(powers, voltage)
        return torques, (torques - load) / self.rotor_inertia, (source * drawn, voltage, drawn)

    def _aerodynamics(self, flow: forces.Flow) -> tuple[Expr, Expr]:
        force, moment = (
            sum(parts, ca.SX.zeros(3)) for parts in zip(*(term.loads(flow) for term in self.terms), strict=True)
        )
        return force, moment


def _mean(values: Expr) -> Expr:
    values = ca.cse(ca.SX(values))
    return values[0] if all(ca.is_equal(values[0], each) for each in ca.vertsplit(values)) else ca.sum1(values) / 4


def _top_speed(max_speed: float, rotor_map: RotorMap, drive: Drive | None) -> float:
    if drive is None:
        return max_speed
    speeds = np.linspace(0, max_speed, 2001)
    held = (drive.torque_range(ca.DM(speeds))[1] >= rotor_map.torque(ca.DM(speeds), 0)).full().ravel()
    return float(speeds[held > 0].max())
