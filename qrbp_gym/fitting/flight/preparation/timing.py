"""The lags between a log's signals, each found from two that must agree."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, signal

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.preparation.resampling import (
    STEP,
    ResampledLog,
    felt,
    rate,
    shifted,
    smoothed,
    turning_rates,
)
from qrbp_gym.plant.airframe import DIAGONAL, LEVEL, SIDE
from qrbp_gym.vehicle.description import Motor

LONGEST_LAG = 0.3
# A lag counts only if it explains this share of what the two signals do.
_AGREEMENT = 0.2
# And only by this likelihood ratio, with so many rows counting as one.
_EVIDENCE, _ROWS_ALIKE = 12.0, 12
_NOTED = 1.5 * STEP
# In m/s²; and in rad/s, the least bias that is taken off a gyro.
_LEAST_OFFSET, _LEAST_DRIFT = 0.005, 0.005
_LEAST_UNEXPLAINED = 0.01
_ROWS_USED = 12_000
_MIXES = np.array([[1, 1, 1, 1], LEVEL, np.negative(SIDE)]).T


def followed(command: Array, lag: float) -> Array:
    """What a first-order motor makes of a command."""
    decay = np.exp(-STEP / lag)
    # Exact for a command that runs straight between its samples.
    newest = 1 - lag * (1 - decay) / STEP
    return np.asarray(
        command[0] + signal.lfilter([newest, 1 - decay - newest], [1, -decay], command - command[0], axis=0)
    )


def align(track: ResampledLog, motor_lag: float) -> None:
    """Move the estimator's signals onto the clock of the inertial unit, and guess the lag of the rotors'.

    `motor_lag` stands in where only commands were logged.
    """
    series, rows = track.series, _busiest(track)
    usable = track.usable[rows]

    def move(names: list[str], label: str, ours: Array, theirs: Array) -> None:
        lag = _lag(_band(ours), _band(theirs), usable)
        series.update({name: shifted(series[name], lag) for name in names if lag})
        track.notes += lag_note(track, label, lag)

    move(["attitude"], "the attitude", turning_rates(series["attitude"][rows]), series["body_rates"][rows])
    series["attitude"] /= np.linalg.norm(series["attitude"], axis=1, keepdims=True)
    drift = np.median(smoothed(series["body_rates"][rows] - turning_rates(series["attitude"][rows]), 1)[usable], axis=0)
    series["body_rates"] -= drift * (np.abs(drift) > _LEAST_DRIFT)
    move(
        ["position", "velocity"],
        "the velocity",
        felt(series["attitude"][rows], series["velocity"][rows]),
        series["specific_force"][rows],
    )
    if "specific_force" in track.periods:
        apart = felt(series["attitude"][rows], series["velocity"][rows]) - series["specific_force"][rows]
        offset = np.median(smoothed(apart, 1)[usable], axis=0)
        along, across = abs(float(offset[0])), float(np.hypot(*offset[1:]))
        track.offsets = max(along, _LEAST_OFFSET), max(across, _LEAST_OFFSET)
    speeds = track.rotors[rows] if "rotor_speeds" in series else followed(track.rotors[rows], motor_lag)
    responses = np.column_stack([series["specific_force"][rows, 0], rate(series["body_rates"][rows, 1:])])
    _check_clock(track, _band(speeds**2 @ _MIXES), _band(responses), usable)
    _check_order(track, _band(speeds**2), _band(responses), usable)
    track.likely_lag = _lag(_band(speeds**2 @ _MIXES), _band(responses), usable)


def lag_note(track: ResampledLog, label: str, lag: float) -> list[str]:
    verb = "lags" if lag > 0 else "leads"
    return [f"In {track.source}, {label} {verb} the inertial unit by {1000 * abs(lag):.0f} ms."] * (abs(lag) >= _NOTED)


def spin_shown(track: ResampledLog) -> int | None:
    """The vehicle file's `spin`, where the twist about the nose leaves no doubt of it."""
    rows = _busiest(track)
    twist, reply = (
        _band(each)[track.usable[rows]] for each in (track.rotors[rows] @ DIAGONAL, track.series["body_rates"][rows, 0])
    )
    agreement = -float(twist @ reply) / (np.linalg.norm(twist) * np.linalg.norm(reply) + 1e-12)
    return int(np.sign(agreement)) if "rotor_speeds" in track.series and abs(agreement) > 0.6 else None


