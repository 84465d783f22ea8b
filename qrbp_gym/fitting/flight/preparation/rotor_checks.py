"""A log's rotors against each other, and their thrust against what the flight took."""

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.preparation.consistency import MOST_ROWS, SLOW
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog, smoothed
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.vehicle.description import Vehicle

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
# One rotor's usual speed over the others', or the reverse: past the first it is noted, and past the second refused.
_UNEVEN = (1.25, 1.7)


def check_balance(track: ResampledLog) -> None:
    """Four rotors in a rectangle share the load, so one that is far from the rest is misread, or has failed."""
    usual = np.maximum(np.median(track.rotors[track.usable], axis=0), 1e-6)
    # Against the nearest other, since a wing's moment may well be trimmed by one pair.
    ratios = np.array([min(speed / np.delete(usual, rotor), key=_unevenness) for rotor, speed in enumerate(usual)])
    unevenness = _unevenness(ratios)
    rotor = int(unevenness.argmax())
    found = f"rotor {rotor + 1} runs at {ratios[rotor]:.2f} times the others' {track.rotor_signal.replace('_', ' ')}"
    if unevenness[rotor] > _UNEVEN[1]:
        raise InputError(f"{track.source}: {found}. Is that a motor's signal, at the same scale, and does it work?")
    if unevenness[rotor] > _UNEVEN[0]:
        track.notes.append(f"Check {track.source}: {found}.")


def _unevenness(ratio: Array) -> Array:
    return np.asarray(np.maximum(ratio, 1 / ratio))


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
    for chosen in ((push > GRAVITY / 2) & (np.linalg.norm(flow, axis=1) < SLOW), push > GRAVITY):
        if chosen.sum() > 0.5 / STEP:
            break
    else:
        chosen, flow, push, low = np.ones(len(push), dtype=bool), 0 * flow, np.maximum(push, GRAVITY), low / 6
    rows = np.flatnonzero(chosen)[:: chosen.sum() // MOST_ROWS + 1]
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
