"""What sets a kind of task apart, beyond its references. To add one, name it here and give it an id in the registry."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.vehicle.description import Vehicle


def _near_trim(vehicle: Vehicle) -> Starts:
    return Starts(position=0.5, velocity=0.5, attitude=0.2, body_rates=0.3)


def _tumbling(vehicle: Vehicle) -> Starts:
    return Starts(position=2.0, velocity=cruise_speed(vehicle), attitude=math.pi, body_rates=5.0)


@dataclass(frozen=True)
class Rules:
    lost_distance: float = 10.0
    reward_width: float = 1.0
    """A factor on the errors at which the reward's terms halve."""
    scattered: Callable[[Vehicle], Starts] = _near_trim
    references: str | None = None
    """The default, for a task that draws a reference for each episode."""


RULES = {
    "mission": Rules(),
    "track": Rules(lost_distance=2.0, references="train"),
    "recover": Rules(lost_distance=70.0, reward_width=8.0, scattered=_tumbling),
}
