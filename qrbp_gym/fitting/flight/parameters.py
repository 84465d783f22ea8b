"""The keys of a vehicle file that a flight may tell, and the plant's model with symbols in their place."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, cast

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Expr
from qrbp_gym.files.document import checked
from qrbp_gym.fitting.blocks import limits
from qrbp_gym.fitting.flight.preparation.resampling import ResampledLog
from qrbp_gym.fitting.flight.preparation.timing import LONGEST_LAG
from qrbp_gym.fitting.propeller.laws import LAWS, scales
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.forces import TERMS
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.plant.parts.wing import WingModel
from qrbp_gym.vehicle.description import FAST_FLIGHT_KEYS, OBLIQUE_KEYS, REYNOLDS_KEYS, Vehicle

# The share by which thrust differs between flights, with the air's density and the propellers' wear.
_DAY_TO_DAY = 0.02
INERTIA_RANGE = (0.1, 10)

TOLD_BY_MOMENTS = (
    "inertia",
    "motor.inertia",
    "frame.rotor_x",
    "frame.centre",
    "frame.upwind_shift",
    "wings.x",
    "airfoil.moment_at_zero",
    "propeller.torque_constant",
    "propeller.edgewise_torque",
    "propeller.rolling_moment",
    "propeller.pitching_moment",
    "lag",
)
"""How the names begin of the unknowns that the forces hardly depend on."""


@dataclass(frozen=True)
class Unknown:
    """`doubt` is the standard deviation of its start, before any flight is seen."""

    start: float
    doubt: float
    low: float = -np.inf
    high: float = np.inf


OF_THE_SENSOR = ("sensor_x", "sensor_y", "sensor_z", "sensor_yaw")
"""Where the accelerometer sits, from the centre of mass, and its angle to the thrust. All the logs share them.

The airframe is symmetric from left to right, so that angle can be told. One in pitch cannot, from the airframe's lift.
"""

OF_THE_LOG = (
    *("lag", "force_lag", "throttle_bow", "throttle_idle", "pitot_scale", "bias_thrust"),
    *(f"{name}_{axis}" for name in ("wind", "bias", "tilt") for axis in "xyz"),
)
"""What is fitted for each log and is no part of the vehicle.

The lags are the rotors' signal's and the accelerometer's. At a throttle u, speed over its most is
u + bow u (m - u) + idle (1 - u / m). That is u at the log's median throttle m, so the vehicle, which has no such curve,
is right there. The biases are the accelerometer's and a share of the thrust. The tilt is the logged attitude's error.
"""


def sensor_unknowns(vehicle: Vehicle) -> dict[str, Unknown]:
    return dict.fromkeys(OF_THE_SENSOR, Unknown(0, 0.3 * vehicle.frame.arm_z)) | {"sensor_yaw": Unknown(0, 0.005)}


def log_unknowns(track: ResampledLog) -> dict[str, Unknown]:
    found = dict.fromkeys(OF_THE_LOG, Unknown(0, 1, 0, 0))
    found["lag"] = Unknown(0, max(0.015, abs(track.likely_lag)), -LONGEST_LAG, LONGEST_LAG)
    found["force_lag"], found["pitot_scale"] = Unknown(0, 0.01, -0.03, 0.03), Unknown(1, 0.1, 0.5, 2)
    found["bias_thrust"] = Unknown(0, _DAY_TO_DAY)
    if track.rotor_signal == "throttle":
        found |= {"throttle_bow": Unknown(0, 0.15, -0.8, 0.8), "throttle_idle": Unknown(0, 0.05, -0.3, 0.3)}
    if "wind" not in track.series:
        found |= dict.fromkeys(("wind_x", "wind_y"), Unknown(0, 3, -30, 30))
    # Across the nose, a bias and a tilt can hide each other.
    along, across = track.offsets
    for axis, doubt in zip("xyz", (along, across, across), strict=True):
        found[f"bias_{axis}"], found[f"tilt_{axis}"] = Unknown(0, doubt), Unknown(0, across / GRAVITY)
    return found


def unknowns_of(vehicle: Vehicle, *, commands_only: bool) -> dict[str, Unknown]:
    """By key, with `inertia.0` for a list's entry. The mass is not among them: forces are only known in its units."""
    propeller, frame, found = vehicle.propeller, vehicle.frame, {}

    def add(key: str, share: float, least: float = 0.0, start: float | None = None) -> None:
        table, name = key.split(".")
        section = getattr(vehicle, table)
        start = getattr(section, name) if start is None else start
        found[key] = Unknown(start, max(share * abs(start), least), *limits(type(section), [name])[:, 0])

    if propeller.thrust_constant is None:
        for name, least in {
            "solidity": 0.03,
            "blade_angle": 0.08,
            "design_lift": 0.2,
            "stall_angle": 0.08,
            "profile_drag": 0.02,
            "drag_rise": 0.8,
        }.items():
            add(f"propeller.{name}", 0.4, least)
        for name, absent, least in zip(REYNOLDS_KEYS, (1e5, 0.0, 0.0), (0, 0.06, 0.02), strict=True):
            add(f"propeller.{name}", 0.3, least, getattr(propeller, name) or absent)
    else:
        add("propeller.thrust_constant", 0.5)
        add("propeller.torque_constant", 0.5)
    usual = LAWS.applied(propeller)
    for name, least in zip(OBLIQUE_KEYS, scales(propeller) * [0.4, 4, 6, 3, 0.3, 0.1], strict=True):
        # A term that the file leaves off starts as absent, and is switched on if the flights show it.
        start = getattr(propeller, name)
        start = (1.0 if name == "edgewise_wake" else 0.0) if start is None else start
        add(f"propeller.{name}", 0.3, max(least, abs(getattr(usual, name) - start)), start)
    if vehicle.motor.inertia:
        spinning = vehicle.motor.inertia
        found["motor.inertia"] = Unknown(spinning, 0.5 * spinning, 0.3 * spinning, 10 * spinning)
    if commands_only:
        add("motor.max_speed", 0.2)
        add("motor.time_constant", 0.5)
    found["frame.rotor_x"] = Unknown(
        frame.rotor_x, max(0.3 * frame.rotor_x, 0.1 * propeller.diameter), -0.9 * frame.tail_length, 20
    )
    add("frame.centre_y", 0, 0.05 * frame.arm_y, frame.centre_y or 0.0)
    add("frame.centre_z", 0, 0.05 * frame.arm_z, frame.centre_z or 0.0)
    for axis, (area, inertia) in enumerate(zip(frame.drag_area, vehicle.inertia, strict=True)):
        found[f"frame.drag_area.{axis}"] = Unknown(area, max(0.7 * area, 0.004 * vehicle.mass ** (2 / 3)), 0, 100)
        found[f"inertia.{axis}"] = Unknown(
            inertia, 0.4 * inertia, INERTIA_RANGE[0] * inertia, INERTIA_RANGE[1] * inertia
        )
    # Beside a wing's forces these are too small to be told, so there they are only fitted if the file has them.
    for name, doubt in zip(FAST_FLIGHT_KEYS, (0.7, 0.7, 0.3, 0.3), strict=True):
        if (start := getattr(propeller, name)) is not None or not vehicle.wings.number:
            add(f"propeller.{name}", 0, doubt, start or 0.0)
    for name, doubt, low, high in (
        ("interference", 0.15, -1, 1),
        ("upwind_shift", 0.15, -1, 1),
        ("blown_drag_area", 0.01 * vehicle.mass ** (2 / 3), 0, 100),
    ):
        if (pair := getattr(frame, name)) is not None or not vehicle.wings.number:
            found |= {
                f"frame.{name}.{axis}": Unknown(each, doubt, low, high) for axis, each in enumerate(pair or (0.0, 0.0))
            }
    if vehicle.wings.number:
        add("wings.x", 0, 0.15 * vehicle.wings.chord)
        if vehicle.wings.incidence is not None:
            add("wings.incidence", 0, 0.02)
        add("wings.span_efficiency", 0.15)
        for name, least in {
            "lift_at_zero": 0.2,
            "lift_slope": 0,
            "separation_angle": 0,
            "negative_separation_angle": 0,
            "stall_sharpness": 0.3,
            "profile_drag": 0.02,
            "max_drag": 0,
            "moment_at_zero": 0.05,
        }.items():
            add(f"airfoil.{name}", 0.3, least)
    return found


