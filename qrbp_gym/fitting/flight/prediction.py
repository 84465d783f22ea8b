"""How well a vehicle predicts a flight: its force at each instant, and its path over a second."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import ndimage

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.fitting.flight.equations import Equations
from qrbp_gym.fitting.flight.estimation import Estimation
from qrbp_gym.fitting.flight.parameters import Unknown, model_with
from qrbp_gym.fitting.flight.resampling import STEP, ResampledLog
from qrbp_gym.plant.airframe import POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.model import INDUCED_VELOCITIES, ROTOR_SPEEDS, runge_kutta_step, with_unit_attitude
from qrbp_gym.vehicle.description import Vehicle

_HORIZON, _MOST_STARTS = 100, 40


@dataclass(frozen=True, eq=False)
class Prediction:
    """One row a usable instant: three forces in N, then three angular accelerations. Drifts are in m, after 1 s."""

    source: str
    time: Array
    measured: Array
    predicted: Array
    drifts: Array
    """For each start: flying free on the logged rotor speeds, and held to the logged attitude too."""


def predict(vehicle: Vehicle, tracks: Sequence[ResampledLog], sensor: Mapping[str, float]) -> list[Prediction]:
    """From the signals as logged, unsmoothed. Only each log's own wind, lag and throttle curve are fitted."""
    equations, predictions = Equations(vehicle, []), []
    advance = _advance(vehicle)
    held = {key: Unknown(place, 1, place, place) for key, place in sensor.items()}
    for track, own in zip(tracks, Estimation(equations, tracks, held).solve(lambda: None).of_logs, strict=True):
        values = np.array([*sensor.values(), *own.values()])
        rows = equations.rows(track, smooth=False)
        wakes = equations.settle(values, rows)
        measured, errors = equations.measured(rows)[track.usable], equations.errors(values, rows, wakes)[track.usable]
        drifts = _drifts(advance, equations.states(values, rows, wakes), track.usable)
        predictions.append(Prediction(str(track.source), track.time[track.usable], measured, measured + errors, drifts))
    return predictions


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


def _advance(vehicle: Vehicle) -> ca.Function:
    model, state, further = (
        model_with(vehicle, {}),
        ca.SX.sym("state", INDUCED_VELOCITIES.stop),
        ca.SX.sym("further", 7),
    )

    def rates(probe: Expr) -> Expr:
        command = model.command_for(probe[ROTOR_SPEEDS], further[:4])
        return model.derivative(probe, command, further[4:], contact=ca.DM.zeros(6))[0]

    return ca.Function("advance", [state, further], [with_unit_attitude(runge_kutta_step(rates, state, STEP))])


def _drifts(advance: ca.Function, logged: Array, usable: Array) -> Array:
    starts = np.flatnonzero(ndimage.minimum_filter1d(usable, 2 * _HORIZON + 1, mode="constant")) - _HORIZON // 2
    if not len(starts):
        return np.empty((0, 2))
    starts = starts[np.unique(np.linspace(0, len(starts) - 1, _MOST_STARTS).astype(int))]
    size, drifts = INDUCED_VELOCITIES.stop, []
    for told in (slice(RIGID_BODY_SIZE, ROTOR_SPEEDS.stop), slice(VELOCITY.stop, ROTOR_SPEEDS.stop)):
        states = logged[starts, :size]
        for step in range(_HORIZON):
            states[:, told] = logged[starts + step, told]
            states = advance(states.T, logged[starts + step, size:].T).full().T
        drifts.append(np.linalg.norm(states[:, POSITION] - logged[starts + _HORIZON, POSITION], axis=1))
    return np.asarray(np.nan_to_num(np.column_stack(drifts), nan=1e3))
