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

# `inner_frequency` of the vehicle and step for which the constants were found.
_TUNED_FREQUENCY = 18.0
# And its `tilting_authority`, less a margin.
_TUNED_ACCELERATION, _TUNED_JERK = 32.0, 400.0

SEARCHED = Path(__file__).with_suffix(".json")
"""Written by benchmarks/tune.py."""


@dataclass(frozen=True)
class Tuning:
    """In SI units."""

    # The Kalman filter: its first standard deviations, their growth over one second, and the accelerometer's.
    wind_spread: Expr
    updraft_spread: Expr
    factor_spread: Expr
    wind_drift: Expr
    updraft_drift: Expr
    factor_drift: Expr
    force_noise: Expr
    doubt: Expr
    # Corner frequencies: of the force and the moment that the model misses, and of position and velocity.
    force_filter: Expr
    moment_filter: Expr
    motion_filter: Expr
    # The outer loop. Sideways it is slower, as it must roll on the rotors' weak torque.
    position_gain: Expr
    velocity_gain: Expr
    side_position_gain: Expr
    side_velocity_gain: Expr
    acceleration_lead: Expr
    # Where the vehicle cannot roll for this frequency, the sideways gains are scaled down.
    ample_side_frequency: Expr
    # The inversion: how far ahead it solves, and how it weighs a radian from the planned or present pitch.
    attitude_lead: Expr
    thrust_lead: Expr
    near_plan: Expr
    near_present: Expr
    thrust_reserve: Expr
    weightless: Expr
    most_roll: Expr
    # The inner loop.
    twist_gain: Expr
    pitch_gain: Expr
    yaw_gain: Expr
    twist_rate_gain: Expr
    rate_gain: Expr
    # Radians of yaw for each radian of roll that is missing, on the wing with no torque to roll with.
    rudder: Expr

    # How fast the filter's updraft goes back to none, and its factors to 1.
    updraft_decay: Expr = None
    factor_decay: Expr = None
    # What motors with a limit on their torque need. The turn is capped so that they can still stop it.
    most_rate: Expr = None
    most_acceleration: Expr = None
    rate_lead: Expr = None
    # The plan's turn in pitch is followed up to this many times the wanted one; and always, if it is this small.
    turn_slack: Expr = None
    small_turn: Expr = None
    # Yaw for a missing side force: its gain, the least force a radian is taken to give, in weights, and its limit.
    skid_gain: Expr = None
    skid_floor: Expr = None
    most_skid: Expr = None
    most_twist_rate: Expr = None

    def paced(self, pace: float) -> Self:
        """Slowed as a whole."""
        powers = {"position_gain": 2, "side_position_gain": 2, "attitude_lead": -1, "thrust_lead": -1}
        powers |= {} if self.most_rate is None else {"most_rate": 1, "most_acceleration": 2}
        powers = {
            name: 1 for name in vars(self) if name.endswith(("_gain", "_filter")) and name != "skid_gain"
        } | powers
        return replace(self, **{name: getattr(self, name) * pace**power for name, power in powers.items()})


def tuning_for(plant: Plant, model: Model) -> Tuning:
    return Tuning(**json.loads(SEARCHED.read_text())).paced(pace(model, plant.dt))


def pace(model: Model, dt: float) -> float:
    """1 for crc-20-v2, and less for a vehicle whose motors, or whose rotors' hold on its attitude, are slower."""
    acceleration, jerk = tilting_authority(model)
    return min(
        pace_of_motors(model, dt), (acceleration / _TUNED_ACCELERATION) ** (1 / 2), (jerk / _TUNED_JERK) ** (1 / 3)
    )


def pace_of_motors(model: Model, dt: float) -> float:
    return min(1.0, float(inner_frequency(model, dt)) / _TUNED_FREQUENCY)
