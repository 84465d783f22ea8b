"""Fitting a vehicle to its flight logs."""

import itertools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight import timing
from qrbp_gym.fitting.flight.equations import OF_THE_SENSOR, Equations
from qrbp_gym.fitting.flight.estimation import Estimation, ParameterEstimate
from qrbp_gym.fitting.flight.logs import read_log
from qrbp_gym.fitting.flight.parameters import Unknown, unknowns_of, vehicle_with
from qrbp_gym.fitting.flight.prediction import Prediction, pooled, predict
from qrbp_gym.fitting.flight.resampling import ResampledLog, make_track
from qrbp_gym.vehicle.annotated import annotated
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import REYNOLDS_KEYS, Vehicle

# A value is known if its whole interval lies within this share of it.
_KNOWN_WITHIN = 0.04
# Standard deviations in an interval. Two would do if the model had no faults of its own.
_INTERVAL = 3.0
_USUAL_STEPS = 30
_MEANINGS = {
    "known": "Fitted",
    "rough": "Fitted, but only roughly, or only together with others",
    "left alone": "As in the start, since the logs cannot tell it",
}


@dataclass(frozen=True, eq=False)
class FlightFit:
    """`vehicle` is the fitted one.

    `parameters` has an entry for each key that a flight may tell, such as `airfoil.lift_slope` or `inertia.0`: its
    `start`, `value`, `interval` and `status`. That is `"known"` (within 4%), `"rough"` or `"left alone"`. `notes` say
    what was passed over or assumed.
    """

    vehicle: Vehicle
    parameters: dict[str, dict[str, Any]]
    notes: tuple[str, ...]
    _fitted: list[Prediction] = field(repr=False)
    _checked: list[Prediction] = field(repr=False)
    _before: list[Prediction] = field(repr=False)

    @property
    def text(self) -> str:
        """The vehicle's file, with each fitted value's interval."""
        comments: dict[str, str] = {}
        for key, found in self.parameters.items():
            name, _, entry = key.rpartition(".") if key[-1].isdigit() else (key, "", "")
            interval = "" if found["status"] == "left alone" else ": {:.3g} to {:.3g}".format(*found["interval"])
            label = f"{'xyz'[int(entry)]}: {found['status']}" if entry else _MEANINGS[found["status"]]
            comments[name] = f"{comments.get(name, '')} {label}{interval}."
        opening = (
            f"Fitted by `qrbp fit flight` to {pooled(self._fitted)['seconds']:.0f} s of flight. A value with "
            "no comment is the start's."
        )
        return annotated(self.vehicle, opening, comments)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. `start` is scored on the same flights as `check`, or without those as `fit`."""
        return {
            "parameters": self.parameters,
            "left_alone": [key for key, found in self.parameters.items() if found["status"] == "left alone"],
            "fit": pooled(self._fitted),
            "check": pooled(self._checked) if self._checked else None,
            "start": pooled(self._before),
            "notes": list(self.notes),
        }


def fit_flight(
    logs: PathLike | Iterable[PathLike],
    vehicle: Vehicle | PathLike,
    *,
    check: PathLike | Iterable[PathLike] = (),
    progress: Progress = no_progress,
) -> FlightFit:
    """Fit a vehicle's parameters to its flights.

    Args:
        logs: Flight tables in CSV, PX4's ULogs or ArduPilot's BINs.
        vehicle: The start. Its mass and sizes are taken as right.
        check: Logs that are only predicted.
        progress: Called with a label, the parts done and their total.

    Examples:
        >>> fit = qrbp_gym.fit_flight(["one.ulg", "two.ulg"], "mine.toml", check="three.ulg")  # doctest: +SKIP
        >>> fit.vehicle.save("fitted.toml")  # doctest: +SKIP
    """
    start = load_vehicle(vehicle)
    paths, held_out = ([each] if isinstance(each, str | os.PathLike) else list(each) for each in (logs, check))
    if not paths:
        raise InputError("logs: give at least one")
    steps = itertools.count()

    def stepped(label: str = "Fitting") -> None:
        done = next(steps)
        progress(label, done, max(len(paths) + len(held_out) + _USUAL_STEPS, done + 3))

    tracks = []
    for path in (*paths, *held_out):
        stepped("Reading the logs")
        tracks.append(make_track(read_log(path), start))
        timing.align(tracks[-1], start.motor.time_constant)
    fitting, checking = tracks[: len(paths)], tracks[len(paths) :]
    notes = [note for track in tracks for note in track.notes]
    begun = _with_spin_shown(start, fitting, notes)
    unknowns = unknowns_of(begun, commands_only=_commands_only(fitting, notes))
    estimate = _estimate(begun, fitting, unknowns, stepped)
    _add_motor_lag(begun, fitting, unknowns, estimate)
    parameters = {key: _found(key, unknown, estimate) for key, unknown in unknowns.items()}
    fitted = vehicle_with(begun, _changes(parameters))
    for track, values in zip(fitting, estimate.of_logs, strict=True):
        if np.hypot(values["wind_x"], values["wind_y"]) > 1:
            notes.append(
                f"{track.source} logs no wind, so a steady one was fitted: {values['wind_x']:.1f} m/s "
                f"along x and {values['wind_y']:.1f} along y."
            )
    sensor = {key: estimate.values[key] for key in OF_THE_SENSOR}
    if np.linalg.norm([*sensor.values()]) > 0.1 * begun.frame.arm_z:
        notes.append(
            "The accelerometer seems to sit {:.3f}, {:.3f}, {:.3f} m from the centre of mass.".format(*sensor.values())
        )
    stepped("Predicting")
    predictions = predict(fitted, tracks, sensor)
    stepped("Predicting")
    return FlightFit(
        fitted,
        parameters,
        tuple(notes),
        predictions[: len(paths)],
        predictions[len(paths) :],
        predict(start, checking or fitting, sensor),
    )


def _with_spin_shown(vehicle: Vehicle, tracks: list[ResampledLog], notes: list[str]) -> Vehicle:
    spin = vehicle.frame.spin or 1
    if (
        vehicle.frame.cant_y
        or vehicle.frame.cant_z
        or {timing.spin_shown(track) for track in tracks} - {None} != {-spin}
    ):
        return vehicle
    notes.append(f"The rotors turn the other way than the start says, so frame.spin is now {-spin}.")
    return vehicle.replace(frame=vehicle.frame.replace(spin=-spin))


def _commands_only(tracks: list[ResampledLog], notes: list[str]) -> bool:
    lacking = [track.source for track in tracks if "rotor_speeds" not in track.series]
    if 0 < len(lacking) < len(tracks):
        raise InputError(
            f"{lacking[0]} has only the motors' commands, where other logs have their speeds: fit the two kinds apart"
        )
    if lacking:
        notes.append(
            "The logs have the motors' commands but not their speeds, so the top speed and the blade are "
            "known mostly as the thrust that they give together."
        )
    return bool(lacking)


def _estimate(
    vehicle: Vehicle, tracks: list[ResampledLog], unknowns: dict[str, Unknown], stepped: Callable[[], None]
) -> ParameterEstimate:
    sensor = dict.fromkeys(OF_THE_SENSOR, Unknown(0, 0.3 * vehicle.frame.arm_z))
    estimate = Estimation(Equations(vehicle, list(unknowns)), tracks, unknowns | sensor).solve(stepped)
    lag = estimate.values.get("motor.time_constant")
    if lag is not None and abs(lag / vehicle.motor.time_constant - 1) > 0.15:
        # The equations are linear in the lag about the vehicle's own, so they are made again about the one found.
        vehicle = vehicle_with(vehicle, {"motor.time_constant": lag})
        for track in tracks:
            timing.align(replace(track, notes=[]), lag)
        estimate = Estimation(Equations(vehicle, list(unknowns)), tracks, unknowns | sensor).solve(stepped)
    return estimate


def _add_motor_lag(
    vehicle: Vehicle, tracks: list[ResampledLog], unknowns: dict[str, Unknown], estimate: ParameterEstimate
) -> None:
    """Where the speeds are logged the forces do not depend on it, and only commands beside them can tell it."""
    key, start = "motor.time_constant", vehicle.motor.time_constant
    if key in unknowns:
        return
    found = [
        timing.motor_lag(track, vehicle.motor) for track in tracks if track.series.keys() & {"command", "throttle"}
    ]
    lag, deviation = (
        np.median(found, axis=0).tolist() if found and not vehicle.motor.time_constant_down else (start, start)
    )
    unknowns[key] = Unknown(start, start / 2, 0.005, 1)
    estimate.values[key], estimate.deviations[key] = min(lag, 1), min(deviation, start) / _INTERVAL
    if deviation > start / 2:
        estimate.left_alone.add(key)


def _changes(parameters: dict[str, dict[str, Any]]) -> dict[str, float]:
    moved = {key for key, found in parameters.items() if found["status"] != "left alone"}
    together = {f"propeller.{name}" for name in REYNOLDS_KEYS}
    return {key: parameters[key]["value"] for key in (moved | together if moved & together else moved)}


def _found(key: str, unknown: Unknown, estimate: ParameterEstimate) -> dict[str, Any]:
    alone = key in estimate.left_alone
    value = unknown.start if alone else float(np.clip(float(f"{estimate.values[key]:.4g}"), unknown.low, unknown.high))
    reach = _INTERVAL * estimate.deviations[key]
    status = "left alone" if alone else "known" if reach < _KNOWN_WITHIN * abs(value) else "rough"
    interval = [float(max(value - reach, unknown.low)), float(min(value + reach, unknown.high))]
    return {"start": unknown.start, "value": value, "interval": interval, "status": status}
