"""Telling whether two descriptions are of one vehicle, however each is written."""

import functools
import hashlib
import json
from typing import Any

from qrbp_gym.vehicle.catalogue import VEHICLES
from qrbp_gym.vehicle.description import FAST_FLIGHT_KEYS, OBLIQUE_KEYS, Vehicle

BUILT_IN = ("crc-20-v2", "mini-2-v2", "crc-20-v1", "mini-2-v1", "crc-20", "mini-2")

# What an optional key means where it is left out.
_ABSENT: dict[str, dict[str, Any]] = {
    "": {"products_of_inertia": (0, 0, 0), "steep_descent": False},
    "motor": {"no_load_current": 0},
    "frame": {"centre_y": 0, "centre_z": 0, "cant_y": 0, "cant_z": 0, "spin": 1, "static_friction": False}
    | dict.fromkeys(("interference", "upwind_shift", "blown_drag_area"), (0, 0)),
    "propeller": dict.fromkeys(FAST_FLIGHT_KEYS, 0),
    "wings": {"count": 2, "z": 0, "incidence": 0, "finite_jet": False},
}
_ABSENT_OBLIQUE = dict.fromkeys(OBLIQUE_KEYS, 0) | {"edgewise_wake": 1}


def meaning(vehicle: Vehicle) -> dict[str, Any]:
    """Its keys, without its name and without those that are written at their defaults."""
    content = vehicle.model_dump(exclude={"name"}, exclude_none=True)
    absent = _ABSENT | {"motor": _ABSENT["motor"] | {"time_constant_down": vehicle.motor.time_constant}}
    # Any one of these keys lets the conditions vary them all, so the last of them is never idle.
    if any(content["propeller"].get(key, value) != value for key, value in _ABSENT_OBLIQUE.items()):
        absent["propeller"] = _ABSENT["propeller"] | _ABSENT_OBLIQUE
    for name, defaults in absent.items():
        table = content[name] if name else content
        for key in [key for key, value in defaults.items() if key in table and table[key] == value]:
            del table[key]
    return content


@functools.lru_cache(maxsize=64)
def digest(vehicle: Vehicle) -> str:
    """Equal for vehicles that a planner or a policy cannot tell apart. Neither knows of the battery."""
    content = {key: value for key, value in meaning(vehicle).items() if key != "battery"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def built_in_name(vehicle: Vehicle) -> str | None:
    return next((name for name in BUILT_IN if digest(VEHICLES.entries[name]) == digest(vehicle)), None)


def released_version(vehicle: Vehicle) -> int | None:
    """Of the older ids that fly this vehicle, whose policies then stay as they were released."""
    return {"crc-20": 0, "mini-2": 0, "crc-20-v1": 1, "mini-2-v1": 1}.get(built_in_name(vehicle) or "")
