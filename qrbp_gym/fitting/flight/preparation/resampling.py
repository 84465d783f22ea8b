"""A recording on one even clock, with what it lacks derived, and the stretches that are not free flight marked."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import Recording, Signal
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.vehicle.description import Vehicle

STEP = 0.01
MAX_SECONDS = 7200.0
_LEAST_SECONDS = 2.0
# Hz. Above it lie noise and the airframe's own vibration, which the plant does not have.
_BANDWIDTH = 8.0
# Seconds either side of a gap or of the ground, which the filter smears.
_MARGIN = 0.25
# A jolt of so many g is no aerodynamic one.
_BLOW = 3.0
_FAR_FROM_GROUND = 100.0
# Within this many m of the ground, and below this many m/s, a foot may touch.
_CLEARANCE, _TAXIING = 0.1, 2.5


@dataclass(eq=False)
class ResampledLog:
    source: PathLike
    time: Array
    series: dict[str, Array]
    """One row a `STEP`: all that the recording had, and always the rigid body's state and `specific_force`."""
    usable: Array
    notes: list[str]
    periods: dict[str, float]
    """Between the samples of each signal that was logged, and not worked out from others."""
    likely_lag: float = 0.0
    """Of the rotors' signal, before any model is asked."""
    offsets: tuple[float, float] = (0.05, 0.15)
    """How far the accelerometer and the attitude may be off, as m/s² of specific force along the nose and across it."""

    @property
    def rotor_signal(self) -> str:
        """The best that the log has of them: their speeds, or else a command."""
        return next(name for name in ("rotor_speeds", "command", "throttle") if name in self.series)

    @property
    def rotors(self) -> Array:
        return self.series[self.rotor_signal]

    @property
    def running(self) -> Array:
        least = 0.1 if self.rotor_signal == "throttle" else 0.2 * np.quantile(self.rotors, 0.999)
        return np.asarray(self.rotors.mean(axis=1) > least)

    @property
    def bandwidth(self) -> float:
        """What a slowly logged signal lacks is taken from the others too."""
        return float(np.clip(0.25 / self.periods[self.rotor_signal], 2, _BANDWIDTH))


@functools.cache
def _low_pass(bandwidth: float) -> Array:
    return np.asarray(signal.butter(2, bandwidth, fs=1 / STEP, output="sos"))


def smoothed(series: Array, bandwidth: float = _BANDWIDTH) -> Array:
    return np.asarray(signal.sosfiltfilt(_low_pass(bandwidth), series, axis=0))


def rate(series: Array) -> Array:
    return np.asarray(np.gradient(series, STEP, axis=0))


def between_rows(series: Array, places: Array) -> Array:
    """At rows whose numbers need not be whole."""
    places = np.clip(places, 0, len(series) - 1)
    below = np.minimum(places.astype(int), len(series) - 2)
    lower = series[below]
    return np.asarray(lower + (places - below)[:, None] * (series[below + 1] - lower))


def shifted(series: Array, seconds: float) -> Array:
    """Each row is what the series held that much later."""
    return between_rows(series, np.arange(len(series)) + seconds / STEP)


def turning_rates(attitude: Array) -> Array:
    turns = Rotation.from_quat(attitude, scalar_first=True)
    return np.pad((turns[:-2].inv() * turns[2:]).as_rotvec() / (2 * STEP), ((1, 1), (0, 0)), mode="edge")


def felt(attitude: Array, velocity: Array) -> Array:
    """The specific force that this motion implies."""
    return np.asarray(
        Rotation.from_quat(attitude, scalar_first=True).inv().apply(rate(velocity) + np.array([0, 0, GRAVITY]))
    )


def resample(recording: Recording) -> ResampledLog:
    source, signals, notes = recording.source, dict(recording.signals), list(recording.notes)
    attitude = signals["attitude"].values
    flips = np.cumprod(np.append(1, np.where(np.sum(attitude[1:] * attitude[:-1], axis=1) < 0, -1, 1)))
    signals["attitude"] = Signal(signals["attitude"].time, attitude * flips[:, None])
    time = _clock(source, signals["attitude"].time)
    series, whole = {}, np.append(True, np.diff(time) < 1.5 * STEP)
    for name, each in signals.items():
        series[name], present = _resampled(each, time)
        if name == "airspeed":
            series[name] *= present[:, None]
        elif name != "wind" and not (name in ("command", "throttle") and "rotor_speeds" in signals):
            whole &= present
    if (missing := STEP * np.sum(~whole) + np.ptp(time) - STEP * (len(time) - 1)) > 0.2:
        notes.append(f"Passed over {missing:.1f} s of gaps in {source}.")
    for reason, marked in recording.unfit:
        if (unfit := whole & (np.interp(time, marked.time, marked.values[:, 0]) > 0)).any():
            notes.append(f"Passed over {STEP * unfit.sum():.1f} s of {source} in which {reason}.")
            whole &= ~unfit
    _derive(series)
    periods = {name: each.period for name, each in signals.items()}
    return ResampledLog(source, time, series, whole, notes, periods)


