"""The constants of the `incremental` policy."""

from dataclasses import dataclass, replace
from typing import Self

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.model import Model

from .attitude_loop import inner_frequency

# `inner_frequency` of the vehicle and step for which the constants were found.
_TUNED_FREQUENCY = 18.0


@dataclass(frozen=True)
class Tuning:
    """In SI units. Found by a random search over calm, gusty and harsh transitions, on seeds from 1,000,000."""

    # The Kalman filter: its first standard deviations, their growth over one second, and the accelerometer's.
    wind_spread: Expr = 4.5
    updraft_spread: Expr = 1.0
    factor_spread: Expr = 0.18
    wind_drift: Expr = 0.51
    updraft_drift: Expr = 1.5
    factor_drift: Expr = 0.022
    force_noise: Expr = 0.97
    doubt: Expr = 0.61
    # Corner frequencies: of the force and the moment that the model misses, and of position and velocity.
    force_filter: Expr = 8.4
    moment_filter: Expr = 4.6
    motion_filter: Expr = 5.0
    # The outer loop. Sideways it is slower, as it must roll on the rotors' weak torque.
    position_gain: Expr = 10.0
    velocity_gain: Expr = 5.9
    side_position_gain: Expr = 2.6
    side_velocity_gain: Expr = 2.5
    acceleration_lead: Expr = 0.04
    # The inversion: how far ahead it solves, and how it weighs a radian from the planned or present pitch.
    attitude_lead: Expr = 0.22
    thrust_lead: Expr = 0.024
    near_plan: Expr = 0.051
    near_present: Expr = 0.2
    thrust_reserve: Expr = 0.072
    weightless: Expr = 0.36
    most_roll: Expr = 0.16
    # The inner loop.
    twist_gain: Expr = 8.1
    pitch_gain: Expr = 6.2
    yaw_gain: Expr = 4.4
    twist_rate_gain: Expr = 10.0
    rate_gain: Expr = 9.9

    def paced(self, model: Model, dt: float) -> Self:
        """Slowed as a whole for slower motors or a longer step."""
        pace = min(1.0, float(inner_frequency(model, dt)) / _TUNED_FREQUENCY)
        powers = {"position_gain": 2, "side_position_gain": 2, "attitude_lead": -1, "thrust_lead": -1}
        powers = {name: 1 for name in vars(self) if name.endswith(("_gain", "_filter"))} | powers
        return replace(self, **{name: getattr(self, name) * pace**power for name, power in powers.items()})