def _with(vehicle: Vehicle, values: Mapping[str, Any]) -> dict[str, Any]:
    content = vehicle.model_dump(mode="json")
    for key, value in values.items():
        *path, last = key.split(".")
        table = content
        for part in path:
            if table[part] is None:
                table[part] = [0.0, 0.0]
            table = table[part]
        table[cast(Any, int(last) if last.isdigit() else last)] = value
    return content


def vehicle_with(vehicle: Vehicle, values: Mapping[str, float]) -> Vehicle:
    content = _with(vehicle, values)
    # Three moments fitted apart may just miss being those of a rigid body.
    largest = int(np.argmax(content["inertia"]))
    content["inertia"][largest] = min(
        content["inertia"][largest], round(1.1 * (sum(content["inertia"]) - content["inertia"][largest]), 7)
    )
    return checked(Vehicle, content, "the fitted vehicle")


def model_with(vehicle: Vehicle, symbols: Mapping[str, Expr]) -> HighFidelity:
    """With ideal motors, since a log says what the rotors did."""
    content, model = _with(vehicle, symbols), cast(HighFidelity, build_model(vehicle, DEFAULT_PLANT))
    frame = SimpleNamespace(**content["frame"])
    centre = [0 if each is None else -each for each in (frame.centre_y, frame.centre_z)]
    body = replace(
        model.body,
        inertia=ca.vertcat(*content["inertia"]),
        rotor_x=frame.rotor_x,
        rotors_centre=ca.vertcat(0, *centre),
        drag_factors=ca.vertcat(*frame.drag_area) * vehicle.air_density / 2,
    )
    # Copies are not validated, so they can hold symbols.
    names = [name for name in ("propeller", "frame", "wings", "airfoil") if content[name]]
    varied = vehicle.model_copy(
        update={name: getattr(vehicle, name).model_copy(update=content[name]) for name in names}
    )
    wings, terms = WingModel.of(varied), tuple(filter(None, (kind.of(varied) for kind in TERMS)))
    rotor = Rotor.of(SimpleNamespace(**content["propeller"]), vehicle.air_density)
    rotor = replace(rotor, steep_descent=model.rotor.steep_descent)
    return replace(
        model,
        body=body,
        rotor=rotor,
        wings=wings,
        terms=terms,
        rotor_inertia=content["motor"]["inertia"],
        drive=None,
        lags=None,
    )
