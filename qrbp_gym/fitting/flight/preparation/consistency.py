"""A log against itself. Where two signals disagree, each usual slip of unit or frame is tried, and one named."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog, rate, smoothed, turning_rates
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE
from qrbp_gym.plant.airframe import GRAVITY

# In Hz: so slow that noise hardly shows. Lags of so many rows are allowed for.
_BANDWIDTH, _LAGS = 0.8, (0, -8, 8, -18, 18, -28, 28)
MOST_ROWS = 400
# A slip is named if it leaves this share of a disagreement. Without one, only a gross disagreement is refused.
_EXPLAINED, _GROSS, _RESCALED = 0.4, 0.3, 0.1
_STILL, _SCALES = 1e-9, (0.5, 0.6, 0.7, 0.8, 1.25, 1.4, 1.7, 2)
_UP = np.array([0, 0, GRAVITY])
_LENGTHS = {"millimetres": 1000, "centimetres": 100, "inches": 39.37, "feet": 3.281, "kilometres": 1e-3}
_UNITS = {
    "position": ("metres", _LENGTHS),
    "velocity": ("m/s", {"mm/s": 1000, "cm/s": 100, "ft/s": 3.281, "km/h": 3.6, "mph": 2.237, "knots": 1.944}),
    "body_rates": ("rad/s", {"degrees a second": 57.3, "rpm": 9.549, "turns a second": 0.1592, "mrad/s": 1000}),
    "specific_force": (
        "m/s²",
        {"g": 1 / GRAVITY, "milli-g": 1000 / GRAVITY, "ft/s²": 3.281, "cm/s²": 100, "mm/s²": 1e3},
    ),
}
_WORLD = "ours has z up and y to the left of x"
_BODY = "ours has x along the thrust and y along the left wing"
_TURNS = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]
SLOW, _FASTEST = 6.0, 150.0

Signals = dict[str, Array]


@dataclass(frozen=True)
class _Agreement:
    """Two things that must be equal. `floor` is what honest sensors may differ by; `offset`, by a steady bias."""

    subject: str
    suspects: tuple[str, ...]
    sides: Callable[[Signals], tuple[Array, Array]]
    floor: float
    unit: str
    offset: float = 0.0

    def misfit(self, signals: Signals) -> float:
        apart = np.subtract(*self.sides(signals))
        apart -= np.clip(np.median(apart, axis=0), -self.offset, self.offset)
        # An estimator's jumps are passed over.
        return float(np.sqrt(np.mean(np.sort(np.sum(apart**2, axis=1))[: len(apart) * 9 // 10])))


def _felt(signals: Signals) -> Array:
    return np.asarray(np.einsum("nij,ni->nj", signals["attitude"], signals["velocity rate"] + _UP))


_AGREEMENTS = {
    ("attitude", "body_rates"): _Agreement(
        "its body_rates disagree with the turning of its attitude",
        ("body_rates", "attitude"),
        lambda signals: (signals["attitude rate"], signals["body_rates"]),
        0.05,
        "rad/s",
        0.05,
    ),
    ("specific_force",): _Agreement(
        "its specific_force disagrees with its velocity and attitude",
        ("specific_force", "velocity", "attitude"),
        lambda signals: (_felt(signals), signals["specific_force"]),
        0.3,
        "m/s²",
        0.7,
    ),
    ("position", "velocity"): _Agreement(
        "its velocity disagrees with the rate of its position",
        ("position", "velocity"),
        lambda signals: (signals["position rate"], signals["velocity"]),
        0.2,
        "m/s",
        0.2,
    ),
}
# With no accelerometer to ask: nothing pushes hard along the span.
_SIDEWAYS = _Agreement(
    "its velocity and attitude imply a force along the span",
    ("velocity", "attitude"),
    lambda signals: (_felt(signals) * [0, 1, 1e-9], np.zeros_like(signals["velocity"])),
    0.6,
    "m/s²",
)


def check_motion(track: ResampledLog) -> None:
    """Position against velocity, attitude against the gyro, and the accelerometer against both."""
    rows = np.flatnonzero(
        ndimage.minimum_filter1d(track.usable, 2 * round(0.6 / STEP), mode="constant") & track.running
    )
    if len(rows) < 0.5 / STEP:
        return
    rows, readings = rows[:: len(rows) // MOST_ROWS + 1], _Readings(track)
    agreements = [each for names, each in _AGREEMENTS.items() if track.periods.keys() >= set(names)]
    agreements += [_SIDEWAYS] * ("specific_force" not in track.periods)
    for agreement in agreements:
        _check(track, agreement, agreements, readings, rows)
    speed, force = np.linalg.norm(track.series["velocity"][rows], axis=1), readings.slow["specific_force"][rows]
    if np.median(speed) > _FASTEST or np.median(np.linalg.norm(force, axis=1)) > 8 * GRAVITY:
        raise InputError(
            f"{track.source}: its velocity reaches {speed.max():,.0f}: the unit is m/s, and of time seconds"
        )
    if (slow := speed < SLOW).sum() > max(len(rows) // 4, 20):
        lifting = np.median(force[slow], axis=0)
        if lifting[0] < 0.3 * np.linalg.norm(lifting):
            axis = int(np.abs(lifting).argmax())
            raise InputError(
                f"{track.source}: in slow flight its attitude has it held up along body "
                f"{'-' * bool(lifting[axis] < 0)}{'xyz'[axis]}, so its frame is another: {_BODY}, and z up in the world"
            )


class _Readings:
    """A track's slow signals, as logged or with one slip undone."""

    def __init__(self, track: ResampledLog) -> None:
        self._series = track.series
        self.slow = {name: smoothed(track.series[name], _BANDWIDTH) for name in _UNITS}
        self.slow |= {f"{name} rate": rate(self.slow[name]) for name in ("position", "velocity")}
        self.slow |= self._of_attitude(track.series["attitude"])

    def _of_attitude(self, attitude: Array) -> Signals:
        matrices = Rotation.from_quat(attitude, scalar_first=True).as_matrix()
        # Smoothed in the world's axes, a force stays right through a fast turn.
        pushed = smoothed(np.einsum("nij,nj->ni", matrices, self._series["specific_force"]), _BANDWIDTH)
        return {
            "attitude": matrices,
            "attitude rate": smoothed(turning_rates(attitude), _BANDWIDTH),
            "specific_force": np.einsum("nij,ni->nj", matrices, pushed),
        }

    @functools.cached_property
    def _pushes(self) -> Array:
        """What each reading of the accelerometer would give in the world, if it were along each axis of the body."""
        return smoothed(np.einsum("nij,nk->nijk", self.slow["attitude"], self._series["specific_force"]), _BANDWIDTH)

    def at(self, rows: Array, late: str = "", lag: int = 0) -> Signals:
        return {name: values[rows + lag * name.startswith(late)] for name, values in self.slow.items()}

    def slips(self, name: str, rows: Array, signals: Signals) -> Iterator[tuple[str, Signals]]:
        """What may be wrong with that signal, and the signals if it were."""
        if name == "attitude":
            attitude, world = self._series["attitude"], Rotation.from_matrix(FROM_PLANE)
            turned = Rotation.from_quat(attitude, scalar_first=True)
            others = {
                "ordered x, y, z, w, where ours begins with w": np.roll(attitude, 1, axis=1),
                "from the world to the body, where ours is from the body to the world": attitude * [1, -1, -1, -1],
                f"from north, east and down: {_WORLD}": (world * turned).as_quat(scalar_first=True),
            }
            for body in (FROM_PLANE, FROM_COPTER):
                label = (
                    f"an autopilot's, of a body with y right and z down ({'x' if body[0, 0] else '-z'} thrust): {_BODY}"
                )
                others[label] = (world * turned * Rotation.from_matrix(body.T)).as_quat(scalar_first=True)
            for label, other in others.items():
                yield label, signals | {key: values[rows] for key, values in self._of_attitude(other).items()}
            return

        turns, logged = self.slow["attitude"], self._series[name]

        def felt(pushed: Array) -> Signals:
            return signals | {name: np.einsum("nij,ni->nj", turns[rows], pushed)}

        def changed(matrix: Array) -> Signals:
            if name == "specific_force":
                return felt(np.einsum("nijk,jk->ni", self._pushes[rows], matrix))
            return signals | {key: values @ matrix.T for key, values in signals.items() if key.startswith(name)}

        ours, units = _UNITS[name]
        for unit, size in units.items():
            yield f"in {unit}, where the unit is {ours}", changed(np.eye(3) / size)
        in_body = name in ("body_rates", "specific_force")
        for turn in _TURNS[1:]:
            axes = ", ".join(f"{'-' * bool(row.sum() < 0)}{'xyz'[np.abs(row).argmax()]}" for row in turn.T)
            known = " (north, east, down)" * (not in_body and bool((turn == FROM_PLANE).all()))
            yield f"along our {axes}{known}: {_BODY if in_body else _WORLD}", changed(turn)
        of_the_world = "in the world's axes, where ours is in the body's"
        if name == "body_rates":
            yield of_the_world, signals | {name: smoothed(np.einsum("nij,ni->nj", turns, logged), _BANDWIDTH)[rows]}
        if name == "specific_force":
            yield of_the_world, felt(smoothed(logged, _BANDWIDTH)[rows])
            yield (
                "without gravity, where ours is an accelerometer's",
                felt(np.einsum("nijj->ni", self._pushes[rows]) + _UP),
            )
        if name == "velocity":
            yield "in the body's axes, where ours is in the world's", signals | self._from_body(rows)
            for scale in _SCALES:
                yield f"about {scale:g} times the true one, or its time is not in seconds", changed(np.eye(3) / scale)

    def _from_body(self, rows: Array) -> Signals:
        velocity = smoothed(np.einsum("nij,nj->ni", self.slow["attitude"], self._series["velocity"]), _BANDWIDTH)
        return {"velocity": velocity[rows], "velocity rate": rate(velocity)[rows]}