def keep_free_flight(track: ResampledLog, recording: Recording, vehicle: Vehicle) -> None:
    series, signals, source, notes = track.series, recording.signals, track.source, track.notes
    resting, struck = _on_the_ground(track)
    _find_ground(series["position"][:, 2], resting & ("position" in signals), recording, vehicle)
    # In a wind it stands on one foot, or slides, with its rotors at nearly full lift.
    low = np.abs(series["position"][:, 2] - vehicle.frame.tail_length) < _CLEARANCE + vehicle.frame.tail_length / 4
    grounded = resting | struck | (low & (np.linalg.norm(series["velocity"], axis=1) < _TAXIING))
    if STEP * grounded.sum() > 0.1:
        notes.append(f"Passed over {STEP * grounded.sum():.1f} s of {source} on the ground, or in a blow.")
    track.usable = ~ndimage.binary_dilation(grounded | ~track.usable, iterations=round(_MARGIN / STEP), border_value=1)
    if STEP * track.usable.sum() < _LEAST_SECONDS:
        still = not np.ptp(track.rotors, axis=0).all()
        raise InputError(
            f"{source}: it holds {STEP * track.usable.sum():.1f} s of flight, and a fit needs at least "
            f"{_LEAST_SECONDS:g}. The motors were read from {recording.rotors_from}"
            + " ".join([", which never move." if still else ".", *notes]).rstrip(".")
        )


def _find_ground(height: Array, resting: Array, recording: Recording, vehicle: Vehicle) -> None:
    """Makes it a height above the ground. An origin that the vehicle flies through cannot be on the ground."""
    feet = vehicle.frame.tail_length
    if resting.any():
        height += feet - np.median(height[resting])
    elif not recording.knows_ground or "position" not in recording.signals or height.min() < feet / 2:
        height += _FAR_FROM_GROUND - height.min()


def _clock(source: PathLike, times: Array) -> Array:
    """Even steps over each stretch that the log covers. Long gaps are left out, so they cost no memory."""
    breaks = np.flatnonzero(np.diff(times) > 2)
    stretches = list(zip(times[np.append(0, breaks + 1)], times[np.append(breaks, -1)], strict=True))
    seconds = sum(end - start for start, end in stretches)
    if seconds > MAX_SECONDS:
        raise InputError(
            f"{source}: its {seconds:,.0f} s are past the limit of {MAX_SECONDS:,.0f}; is its time in seconds?"
        )
    if seconds < _LEAST_SECONDS:
        raise InputError(
            f"{source}: it holds {seconds:.1f} s without gaps, and a fit needs at least "
            f"{_LEAST_SECONDS:g}; is its time in seconds?"
        )
    return np.concatenate([start + STEP * np.arange(int((end - start) / STEP + 1e-6) + 1) for start, end in stretches])


def _resampled(each: Signal, time: Array) -> tuple[Array, Array]:
    """Its values, and where it has samples near enough to give them."""
    values, period = each.values, each.period
    if period < STEP / 2:  # averaged, so that vibration does not alias
        values = ndimage.uniform_filter1d(
            values, min(2 * round(STEP / period / 2) + 1, len(values)), axis=0, mode="nearest"
        )
    return np.column_stack([np.interp(time, each.time, column) for column in values.T]), each.covers(time)


def _derive(series: dict[str, Array]) -> None:
    series["attitude"] /= np.linalg.norm(series["attitude"], axis=1, keepdims=True)
    if "velocity" not in series:
        series["velocity"] = rate(series["position"])
    if "position" not in series:
        series["position"] = STEP * np.cumsum(series["velocity"], axis=0)
    if "body_rates" not in series:
        series["body_rates"] = turning_rates(series["attitude"])
    if "specific_force" not in series:
        series["specific_force"] = smoothed(felt(series["attitude"], series["velocity"]), 2 * _BANDWIDTH)


def _on_the_ground(track: ResampledLog) -> tuple[Array, Array]:
    """Standing, carried or lying where it fell; and striking something."""
    series, second = track.series, round(1 / STEP)
    speed = np.linalg.norm(smoothed(series["velocity"], 1), axis=1)
    shaking = ndimage.uniform_filter1d(np.linalg.norm(smoothed(series["body_rates"]), axis=1), second // 2)
    upward = smoothed(series["specific_force"][:, 0], 2) / GRAVITY
    push = smoothed(np.sum(np.maximum(track.rotors, 0) ** 2, axis=1), 2)
    running = track.running
    if running.sum() < second:
        return np.ones(len(speed), dtype=bool), np.zeros(len(speed), dtype=bool)
    slow_flight = running & (speed > 0.5) & (speed < 5) & (upward > 0.7)
    hover = np.median(push[slow_flight]) if slow_flight.sum() > second else np.quantile(push[running], 0.9)
    # A vehicle that holds its place on the wing in a wind is still shaken.
    resting = (speed < 0.4) & (shaking < 0.3) & ((push < 0.75 * hover) | (upward < 0.5))
    held_up = ((push < 0.15 * hover) & (upward > 0.8)) | ((upward < -0.8) & (shaking < 1))
    # At the top of a throw a vehicle is still too, but only for an instant.
    lasting = ndimage.binary_opening(resting | held_up, np.ones(round(0.4 * second), dtype=bool))
    blows = np.linalg.norm(series["specific_force"] - smoothed(series["specific_force"], 2), axis=1) > _BLOW * GRAVITY
    return lasting, ndimage.binary_dilation(blows & (speed < 10), iterations=second)
