"""How well a vehicle predicts a flight: its force at each instant, and its path over a second."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight.equations import MOMENTS, PITOT, Equations, Samples
from qrbp_gym.fitting.flight.estimation import LEAST_WIND, Estimation, LogEstimate
from qrbp_gym.fitting.flight.parameters import Unknown
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog, smoothed
from qrbp_gym.plant.airframe import POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.model import INDUCED_VELOCITIES, ROTOR_SPEEDS

_HORIZON, _MOST_STARTS, _STARTS_APART = 100, 40, 50


@dataclass(frozen=True, eq=False)
class Prediction:
    """One row a usable instant: three forces in N, then three angular accelerations. Drifts are in m, after 1 s."""

    source: str
    time: Array
    measured: Array
    predicted: Array
    drifts: Array
    """For each start: flying free on the logged rotor speeds, and held to the logged attitude too."""


def predict(
    equations: Equations, held: Mapping[str, float], tracks: Sequence[ResampledLog], airs: Sequence[LogEstimate]
) -> list[Prediction]:
    """With the vehicle's and the sensor's values `held`, from the signals as logged.

    Only each log's lags and throttle curve are fitted; and its wind, of the kind that `airs` has for it.
    """
    predictions, estimation = [], _of_logs_alone(equations, held, tracks, ("bias", "tilt"))
    estimation.solve(still=[not air.windy for air in airs], gusty=[air.intensity for air in airs])
    for track, own in zip(tracks, estimation.of_logs(), strict=True):
        values = np.array([*held.values(), *own.values.values()])
        samples = Samples(equations, track, np.arange(len(track.time)), smooth=False)
        rows = samples.rows(values, 0.0 if own.gusts is None else own.gusts)
        wakes = equations.settle(values, rows)
        errors = equations.errors(values, rows, wakes) / equations.sureness(values)
        predicted = samples.measured + errors * track.usable[:, None]
        # As the gyro was, to be differenced. Or else the rotors' noise would favour whichever vehicle is the heavier.
        predicted[:, MOMENTS] = smoothed(predicted[:, MOMENTS], track.bandwidth)
        sides = samples.measured[track.usable, :PITOT], predicted[track.usable, :PITOT]
        starts = _starts(track.usable)
        flown = (starts + np.arange(_HORIZON + 1)[:, None]).ravel()
        states = equations.states(values, rows[flown], (wakes[0][flown], wakes[1][flown]))
        drifts = _drifts(equations, values, states.reshape(_HORIZON + 1, len(starts), states.shape[1]))
        predictions.append(Prediction(str(track.source), track.time[track.usable], *sides, drifts))
    return predictions


def air_of(
    equations: Equations, held: Mapping[str, float], tracks: Sequence[ResampledLog], fitted: Sequence[LogEstimate]
) -> list[LogEstimate]:
    """The winds of logs that are only predicted. After `fitted` logs in still air, a light one is more likely the
    vehicle's own error.
    """
    estimation = _of_logs_alone(equations, held, tracks, ())
    estimation.solve(least_wind=LEAST_WIND if any(air.windy for air in fitted) else 4 * LEAST_WIND)
    return estimation.of_logs()


def _of_logs_alone(
    equations: Equations, held: Mapping[str, float], tracks: Sequence[ResampledLog], also: tuple[str, ...]
) -> Estimation:
    unknowns = {key: Unknown(value, 1, value, value) for key, value in held.items()}
    return Estimation(equations, tracks, unknowns, held=also)


def pooled(predictions: Sequence[Prediction]) -> dict[str, Any]:
    """RMS errors over all their rows; that across the nose is for each of its two axes. Drifts are medians."""
    errors = np.sqrt(np.mean(np.vstack([each.predicted - each.measured for each in predictions]) ** 2, axis=0))
    drifts = np.vstack([each.drifts for each in predictions])
    free, held = np.median(drifts, axis=0).tolist() if len(drifts) else (None, None)
    return {
        "seconds": round(STEP * sum(len(each.time) for each in predictions), 2),
        "force_along_nose": float(errors[0]),
        "force_across_nose": float(np.sqrt(np.mean(errors[1:3] ** 2))),
        "angular_acceleration": errors[3:].tolist(),
        "drift": free,
        "drift_on_logged_attitude": held,
    }


def _starts(usable: Array) -> Array:
    starts = np.flatnonzero(ndimage.minimum_filter1d(usable, 2 * _HORIZON + 1, mode="constant")) - _HORIZON // 2
    count = min(-(-len(starts) // _STARTS_APART), _MOST_STARTS)
    return np.asarray(starts[np.linspace(0, len(starts) - 1, count).astype(int)])


def _drifts(equations: Equations, values: Array, logged: Array) -> Array:
    """`logged` has the states at each step, from each start. All are flown twice over, side by side."""
    size, count = INDUCED_VELOCITIES.stop, logged.shape[1]
    logged = np.tile(logged, (1, 2, 1))
    states = logged[0, :, :size].copy()
    for now in logged[:-1]:
        states[:, ROTOR_SPEEDS] = now[:, ROTOR_SPEEDS]
        states[count:, VELOCITY.stop : RIGID_BODY_SIZE] = now[count:, VELOCITY.stop : RIGID_BODY_SIZE]
        states = equations.advance(values, states, now[:, size:])
    drifts = np.linalg.norm(states[:, POSITION] - logged[-1, :, POSITION], axis=1)
    return np.asarray(np.nan_to_num(drifts.reshape(2, count).T, nan=1e3))
