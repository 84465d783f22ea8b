"""The constants of the `incremental` policy."""

from dataclasses import dataclass, replace
from typing import Self

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.shared.steering import inner_frequency
from qrbp_gym.plant.model import Model

# `inner_frequency` of the vehicle and step for which the constants were found.
_TUNED_FREQUENCY = 18.0


@dataclass(frozen=True)
class Tuning:
    """In SI units. Found by a random search over calm, gusty and harsh transitions, on seeds from 1,000,000."""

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

    def paced(self, model: Model, dt: float) -> Self:
        """Slowed as a whole for slower motors or a longer step."""
        pace = min(1.0, float(inner_frequency(model, dt)) / _TUNED_FREQUENCY)
        powers = {"position_gain": 2, "side_position_gain": 2, "attitude_lead": -1, "thrust_lead": -1}
        powers = {name: 1 for name in vars(self) if name.endswith(("_gain", "_filter"))} | powers
        return replace(self, **{name: getattr(self, name) * pace**power for name, power in powers.items()})