def motor_lag(track: ResampledLog, motor: Motor) -> tuple[float, float]:
    """From a log of both commands and speeds: the time constant, and its standard deviation."""
    rows, guess = _busiest(track), motor.time_constant
    speeds, usable = track.series["rotor_speeds"][rows], track.usable[rows]
    command = (
        track.series["command"][rows] if "command" in track.series else track.series["throttle"][rows] * motor.max_speed
    )

    change, speeds, usable = np.diff(speeds, axis=0) / STEP, speeds[:-1], usable[:-1]

    def errors(tried: Array) -> Array:
        lag, delay, steepest, gain = tried
        # Exact for a command that is held over each step.
        spin_up = (gain * shifted(command, -delay)[:-1] - speeds) * (1 - np.exp(-STEP / lag)) / STEP
        # The fastest changes are the limit of the motor's torque, and say nothing of its lag.
        return np.ravel(_band(np.clip(spin_up, -steepest, steepest) - change)[usable])

    steepest, gain = np.abs(change).max() + 1, speeds.mean() / (command.mean() + 1e-9)
    bounds = [0.005, -LONGEST_LAG, 0, -np.inf], [1.001, LONGEST_LAG, np.inf, np.inf]
    # A command may be logged at the start of its step, or at the end.
    starts = ([guess, delay, steepest, gain] for delay in STEP * np.arange(-1, 4))
    start = min(starts, key=lambda each: float(np.sum(errors(np.array(each)) ** 2)))
    fit = optimize.least_squares(errors, start, bounds=bounds, x_scale=[STEP, STEP, steepest, 0.1], max_nfev=20)
    # What the lag does not explain may as well be a share of it. In smooth flight a delay can stand in for it.
    slopes = np.asarray(fit.jac)
    own = slopes[:, 0] - slopes[:, 1:] @ np.linalg.lstsq(slopes[:, 1:], slopes[:, 0])[0]
    unexplained = np.hypot(np.linalg.norm(fit.fun), _LEAST_UNEXPLAINED * np.linalg.norm(_band(change)[usable]))
    return float(fit.x[0]), float(unexplained / (3 * np.linalg.norm(own) + 1e-12))


def _busiest(track: ResampledLog) -> slice:
    """A long log's stretch with the most flight: more would not sharpen a lag."""
    flown = np.append(0, np.cumsum(track.usable))
    start = int(np.argmax(flown[_ROWS_USED:] - flown[:-_ROWS_USED])) if len(flown) > _ROWS_USED else 0
    return slice(start, start + _ROWS_USED)


def _band(series: Array) -> Array:
    """Without the slow part, which the aerodynamics rule."""
    return np.asarray(smoothed(series) - smoothed(series, 0.7))


def _correlations(ours: Array, theirs: Array, usable: Array) -> Callable[[float], Array]:
    target = theirs[usable] / (np.linalg.norm(theirs[usable], axis=0) + 1e-9)

    def at(lag: float) -> Array:
        moved = shifted(ours, lag)[usable]
        return np.asarray(np.sum(moved * target, axis=0) / (np.linalg.norm(moved, axis=0) + 1e-9))

    return at


def _lag(ours: Array, theirs: Array, usable: Array) -> float:
    at = _correlations(ours, theirs, usable)

    def shortfall(lag: float) -> float:
        return float(np.sum(np.log(1.001 - np.maximum(at(lag), 0) ** 2)))

    near = min(np.arange(-LONGEST_LAG, LONGEST_LAG + STEP, 2 * STEP), key=shortfall)
    best = optimize.minimize_scalar(shortfall, bounds=(near - 2 * STEP, near + 2 * STEP), options={"xatol": 1e-4})
    evidence = (shortfall(0) - best.fun) * usable.sum() / _ROWS_ALIKE
    shown = np.mean(np.maximum(at(best.x), 0) ** 2) > _AGREEMENT and evidence > _EVIDENCE
    return float(best.x) if shown and abs(best.x) > STEP / 10 else 0.0


def _check_clock(track: ResampledLog, mixes: Array, responses: Array, usable: Array) -> None:
    """Rotors that were logged by another device may be seconds off, which is past any lag that is fitted."""
    ours, theirs = (
        each / (np.linalg.norm(each, axis=0) + 1e-9) for each in (mixes * usable[:, None], responses * usable[:, None])
    )
    agreement = signal.fftconvolve(ours, theirs[::-1], axes=0).mean(axis=1)
    lags = STEP * signal.correlation_lags(len(ours), len(theirs))
    if agreement.max() > max(0.5, 2 * agreement[np.abs(lags) <= LONGEST_LAG].max()):
        lag = lags[agreement.argmax()]
        raise InputError(
            f"{track.source}: its rotors' signal seems {abs(lag):.2f} s {'late' if lag > 0 else 'early'} against its "
            "motion: put them on one clock"
        )


def _check_order(track: ResampledLog, squares: Array, responses: Array, usable: Array) -> None:
    """A wrong order of rotors, or wrong axes, would otherwise be fitted without a word."""
    for axis, own, other in ((1, LEVEL, SIDE), (2, np.negative(SIDE), LEVEL)):
        at = _correlations(
            squares @ np.array([own, other, DIAGONAL]).T, np.repeat(responses[:, [axis]], 3, axis=1), usable
        )
        found = np.array([at(lag) for lag in np.arange(-0.1, 0.11, 2 * STEP)])
        if np.abs(found).max() > 0.7 and found[:, 0].max() < 0.5 * np.abs(found).max():
            raise InputError(
                f"{track.source}: its turning about body {'xyz'[axis]} does not follow its rotors as numbered. "
                "Ours are upper left, upper right, lower right, lower left, with x along the thrust and y to the left"
            )
