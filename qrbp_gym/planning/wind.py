"""Flight in a steady wind: the wind triangle, and a plan's motion through the air."""

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.planning.mission import forecast
from qrbp_gym.planning.plan import Plan, rigid_body_states
from qrbp_gym.planning.spliced import Spliced
from qrbp_gym.plant.airframe import VELOCITY


def ground_speed(direction: Array, airspeed: ArrayLike, wind: Array) -> Array:
    """Along each unit vector, crabbing as need be. It is not positive where the wind is too strong for that."""
    tailwind = direction @ wind
    spare = np.square(airspeed) - (wind @ wind - tailwind**2)
    return np.where(spare > 0, tailwind + np.sqrt(np.abs(spare)), 0)


def upwind(wind: Array) -> float:
    """The heading that faces it."""
    return float(np.arctan2(-wind[1] + 0.0, -wind[0] + 0.0))


def forecast_along(plan: Plan) -> Array:
    """The wind in the world, one row for each of the plan's."""
    if not isinstance(plan, Spliced):
        return np.broadcast_to(forecast(plan.mission, in_world=True), plan.velocity.shape)
    return np.array([forecast(each, in_world=True) for each in plan.missions])[plan.owners]


def air_velocity(plan: Plan) -> Array:
    return np.asarray(plan.velocity - forecast_along(plan))


def air_states(plan: Plan) -> Array:
    """`rigid_body_states` with the velocity through the air, which is what the forces depend on."""
    states = rigid_body_states(plan)
    states[:, VELOCITY] -= forecast_along(plan)
    return states
