"""Flight path reconstruction: the fast part of a noisy attitude and velocity is taken from the inertial unit.

Noise in the angle of attack would otherwise pass for a wing that answers to it less.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog, smoothed
from qrbp_gym.plant.airframe import GRAVITY

# In Hz, where the two sources' noises may cross. Past the second, the logged state is the better one throughout.
_CROSSOVERS = (0.5, 6.0)


def reconstruct(track: ResampledLog) -> None:
    series = track.series
    attitude = Rotation.from_quat(series["attitude"], scalar_first=True)
    if "body_rates" in track.periods:
        turned = (attitude[1:] * attitude[:-1].inv()).as_rotvec()
        attitude = Rotation.from_rotvec(-_noise(track, turned, attitude.apply(series["body_rates"]))) * attitude
        series["attitude"] = attitude.as_quat(scalar_first=True)
    if "specific_force" in track.periods:
        pushed = attitude.apply(series["specific_force"]) - np.array([0, 0, GRAVITY])
        series["velocity"] = series["velocity"] - _noise(track, np.diff(series["velocity"], axis=0), pushed)


def _noise(track: ResampledLog, steps: Array, rates: Array) -> Array:
    """A state's, from its steps and their measured rates: a complementary filter that shifts nothing in time."""
    flown = track.usable[1:] & track.usable[:-1]
    apart = np.where(flown[:, None], steps - STEP * (rates[1:] + rates[:-1]) / 2, 0)
    drift = np.vstack([np.zeros(3), np.cumsum(apart, axis=0)])
    # White noise is nearly all of a second difference. Neighbours are skipped, as interpolation has mixed them.
    of_state, of_rates = (np.median(np.abs(np.diff(each[track.usable][::2], 2, axis=0))) for each in (drift, rates))
    crossover = of_rates / (2 * np.pi * of_state + 1e-12)
    if crossover > _CROSSOVERS[1]:
        return np.zeros_like(rates)
    return np.asarray(drift - smoothed(drift, round(max(crossover, _CROSSOVERS[0]), 1)))
