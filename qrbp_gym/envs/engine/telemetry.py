"""The truth about each vehicle at one instant, for scoring and drawing. Policies never see it."""

from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.onboard.observation import LARGEST_VALUE, slices_of
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.model import CHARGE, ROTOR_SPEEDS

_FIELDS = {
    "step",
    "outcome",
    "reference_index",
    "state",
    "applied",
    "command",
    "loads",
    "energies",
    "closest",
    "wind",
    "reference",
    "touchdown_speed",
}


@dataclass(frozen=True, eq=False)
class Telemetry:
    """One row a vehicle, or a stack of such tables. Rotor speeds are in rad/s; `outcome` indexes `OUTCOMES`."""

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
    reference_index: Array
    touchdown_speed: Array
    """The hardest since the vehicle was last well clear of the ground; -1 is none."""
    charge: Array
    """With no column, where there is no battery."""


class TelemetryReader:
    """Copies only the fields that `Telemetry` is made of."""

    def __init__(self, machine: Machine, forecasts: Array) -> None:
        """`forecasts` has each reference's, which is all the wind where the conditions cannot vary."""
        self._forecasts = forecasts
        spans = {name: range(span.start, span.stop) for name, span in machine.states.items() if name in _FIELDS}
        self._columns = np.concatenate([*spans.values()])
        self._slices = dict(slices_of({name: len(span) for name, span in spans.items()}))

    def rows(self, machine: Machine) -> Array:
        return machine.columns(self._columns).T

    def split(self, rows: Array) -> Telemetry:
        field = {name: rows[..., span] for name, span in self._slices.items()}
        state, loads, reference = field["state"], field["loads"], field["reference"]
        return Telemetry(
            **{name: field[name][..., 0].astype(int) for name in ("step", "outcome", "reference_index")},
            position=state[..., POSITION],
            velocity=state[..., VELOCITY],
            attitude=state[..., ATTITUDE],
            body_rates=state[..., BODY_RATES],
            rotor_speeds=state[..., ROTOR_SPEEDS] if state.shape[-1] > RIGID_BODY_SIZE else field["applied"],
            command=field["command"],
            thrust=loads[..., 0],
            body_aerodynamic_force=loads[..., 1:4],
            shaft_power=loads[..., 4],
            energies=field["energies"],
            obstacle_distance=np.where(field["closest"][..., 0] < LARGEST_VALUE, field["closest"][..., 0], np.inf),
            wind=field["wind"] if "wind" in field else self._forecasts[field["reference_index"][..., 0].astype(int)],
            touchdown_speed=field["touchdown_speed"][..., 0],
            charge=state[..., CHARGE],
            reference_position=reference[..., :3],
            reference_velocity=reference[..., 3:],
        )
