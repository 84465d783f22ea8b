"""The constants of the `incremental` policy."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.shared.steering import inner_frequency
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import Plant
from qrbp_gym.plant.steady.trim import tilting_authority
from qrbp_gym.vehicle.identity import built_in_name

# `inner_frequency` of the vehicle and step for which the constants were found.
_TUNED_FREQUENCY = 18.0
# And its `tilting_authority`, less a margin.
_TUNED_ACCELERATION, _TUNED_JERK = 32.0, 400.0

SEARCHED = Path(__file__).with_suffix(".json")
"""Written by benchmarks/tune.py."""


@dataclass(frozen=True)
class Tuning:
    """In SI units. The defaults are the first release's, for ideal motors."""

    # The Kalman filter: its first standard deviations, their growth over one second, and the accelerometer's.
    wind_spread: Expr = 6.8
    updraft_spread: Expr = 1.5
    factor_spread: Expr = 0.15
    wind_drift: Expr = 0.63
    updraft_drift: Expr = 1.7
    factor_drift: Expr = 0.029
    force_noise: Expr = 0.95
    doubt: Expr = 0.68
    # Corner frequencies: of the force and the moment that the model misses, and of position and velocity.
    force_filter: Expr = 5.7
    moment_filter: Expr = 7.4
    motion_filter: Expr = 5.1
    # The outer loop. Sideways it is slower, as it must roll on the rotors' weak torque.
    position_gain: Expr = 12.0
    velocity_gain: Expr = 7.1
    side_position_gain: Expr = 3.3
    side_velocity_gain: Expr = 3.9
    acceleration_lead: Expr = 0.047
    # The inversion: how far ahead it solves, and how it weighs a radian from the planned or present pitch.
    attitude_lead: Expr = 0.26
    thrust_lead: Expr = 0.027
    near_plan: Expr = 0.054
    near_present: Expr = 0.24
    thrust_reserve: Expr = 0.092
    weightless: Expr = 0.31
    most_roll: Expr = 0.27
    # The inner loop.
    twist_gain: Expr = 7.8
    pitch_gain: Expr = 6.3
    yaw_gain: Expr = 3.6
    twist_rate_gain: Expr = 7.7
    rate_gain: Expr = 11.0

    # What motors with a limit on their torque need. The turn is capped so that they can still stop it.
    most_rate: Expr = None
    most_acceleration: Expr = None
    rate_lead: Expr = None

    def paced(self, pace: float) -> Self:
        """Slowed as a whole."""
        powers = {"position_gain": 2, "side_position_gain": 2, "attitude_lead": -1, "thrust_lead": -1}
        powers |= {} if self.most_rate is None else {"most_rate": 1, "most_acceleration": 2}
        powers = {name: 1 for name in vars(self) if name.endswith(("_gain", "_filter"))} | powers
        return replace(self, **{name: getattr(self, name) * pace**power for name, power in powers.items()})


def tuning_for(plant: Plant, model: Model) -> Tuning:
    """A vehicle that the first release could describe keeps that release's constants."""
    if built_in_name(plant.vehicle) in ("crc-20", "mini-2"):
        return Tuning().paced(_pace_of_motors(model, plant.dt))
    return Tuning(**json.loads(SEARCHED.read_text())).paced(pace(model, plant.dt))


def pace(model: Model, dt: float) -> float:
    """1 for crc-20-v1, and less for a vehicle whose motors, or whose rotors' hold on its attitude, are slower."""
    acceleration, jerk = tilting_authority(model)
    return min(
        _pace_of_motors(model, dt), (acceleration / _TUNED_ACCELERATION) ** (1 / 2), (jerk / _TUNED_JERK) ** (1 / 3)
    )


def _pace_of_motors(model: Model, dt: float) -> float:
    return min(1.0, float(inner_frequency(model, dt)) / _TUNED_FREQUENCY)
