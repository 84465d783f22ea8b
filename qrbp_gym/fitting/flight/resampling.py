"""A recording on one even clock, with what it lacks derived, and the stretches that are not free flight marked."""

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


@dataclass(eq=False)
class ResampledLog:
    source: PathLike
    time: Array
    series: dict[str, Array]
    """One row a `STEP`: all that the recording had, and always the rigid body's state and `specific_force`."""
    usable: Array
    notes: list[str]

    @property
    def rotors(self) -> Array:
        """The best that the log has of them: their speeds, or else a command."""
        return next(self.series[name] for name in ("rotor_speeds", "command", "throttle") if name in self.series)


def smoothed(series: Array, bandwidth: float = _BANDWIDTH) -> Array:
    return np.asarray(signal.sosfiltfilt(signal.butter(2, bandwidth, fs=1 / STEP, output="sos"), series, axis=0))


def rate(series: Array) -> Array:
    return np.asarray(np.gradient(series, STEP, axis=0))


def shifted(series: Array, seconds: float) -> Array:
    """Each row is what the series held that much later."""
    rows = np.arange(len(series))
    return np.column_stack([np.interp(rows + seconds / STEP, rows, column) for column in series.T])


def turning_rates(attitude: Array) -> Array:
    turns = Rotation.from_quat(attitude, scalar_first=True)
    return np.pad((turns[:-2].inv() * turns[2:]).as_rotvec() / (2 * STEP), ((1, 1), (0, 0)), mode="edge")


def felt(attitude: Array, velocity: Array) -> Array:
    """The specific force that this motion implies."""
    return np.asarray(
        Rotation.from_quat(attitude, scalar_first=True).inv().apply(rate(velocity) + np.array([0, 0, GRAVITY]))
    )


def make_track(recording: Recording, vehicle: Vehicle) -> ResampledLog:
    source, signals, notes = recording.source, dict(recording.signals), list(recording.notes)
    attitude = signals["attitude"].values
    flips = np.cumprod(np.append(1, np.where(np.sum(attitude[1:] * attitude[:-1], axis=1) < 0, -1, 1)))
    signals["attitude"] = Signal(signals["attitude"].time, attitude * flips[:, None])
    time = _clock(source, signals["attitude"].time)
    series, whole = {}, np.append(True, np.diff(time) < 1.5 * STEP)
    for name, each in signals.items():
        series[name], present = _resampled(each, time)
        if name != "wind" and not (name in ("command", "throttle") and "rotor_speeds" in signals):
            whole &= present
    if (missing := STEP * np.sum(~whole) + np.ptp(time) - STEP * (len(time) - 1)) > 0.2:
        notes.append(f"Passed over {missing:.1f} s of gaps in {source}.")
    _derive(series)
    _check_units(source, series, vehicle)
    track = ResampledLog(source, time, series, whole, notes)
    grounded = _on_the_ground(track)
    if grounded.any():
        notes.append(f"Passed over {STEP * grounded.sum():.1f} s of {source} on the ground, or in a blow.")
    if not recording.knows_ground or "position" not in signals:
        height = series["position"][:, 2]
        height += (
            vehicle.frame.tail_length - np.median(height[grounded])
            if grounded.any() and "position" in signals
            else _FAR_FROM_GROUND - height.min()
        )
    track.usable = ~ndimage.binary_dilation(grounded | ~whole, iterations=round(_MARGIN / STEP), border_value=1)
    if STEP * track.usable.sum() < _LEAST_SECONDS:
        raise InputError(
            f"{source}: it holds {STEP * track.usable.sum():.1f} s of flight, and a fit needs at least "
            f"{_LEAST_SECONDS:g}"
        )
    return track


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
    values, period = each.values, float(np.median(np.diff(each.time)))
    if period < STEP / 2:  # averaged, so that vibration does not alias
        values = ndimage.uniform_filter1d(
            values, min(2 * round(STEP / period / 2) + 1, len(values)), axis=0, mode="nearest"
        )
    after = np.clip(np.searchsorted(each.time, time), 1, len(each.time) - 1)
    near = np.diff(each.time)[after - 1] <= max(4 * period, 0.05)
    within = (each.time[0] - STEP <= time) & (time <= each.time[-1] + STEP)
    return np.column_stack([np.interp(time, each.time, column) for column in values.T]), near & within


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


def _check_units(source: PathLike, series: dict[str, Array], vehicle: Vehicle) -> None:
    for name in series.keys() & {"rotor_speeds", "command"}:
        if np.median(series[name]) > max(3 * vehicle.motor.max_speed, 340 / vehicle.propeller.diameter):
            raise InputError(
                f"{source}: {name} reach {series[name].max():,.0f}, far past this vehicle's: the unit is rad/s, not rpm"
            )
    if "throttle" in series and not -0.3 < np.median(series["throttle"]) < 1.1:
        raise InputError(
            f"{source}: the motors' commands should be pulses of 1000 to 2000 µs, or a throttle from 0 to 1"
        )
    if not 0.3 * GRAVITY < np.median(np.linalg.norm(series["specific_force"], axis=1)) < 5 * GRAVITY:
        raise InputError(f"{source}: specific_force should be an accelerometer's reading, gravity included, in m/s²")


def _on_the_ground(track: ResampledLog) -> Array:
    """Standing, carried, striking something or lying where it fell."""
    series, second = track.series, round(1 / STEP)
    speed = np.linalg.norm(smoothed(series["velocity"], 1), axis=1)
    shaking = ndimage.uniform_filter1d(np.linalg.norm(smoothed(series["body_rates"]), axis=1), second // 2)
    upward = smoothed(series["specific_force"][:, 0], 2) / GRAVITY
    push = smoothed(np.sum(np.maximum(track.rotors, 0) ** 2, axis=1), 2)
    running = track.rotors.mean(axis=1) > (
        0.15 if track.rotors is series.get("throttle") else 0.2 * track.rotors.max() + 1
    )
    if running.sum() < second:
        return np.ones(len(speed), dtype=bool)
    slow_flight = running & (speed > 0.5) & (speed < 5) & (upward > 0.7)
    hover = np.median(push[slow_flight]) if slow_flight.sum() > second else np.quantile(push[running], 0.9)
    # A vehicle that holds its place on the wing in a wind is still shaken.
    resting = (speed < 0.4) & (shaking < 0.3) & ((push < 0.75 * hover) | (upward < 0.5))
    held_up = ((push < 0.15 * hover) & (upward > 0.8)) | ((upward < -0.8) & (shaking < 1))
    # At the top of a throw a vehicle is still too, but only for an instant.
    lasting = ndimage.binary_opening(resting | held_up, np.ones(round(0.4 * second), dtype=bool))
    blows = np.linalg.norm(series["specific_force"] - smoothed(series["specific_force"], 2), axis=1) > _BLOW * GRAVITY
    return np.asarray(lasting | ndimage.binary_dilation(blows & (speed < 10), iterations=second))
