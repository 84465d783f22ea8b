"""Unaccelerated flight in a steady wind: hovering into it, or crabbing along a track."""

import functools
import math

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.path_inversion import inverted_near, series_of
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.planning.wind import ground_speed, upwind
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.corridor import level_trims
from qrbp_gym.plant.steady.trim import trim_point_mass

# m/s over the ground, below which a flight makes no headway.
LEAST_HEADWAY = 0.5


def too_strong(wind: Array, cause: str) -> PlanningError:
    return PlanningError(f"the wind, of {np.linalg.norm(wind):.3g} m/s, is too strong {cause}")


def trimmed(model: Model, airspeed: float, climb_rate: float, track: float | None, wind: Array) -> tuple[Array, Array]:
    """The velocity over the ground; and the roll, pitch, heading, and thrust in weights.

    With no airspeed it stays over one spot, and faces along `track`, or else into the wind.
    """
    along = np.array([math.cos(track or 0), math.sin(track or 0), 0])
    if not wind.any() or airspeed:
        velocity, heading = airspeed * along, track or 0
        if wind.any():
            along *= math.copysign(1, airspeed)
            if (speed := ground_speed(along, abs(airspeed), wind)) < min(LEAST_HEADWAY, abs(airspeed) / 2):
                raise too_strong(wind, f"to make headway along the track at an airspeed of {airspeed:g} m/s")
            velocity = speed * along
            nose = (velocity - wind) / airspeed
            heading += math.remainder(math.atan2(nose[1], nose[0]) - heading, math.tau)
        pitch, thrust = trim_point_mass(model, airspeed, climb_rate)
        return np.append(velocity[:2], climb_rate), np.array([0, pitch, heading, thrust / model.body.weight])
    headwind = float(np.linalg.norm(wind) if track is None else -wind @ along)
    try:
        pitch, thrust = trim_point_mass(model, round(headwind, 9), climb_rate)
    except PlanningError as error:
        trim_point_mass(model, 0.0, climb_rate)
        raise too_strong(wind, f"to hover in, as {error}") from None
    velocity = np.array([0, 0, climb_rate])
    guess = np.array([[0, pitch, upwind(wind) if track is None else track, thrust / model.body.weight]])
    return velocity, (
        guess if track is None else inverted_near(model, (velocity - wind)[None], np.zeros((1, 3)), guess)
    )[0]


def held(model: Model, place: Array, velocity: Array, trim: Array, seconds: float, wind: Array) -> Series:
    """From `place` on, as `trimmed` has it."""
    times = np.arange(round(seconds / PLAN_STEP) + 1) * PLAN_STEP
    first = series_of(model, place[None], velocity[None], np.zeros((1, 3)), trim[None], wind)
    series = {name: row.repeat(len(times), axis=0) for name, row in first.items()}
    return series | {"position": place + np.outer(times, velocity)}


@functools.lru_cache(maxsize=16)
def trim_table(model: Model, top_speed: float) -> tuple[Array, Array, Array]:
    """Speeds, and for each the least pitch that holds it level, with its thrust in weights."""
    trims = level_trims(model, np.linspace(0, top_speed, 33))
    order = np.lexsort((trims.pitch, trims.speed))
    chosen = order[np.unique(trims.speed[order], return_index=True)[1]]
    return trims.speed[chosen], trims.pitch[chosen], trims.thrust[chosen] / model.body.weight


def round_speed(top_speed: float) -> float:
    """A table takes as long as a short plan, so flights with other limits share one."""
    return 10.0 * math.ceil(top_speed / 10)


def level_guess(model: Model, top_speed: float, air_velocity: Array, heading: Array) -> Array:
    """For `inverted_near`: level flight's trim at each airspeed ahead, tilted with the path."""
    ahead = air_velocity[:, 0] * np.cos(heading) + air_velocity[:, 1] * np.sin(heading)
    speeds, *trims = trim_table(model, round_speed(top_speed))
    pitch, thrust = (np.interp(ahead, speeds, each) for each in trims)
    pitch += np.arctan2(air_velocity[:, 2], np.abs(ahead) + 1) * (1 - np.sin(pitch))
    return np.column_stack([0 * heading, pitch, heading, thrust])
