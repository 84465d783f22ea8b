"""Whether a fitted vehicle can be believed: a wrong twin is worse than none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.equations import FORCES
from qrbp_gym.fitting.flight.parameters import INERTIA_RANGE, TOLD_BY_MOMENTS
from qrbp_gym.fitting.flight.prediction import Prediction
from qrbp_gym.fitting.flight.preparation.resampling import smoothed
from qrbp_gym.fitting.plausibility import faults, static_loads
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.vehicle.description import Vehicle

# A fit whose errors are so many times the start's predicts worse.
_WORSE = 1.01
# In weights, and below so many Hz: an error that no vibration or gust explains.
_HOPELESS, _SLOW = 0.2, 2.0
# In weights. Past this, a thrust must at least be predicted better than by its own mean.
_UNEXPLAINED = 0.05
# Estimates of a propeller's thrust are rarely off by more than this factor.
_SURPRISING = 1.4


def check_result(start: Vehicle, fitted: Vehicle, predictions: Sequence[Prediction]) -> None:
    for each in predictions:
        predicted, measured = (
            smoothed(forces[:, FORCES], _SLOW) / (fitted.mass * GRAVITY) for forces in (each.predicted, each.measured)
        )
        left = np.sqrt(np.mean((predicted - measured) ** 2, axis=0))
        if left.max() > _HOPELESS or np.std(predicted[:, 0] - measured[:, 0]) > max(_UNEXPLAINED, measured[:, 0].std()):
            raise InputError(
                f"{each.source}: no vehicle near {fitted.name} flew it: the best is off by {left.max():.2g} of its "
                "weight. Check the start's mass, sizes and wings, and that the rotors' signal is of this flight"
            )
    if (np.divide(fitted.inertia, start.inertia) < 1.01 * INERTIA_RANGE[0]).any():
        raise InputError(
            f"the logs turn as if with under {INERTIA_RANGE[0]:g} of the start's inertia: check that, and that each "
            "rotor has a signal of its own"
        )
    if found := faults(fitted):
        raise InputError(f"the fitted vehicle could not have flown these logs, so mend the start's {found[0]}")


def thrust_note(start: Vehicle, fitted: Vehicle) -> list[str]:
    """A wrong mass or count of poles, if not gross, can only show as a strange propeller."""
    speed = np.array([0.6 * start.motor.max_speed])
    ratio = float(static_loads(fitted, speed)[0][0] / static_loads(start, speed)[0][0])
    note = f"Check the start's mass and the rpm's scale: the fitted rotors give {ratio:.2f} times the start's thrust."
    return [] if 1 / _SURPRISING < ratio < _SURPRISING else [note]


def take_back_harm(
    parameters: dict[str, dict[str, Any]], before: dict[str, Any], after: dict[str, Any], notes: list[str]
) -> bool:
    """Puts back the values by which the fit predicts its own logs worse than the start does, and says if it did."""
    (force, turning), (old_force, old_turning) = (
        (
            np.hypot(each["force_along_nose"], 2**0.5 * each["force_across_nose"]),
            np.hypot.reduce(each["angular_acceleration"]),
        )
        for each in (after, before)
    )
    moved = [key for key, found in parameters.items() if found["value"] != found["start"]]
    if force <= _WORSE * old_force:
        moved = [key for key in moved if key.startswith(TOLD_BY_MOMENTS) and turning > _WORSE * old_turning]
    for key in moved:
        found = parameters[key]
        ends = (*found["interval"], found["start"])
        found |= {"value": found["start"], "status": "left alone", "interval": [min(ends), max(ends)]}
    if moved:
        notes.append(f"The fit predicted the logs worse than the start does, so these stay: {', '.join(moved)}.")
    return bool(moved)
