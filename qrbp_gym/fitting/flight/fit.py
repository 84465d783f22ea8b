"""Fitting a vehicle to its flight logs."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.fitting.flight import vetting
from qrbp_gym.fitting.flight.equations import Equations
from qrbp_gym.fitting.flight.estimation import Estimation, LogEstimate, ParameterEstimate
from qrbp_gym.fitting.flight.logs import make_track, read_log
from qrbp_gym.fitting.flight.parameters import (
    OF_THE_SENSOR,
    Unknown,
    sensor_unknowns,
    unknowns_of,
    vehicle_with,
)
from qrbp_gym.fitting.flight.prediction import Prediction, air_of, pooled, predict
from qrbp_gym.fitting.flight.preparation import timing
from qrbp_gym.fitting.flight.preparation.reconstruction import reconstruct
from qrbp_gym.fitting.flight.preparation.resampling import ResampledLog
from qrbp_gym.fitting.plausibility import slips
from qrbp_gym.vehicle.annotated import annotated
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import REYNOLDS_KEYS, Vehicle

# A value is known if its whole interval lies within this share of it.
_KNOWN_WITHIN = 0.04
# Standard deviations in an interval. Two would do if the model had no faults of its own.
_INTERVAL = 3.0
# Shares of a value, and of the time between the rotors' samples, that no log is trusted to resolve.
_LEAST_DEVIATION, _LEAST_LAG_DEVIATION = 0.004, 0.06
# Under feedback a delay and a lag stand in for each other: this share of the one is doubt in the other.
_DELAY_AS_LAG = 0.25
_WINDS = ("auto", "none")
_USUAL_STEPS = 40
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
            axes = "xyz" if f"{name}.2" in self.parameters else "yz"
            label = f"{axes[int(entry)]}: {found['status']}" if entry else _MEANINGS[found["status"]]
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
    wind: str = "auto",
    progress: Progress = no_progress,
) -> FlightFit:
    """Fit a vehicle's parameters to its flights.

    Args:
        logs: Flight tables in CSV, PX4's ULogs or ArduPilot's BINs.
        vehicle: The start. Its mass and sizes are taken as right.
        check: Logs that are only predicted.
        wind: `"auto"` takes a log's own, or estimates one where the data needs it. `"none"` takes the air for still.
        progress: Called with a label, the parts done and their total.

    Examples:
        >>> fit = qrbp_gym.fit_flight(["one.ulg", "two.ulg"], "mine.toml", check="three.ulg")  # doctest: +SKIP
        >>> fit.vehicle.save("fitted.toml")  # doctest: +SKIP
    """
    start = load_vehicle(vehicle)
    paths, held_out = ([each] if isinstance(each, str | os.PathLike) else list(each) for each in (logs, check))
    if not paths:
        raise InputError("logs: give at least one")
    if wind not in _WINDS:
        raise unknown_name("wind", wind, _WINDS)
    if found := slips(start):
        raise InputError(f"the start, {start.name}: {found[0]}")
    steps = itertools.count()

    def stepped(label: str = "Fitting") -> None:
        done = next(steps)
        progress(label, done, max(len(paths) + len(held_out) + _USUAL_STEPS, done + 3))

    tracks = []
    for path in (*paths, *held_out):
        stepped("Reading the logs")
        tracks.append(make_track(read_log(path), start))
        timing.align(tracks[-1], start.motor.time_constant)
        reconstruct(tracks[-1])
        if wind == "none":
            tracks[-1].series["wind"] = np.zeros((len(tracks[-1].time), 3))
    fitting, checking = tracks[: len(paths)], tracks[len(paths) :]
    notes = [note for track in tracks for note in track.notes]
    begun = _with_spin_shown(start, fitting, notes)
    unknowns = unknowns_of(begun, commands_only=_commands_only(fitting, notes))
    if any(track.rotor_signal != "throttle" for track in fitting):
        unknowns.pop("motor.max_speed", None)
    keys, equations = list(unknowns), Equations(begun, list(unknowns))
    estimation = Estimation(equations, fitting, unknowns | sensor_unknowns(begun), stepped)
    estimation.solve()
    estimate, airs = estimation.conclude(), estimation.of_logs()
    _add_motor_lag(begun, fitting, airs, unknowns, estimate)
    parameters = {key: _found(key, unknown, estimate) for key, unknown in unknowns.items()}
    sensor = {key: estimate.values[key] for key in OF_THE_SENSOR}
    if np.linalg.norm([*sensor.values()][:3]) > 0.1 * begun.frame.arm_z:
        notes.append(
            "The sensors seem to sit {:.3f}, {:.3f}, {:.3f} m from the centre of mass.".format(*sensor.values())
        )

    def held(flier: Vehicle) -> dict[str, float]:
        own = unknowns_of(flier, commands_only=True)
        return {key: own[key].start for key in keys} | sensor

    def predicted(flier: Vehicle, logs: list[ResampledLog], their_airs: list[LogEstimate]) -> list[Prediction]:
        stepped("Predicting")
        alike = flier.frame.spin == begun.frame.spin
        return predict(equations if alike else Equations(flier, keys), held(flier), logs, their_airs)

    before = predicted(start, fitting, airs)
    while True:
        fitted = vehicle_with(begun, _changes(parameters))
        after = before if fitted == start else predicted(fitted, fitting, airs)
        if not vetting.take_back_harm(parameters, pooled(before), pooled(after), notes):
            break
    vetting.check_result(start, fitted, after)
    if "rotor_speeds" in fitting[0].series:
        notes += vetting.thrust_note(start, fitted)
    checked = []
    if checking:
        airs += (check_airs := air_of(equations, held(fitted), checking, airs))
        checked, before = (predicted(each, checking, check_airs) for each in (fitted, start))
    for track, air in zip(tracks, airs, strict=True):
        notes += timing.lag_note(track, "the rotors' signal", air.values["lag"]) + _wind_note(track, air)
    return FlightFit(fitted, parameters, tuple(notes), after, checked, before)


def _wind_note(track: ResampledLog, air: LogEstimate) -> list[str]:
    if not air.windy:
        return []
    gusts = np.zeros((1, 3)) if air.gusts is None else air.gusts[track.usable]
    x, y = gusts.mean(axis=0)[:2] + np.array([air.values["wind_x"], air.values["wind_y"]])
    note = f"{track.source} needs a wind, so one was fitted: {x:.1f} m/s along x and {y:.1f} along y"
    if air.gusts is not None:
        note += f", with gusts of {np.linalg.norm(gusts.std(axis=0)):.1f} RMS, which hide some of any vehicle's errors"
    return [note + (". Its pitot was used." if "airspeed" in track.series else ".")]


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


def _add_motor_lag(
    vehicle: Vehicle,
    tracks: list[ResampledLog],
    airs: list[LogEstimate],
    unknowns: dict[str, Unknown],
    estimate: ParameterEstimate,
) -> None:
    """Where the speeds are logged the forces do not depend on it, and only commands beside them can tell it."""
    key, start = "motor.time_constant", vehicle.motor.time_constant
    if key not in unknowns:
        found = [
            timing.motor_lag(track, vehicle.motor) for track in tracks if track.series.keys() & {"command", "throttle"}
        ]
        lag, deviation = (
            np.median(found, axis=0).tolist() if found and not vehicle.motor.time_constant_down else (start, start)
        )
        unknowns[key] = Unknown(start, start / 2, 0.005, 1)
        if deviation > start / 3:
            lag, deviation = start, start / 2
            estimate.left_alone.add(key)
        estimate.values[key] = estimate.likeliest[key] = lag
        estimate.deviations[key] = deviation
    unresolved = _LEAST_LAG_DEVIATION * max(
        track.periods.get(name, 0) for track in tracks for name in ("command", "throttle")
    )
    if "rotor_speeds" not in tracks[0].series:
        unresolved += _DELAY_AS_LAG * max(abs(air.values["lag"]) for air in airs)
    estimate.deviations[key] = float(np.hypot(estimate.deviations[key], unresolved))
    if abs(estimate.values[key] - start) < estimate.deviations[key]:
        estimate.values[key] = start


def _changes(parameters: dict[str, dict[str, Any]]) -> dict[str, float]:
    moved = {key for key, found in parameters.items() if found["value"] != found["start"]}
    together = {f"propeller.{name}" for name in REYNOLDS_KEYS}
    return {key: parameters[key]["value"] for key in (moved | together if moved & together else moved)}


def _found(key: str, unknown: Unknown, estimate: ParameterEstimate) -> dict[str, Any]:
    value, likeliest = estimate.values[key], estimate.likeliest[key]
    if value != unknown.start:
        value = float(np.clip(float(f"{value:.4g}"), unknown.low, unknown.high))
    reach = _INTERVAL * np.hypot(estimate.deviations[key], _LEAST_DEVIATION * value)
    low, high = np.clip([min(value, likeliest - reach), max(value, likeliest + reach)], unknown.low, unknown.high)
    known = max(value - low, high - value, reach) < _KNOWN_WITHIN * abs(value)
    status = "left alone" if key in estimate.left_alone else "known" if known else "rough"
    return {"start": unknown.start, "value": value, "interval": [float(low), float(high)], "status": status}
