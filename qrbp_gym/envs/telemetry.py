"""The truth about each vehicle at one instant, for scoring and drawing. Policies never see it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.kernels.machine import Machine
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.high_fidelity import ROTOR_SPEEDS


@dataclass(frozen=True, eq=False)
class Telemetry:
    """One row a vehicle. Rotor speeds and commands are in rad/s; `outcome` indexes `OUTCOMES`."""

    step: Array
    outcome: Array
    position: Array
    velocity: Array
    attitude: Array
    body_rates: Array
    rotor_speeds: Array
    command: Array
    thrust: Array
    body_aerodynamic_force: Array
    shaft_power: Array
    energies: Array
    """Over the last step: the shafts' work, and the electrical energy where the motors are known."""
    obstacle_distance: Array
    """The least over the last step."""
    wind: Array
    reference_position: Array
    reference_velocity: Array

    @classmethod
    def read(cls, machine: Machine) -> Self:
        field = machine.fields()
        state, loads, reference = field["state"], field["loads"], field["reference"]
        has_motors = state.shape[1] > RIGID_BODY_SIZE
        return cls(
            step=field["step"][:, 0].astype(int),
            outcome=field["outcome"][:, 0].astype(int),
            position=state[:, POSITION],
            velocity=state[:, VELOCITY],
            attitude=state[:, ATTITUDE],
            body_rates=state[:, BODY_RATES],
            rotor_speeds=state[:, ROTOR_SPEEDS] if has_motors else field["applied"],
            command=field["command"],
            thrust=loads[:, 0],
            body_aerodynamic_force=loads[:, 1:4],
            shaft_power=loads[:, 4],
            energies=field["energies"],
            obstacle_distance=field["closest"][:, 0],
            wind=field["wind"] if "wind" in field else np.zeros((machine.count, 3)),
            reference_position=reference[:, :3],
            reference_velocity=reference[:, 3:],
        )