def _check(
    track: ResampledLog, agreement: _Agreement, every: list[_Agreement], readings: _Readings, rows: Array
) -> None:
    late = "velocity" if "velocity" in agreement.suspects else "body_rates"
    misfit = min(agreement.misfit(readings.at(rows, late, lag)) for lag in _LAGS)
    if misfit < agreement.floor:
        return
    signals, opening = readings.at(rows), f"{track.source}: {agreement.subject}, by {misfit:.3g} {agreement.unit}"
    for name in agreement.suspects:
        if name in track.periods and np.ptp(track.series[name], axis=0).max() < _STILL:
            raise InputError(f"{opening}. Its {name} never changes: leave out what was not measured")
    tried = [
        (agreement.misfit(changed), name, label, changed)
        for name in agreement.suspects
        for label, changed in readings.slips(name, rows, signals)
    ]
    if (least := min(left for left, *_ in tried)) < _EXPLAINED * misfit:
        # Of slips that do about as well: the one that mends the other agreements too, and then the commonest.
        ranked = [
            (sum(max(each.misfit(changed) / each.floor, 1) for each in every), name, label)
            for left, name, label, changed in tried
            if left <= 1.1 * least + 0.05 * agreement.floor
        ]
        _, name, label = next(each for each in ranked if each[0] <= 1.5 * min(ranked)[0])
        name = name if name in track.periods else "position"
        raise InputError(f"{opening}. Most likely its {name} is {label}")
    one, other = agreement.sides(signals)
    if not other.any():
        return
    scale = float(np.sum(one * other) / (np.sum(one**2) + 1e-12))
    scaled = replace(agreement, sides=lambda _: (scale * one, other)).misfit(signals)
    if abs(scale - 1) > _RESCALED and scaled < _EXPLAINED * misfit:
        raise InputError(f"{opening}, being {scale:.3g} times as large. Check its unit, and that time is in seconds")
    if misfit > max(_GROSS * np.sqrt(np.mean(np.sum(one**2, axis=1))), 4 * agreement.floor):
        raise InputError(f"{opening}. No one slip of unit or frame explains it: {_WORLD}; in the body, {_BODY}")
    if misfit > 3 * agreement.floor:
        track.notes.append(f"Check {opening}.")
