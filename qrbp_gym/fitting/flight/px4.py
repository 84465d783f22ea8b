"""PX4's ULog. A tailsitter's is in the frame of a multicopter, in every phase of flight."""

from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import FROM_COPTER, X_ORDER, Recording, needed
from qrbp_gym.plant.airframe import LEVEL, SIDE

# For each signal, its topic and fields; the first that the log holds is taken.
_SOURCES = {
    "attitude": [("vehicle_attitude", [f"q[{part}]" for part in range(4)])],
    "position": [("vehicle_local_position", ["x", "y", "z"])],
    "velocity": [("vehicle_local_position", ["vx", "vy", "vz"])],
    "body_rates": [
        ("sensor_combined", [f"gyro_rad[{axis}]" for axis in range(3)]),
        ("vehicle_angular_velocity", [f"xyz[{axis}]" for axis in range(3)]),
    ],
    "specific_force": [
        ("sensor_combined", [f"accelerometer_m_s2[{axis}]" for axis in range(3)]),
        ("vehicle_acceleration", [f"xyz[{axis}]" for axis in range(3)]),
    ],
}
_ROTOR_TOPICS = ("esc_status", "actuator_motors", "actuator_outputs")
_FIRST_MOTOR_FUNCTION = 101


def read(path: PathLike) -> Recording:
    wanted = [*{topic for sources in _SOURCES.values() for topic, _ in sources}, *_ROTOR_TOPICS]
    try:
        with Path(path).open("rb") as stream:
            log = ULog(stream, wanted)
    except Exception as error:  # pyulog has no error of its own
        raise InputError(f"{path}: not a ULog that can be read: {error}") from None
    topics = {each.name: each.data for each in log.data_list if each.multi_id == 0}
    recording = Recording(path, knows_ground=False)
    if log.file_corruption or _is_cut_off(path):
        recording.notes.append(f"{path} is cut off or damaged, and is used as far as it can be read.")
    for name, sources in _SOURCES.items():
        for topic, fields in sources:
            if name not in recording.signals and (found := _series(topics, topic, fields)):
                recording.add_from_autopilot(name, *found, FROM_COPTER)
    _add_rotors(recording, topics, log.initial_parameters)
    recording.require(needed("vehicle_attitude", "vehicle_local_position", " or ".join(_ROTOR_TOPICS)))
    return recording


def _series(topics: dict[str, Any], topic: str, fields: list[str]) -> tuple[Array, Array] | None:
    data = topics.get(topic, {})
    if not all(field in data for field in ("timestamp", *fields)):
        return None
    # An estimate is published a little after the instant that it describes.
    time = data["timestamp_sample"] if np.any(data.get("timestamp_sample", 0)) else data["timestamp"]
    return time * 1e-6, np.column_stack([data[field] for field in fields]).astype(float)


def _add_rotors(recording: Recording, topics: dict[str, Any], parameters: dict[str, Any]) -> None:
    order = _motor_order(recording.source, parameters)
    escs = topics.get("esc_status", {})
    functions = [
        int(escs.get(f"esc[{place}].actuator_function", [0])[-1]) - _FIRST_MOTOR_FUNCTION for place in range(8)
    ]
    places = [functions.index(motor) if motor in functions else motor for motor in order]
    if (speeds := _series(topics, "esc_status", [f"esc[{place}].esc_rpm" for place in places])) and speeds[1].any(
        axis=0
    ).all():
        recording.add("rotor_speeds", speeds[0], np.abs(speeds[1]) * np.pi / 30)
    elif thrusts := _series(topics, "actuator_motors", [f"control[{motor}]" for motor in order]):
        # PX4 takes thrust to be f u² + (1 - f) u, for a throttle u.
        curve, shares = float(parameters.get("THR_MDL_FAC", 0)), np.clip(np.nan_to_num(thrusts[1]), 0, 1)
        recording.add(
            "throttle", thrusts[0], 2 * shares / (1 - curve + np.sqrt((1 - curve) ** 2 + 4 * curve * shares) + 1e-9)
        )
    elif pulses := _series(topics, "actuator_outputs", [f"output[{motor}]" for motor in order]):
        recording.add("throttle", pulses[0], (pulses[1] - 1000) / 1000)


def _motor_order(path: PathLike, parameters: dict[str, Any]) -> list[int]:
    """Which motor each of our rotors is: from the allocator's geometry, or else as in an X."""
    count = parameters.get("CA_ROTOR_COUNT")
    if not count:
        return list(X_ORDER)
    # Our left is its -y, and our upper is its rear.
    corners = [tuple(-np.sign(parameters.get(f"CA_ROTOR{motor}_P{axis}", 0)) for axis in "YX") for motor in range(4)]
    if count != 4 or set(corners) != set(zip(SIDE, LEVEL, strict=True)):
        raise InputError(
            f"{path}: its CA_ROTOR parameters describe {count} rotors that are not the four corners of a rectangle"
        )
    return [corners.index(corner) for corner in zip(SIDE, LEVEL, strict=True)]


def _is_cut_off(path: PathLike) -> bool:
    """pyulog stops without a word at a message that is cut short. Each begins with its length."""
    content, place = Path(path).read_bytes(), 16
    while place + 3 <= len(content):
        place += 3 + content[place] + 256 * content[place + 1]
    return place != len(content)
