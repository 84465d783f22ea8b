"""A log against itself. Where two signals disagree, each usual slip of unit or frame is tried, and one named."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE
from qrbp_gym.fitting.flight.resampling import STEP, ResampledLog, rate, smoothed, turning_rates
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.vehicle.description import Vehicle

# In Hz: so slow that noise hardly shows. Lags of so many rows are allowed for.
_BANDWIDTH, _LAGS = 0.8, (0, -8, 8, -18, 18, -28, 28)
_MOST_ROWS = 400
# A slip is named if it leaves this share of a disagreement. Without one, only a gross disagreement is refused.
_EXPLAINED, _GROSS, _RESCALED = 0.4, 0.3, 0.2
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
_SPEED_SLIPS = {
    "in rpm, where the unit is rad/s": 9.549,
    "in rad/s, under a heading of rpm": 1 / 9.549,
    "in turns a second": 1 / (2 * np.pi),
    "counted with poles for pole pairs": 2,
    "counted with pole pairs for poles": 0.5,
    "the electrical speed of a motor of 14 poles": 7,
    "in hundreds": 0.01,
}
# How far the start's thrust may be from what the flight took. A throttle's top speed is only a guess.
_THRUST_RATIOS = {"rotor_speeds": (0.33, 2.2), "command": (0.33, 2.2), "throttle": (0.08, 6)}
_SLOW, _FASTEST = 6.0, 150.0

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
    rows, readings = rows[:: len(rows) // _MOST_ROWS + 1], _Readings(track)
    agreements = [each for names, each in _AGREEMENTS.items() if track.periods.keys() >= set(names)]
    for agreement in agreements + [_SIDEWAYS] * ("specific_force" not in track.periods):
        _check(track, agreement, readings, rows)
    speed, force = np.linalg.norm(track.series["velocity"][rows], axis=1), readings.slow["specific_force"][rows]
    if np.median(speed) > _FASTEST or np.median(np.linalg.norm(force, axis=1)) > 8 * GRAVITY:
        raise InputError(
            f"{track.source}: its velocity reaches {speed.max():,.0f}: the unit is m/s, and of time seconds"
        )
    if (slow := speed < _SLOW).sum() > max(len(rows) // 4, 20):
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

    def _from_body(self, rows: Array) -> Signals:
        velocity = smoothed(np.einsum("nij,nj->ni", self.slow["attitude"], self._series["velocity"]), _BANDWIDTH)
        return {"velocity": velocity[rows], "velocity rate": rate(velocity)[rows]}


def _check(track: ResampledLog, agreement: _Agreement, readings: _Readings, rows: Array) -> None:
    late = "velocity" if "velocity" in agreement.suspects else "body_rates"
    misfit = min(agreement.misfit(readings.at(rows, late, lag)) for lag in _LAGS)
    if misfit < agreement.floor:
        return
    signals = readings.at(rows)
    tried = [
        (agreement.misfit(changed), name, label)
        for name in agreement.suspects
        for label, changed in readings.slips(name, rows, signals)
    ]
    # Of slips that do about as well, the first is the commonest.
    least = min(left for left, _, _ in tried)
    _, name, label = next(each for each in tried if each[0] <= 1.1 * least + 0.05 * agreement.floor)
    opening = f"{track.source}: {agreement.subject}, by {misfit:.3g} {agreement.unit}"
    if least < _EXPLAINED * misfit:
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


def check_thrust(track: ResampledLog, vehicle: Vehicle) -> None:
    """In slow flight the rotors carry the vehicle, so their speeds must be about those that can."""
    series, name, top = track.series, track.rotor_signal, vehicle.motor.max_speed
    rotors = track.rotors[track.usable]
    if name == "throttle" and not -0.3 < np.median(rotors) < 1.1:
        raise InputError(
            f"{track.source}: the motors' commands should be pulses of 1000 to 2000 µs, or a throttle from 0 to 1"
        )
    speeds, push = (
        rotors * (top if name == "throttle" else 1),
        smoothed(series["specific_force"][:, 0], 2)[track.usable],
    )
    flow = Rotation.from_quat(series["attitude"], scalar_first=True).inv().apply(series["velocity"])[track.usable]
    low, high = _THRUST_RATIOS[name]
    # At speed a wing may carry the vehicle, and the thrust is a small difference that the wind upsets.
    for chosen in ((push > GRAVITY / 2) & (np.linalg.norm(flow, axis=1) < _SLOW), push > GRAVITY):
        if chosen.sum() > 0.5 / STEP:
            break
    else:
        chosen, flow, push, low = np.ones(len(push), dtype=bool), 0 * flow, np.maximum(push, GRAVITY), low / 6
    rows = np.flatnonzero(chosen)[:: chosen.sum() // _MOST_ROWS + 1]
    speed, air, rotor = ca.SX.sym("speed"), ca.SX.sym("air", 3), Rotor.of(vehicle.propeller, vehicle.air_density)
    thrust = ca.Function(
        "thrust", [speed, air], [rotor.settled(speed, ca.fmax(air[0], 0), ca.sumsqr(air[1:]))[0].thrust]
    )
    given = 4 * thrust(np.sqrt(np.mean(speeds[rows] ** 2, axis=1))[None], flow[rows].T).full()[0]
    ratio = float(np.median(np.nan_to_num(given) / (vehicle.mass * push[rows])))
    if not low < ratio < high:
        # In a flow a rotor that seems slow gives nothing, so the scale is told from the thrust at rest.
        at_rest = 4 * float(thrust(top, np.zeros(3))) * np.mean((speeds[rows] / top) ** 2, axis=1)
        ratio = float(np.median(at_rest / (vehicle.mass * push[rows])))
        raise InputError(
            f"{track.source}: at its {name.replace('_', ' ')} these rotors give {ratio:.2g} times the thrust that the "
            f"flight took. {_speed_slip(name, rotors, ratio)} Or else the start's mass or propeller is wrong"
        )
    if name == "rotor_speeds" and (fastest := np.quantile(speeds, 0.99)) > 1.05 * top:
        track.notes.append(
            f"The rotors in {track.source} reach {fastest:.0f} rad/s: raise motor.max_speed, which is {top:.0f}."
        )


def _speed_slip(name: str, rotors: Array, ratio: float) -> str:
    if name == "throttle":
        return "The outputs may not be the motors', or motor.max_speed may be far off."
    if name == "command" and (rotors.max() <= 100 or 900 <= rotors.min() <= rotors.max() <= 2100):
        return "A command is in rad/s: head pulses pwm_1 to _4, and shares from 0 to 1 throttle_1 to _4."
    scale = np.sqrt(max(ratio, 1e-12))
    labels = [label for label, size in _SPEED_SLIPS.items() if 0.7 < scale / size < 1.43]
    guess = f": is it {', or '.join(labels)}?" if labels else "."
    return f"The scale of its rpm seems {scale:.2g} times the true one{guess}"
