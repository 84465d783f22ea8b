"""PX4's ULog. A tailsitter's is in the frame of a multicopter, in every phase of flight."""

from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.readers import px4_motors
from qrbp_gym.fitting.flight.recording import FROM_COPTER, Recording, Signal, needed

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
_PITOT_TOPICS = ("airspeed_validated", "airspeed")
_MOST_ESCS, _MOST_MOTORS, _ROTARY_WING = 8, 12, 1
# PX4's own simulators report this many rpm times the command.
_FAKED_RPM = 6000


def read(path: PathLike) -> Recording:
    wanted = {topic for sources in _SOURCES.values() for topic, _ in sources}
    try:
        with Path(path).open("rb") as stream:
            log = ULog(stream, [*wanted, *_ROTOR_TOPICS, *_PITOT_TOPICS, "vehicle_status"])
    except Exception as error:  # pyulog has no error of its own
        raise InputError(f"{path}: not a ULog that can be read: {error}") from None
    topics: dict[str, Any] = {}
    for each in sorted(log.data_list, key=lambda each: each.multi_id):
        topics.setdefault(each.name, each.data)
    parameters = {
        name: value for name, value in log.initial_parameters.items() if np.isscalar(value) and np.isfinite(value)
    }
    recording = Recording(path, knows_ground=False)
    if log.file_corruption or _is_cut_off(path):
        recording.note_damage()
    order = px4_motors.motor_order(recording, parameters)
    for name, sources in _SOURCES.items():
        for topic, fields in sources:
            if name not in recording.signals and (found := _signal(topics.get(topic), *fields)):
                recording.add_from_autopilot(name, found.time, found.values, FROM_COPTER)
    if not _add_thrusts(recording, topics, parameters, order):
        _add_outputs(
            recording, [each.data for each in log.data_list if each.name == "actuator_outputs"], parameters, order
        )
    _add_escs(recording, topics.get("esc_status", {}), order)
    _add_pitot(recording, topics)
    _pass_over_the_unfit(recording, topics, parameters)
    recording.require(needed("vehicle_attitude", "vehicle_local_position", " or ".join(_ROTOR_TOPICS)))
    return recording


def _signal(data: dict[str, Any] | None, *fields: str) -> Signal | None:
    if data is None or not all(field in data for field in ("timestamp", *fields)):
        return None
    # An estimate is published a little after the instant that it describes.
    time = data["timestamp_sample"] if np.any(data.get("timestamp_sample", 0)) else data["timestamp"]
    with np.errstate(invalid="ignore"):
        return Signal(time * 1e-6, np.column_stack([data[field] for field in fields]).astype(float))


def _add_thrusts(recording: Recording, topics: dict[str, Any], parameters: dict[str, Any], order: list[int]) -> bool:
    data = topics.get("actuator_motors")
    if not (thrusts := _signal(data, *(f"control[{motor}]" for motor in order))):
        return False
    # PX4 takes thrust to be f u² + (1 - f) u, for a throttle u.
    curve, shares = np.clip(parameters.get("THR_MDL_FAC", 0), 0, 1), np.clip(np.nan_to_num(thrusts.values), 0, 1)
    recording.add(
        "throttle", thrusts.time, 2 * shares / (1 - curve + np.sqrt((1 - curve) ** 2 + 4 * curve * shares) + 1e-9)
    )
    recording.rotors_from = "actuator_motors"
    for motor in set(range(min(int(parameters.get("CA_ROTOR_COUNT", 0)), _MOST_MOTORS))) - set(order):
        if pusher := _signal(data, f"control[{motor}]"):
            recording.pass_over(pusher.time, pusher.values[:, 0] > 0.05, "a fifth motor runs")
    return True


def _add_outputs(recording: Recording, banks: list[Any], parameters: dict[str, Any], order: list[int]) -> None:
    """Nothing says which driver wrote which bank, so the motors' is the one that the accelerometer answers."""
    if not banks:
        return
    prefix, channels = px4_motors.channels_of(recording, parameters, order)
    recording.rotors_from = f"outputs {', '.join(str(each + 1) for each in sorted(channels))}"
    force = recording.signals.get("specific_force")

    def likeness(bank: Signal) -> float:
        values = np.nan_to_num(bank.values).clip(-1e4, 1e4)
        moving = np.count_nonzero(np.ptp(values, axis=0))
        if force is None or moving < len(channels):
            return float(moving)
        common, felt = (each - each.mean() for each in (values.sum(axis=1), np.nan_to_num(force.at(bank.time)[:, 0])))
        return float(moving + (1 + common @ felt / (np.linalg.norm(common) * np.linalg.norm(felt) + 1e-9)) / 2)

    signals = (_signal(bank, *(f"output[{channel}]" for channel in channels)) for bank in banks)
    if best := max(filter(None, signals), key=likeness, default=None):
        recording.add("throttle", best.time, px4_motors.throttle_of(best.values, parameters, prefix, channels[0]))


def _add_escs(recording: Recording, escs: dict[str, Any], order: list[int]) -> None:
    functions = [
        np.max(escs.get(f"esc[{place}].actuator_function", 0)) - float(px4_motors.FIRST_MOTOR_FUNCTION)
        for place in range(_MOST_ESCS)
    ]
    places = [functions.index(motor) if motor in functions else motor for motor in order]
    if not (speeds := _signal(escs, *(f"esc[{place}].esc_rpm" for place in places))):
        return
    if np.any(online := escs.get("esc_online_flags", 0)):
        speeds.values[online.astype(int)[:, None] >> np.array(places) & 1 == 0] = np.nan
    if (throttle := recording.signals.get("throttle")) and (running := speeds.values > 0.05 * _FAKED_RPM).any():
        apart = np.abs(speeds.values / _FAKED_RPM - throttle.at(speeds.time))[running]
        if np.median(np.nan_to_num(apart, nan=1)) < 0.005:
            recording.notes.append(
                f"The rpm in {recording.source} is a simulator's copy of the commands, and is not used."
            )
            return
    recording.add_escs(speeds)


def _add_pitot(recording: Recording, topics: dict[str, Any]) -> None:
    for topic in _PITOT_TOPICS:
        if "airspeed" not in recording.signals and (found := _signal(topics.get(topic), "true_airspeed_m_s")):
            # An index under 1 marks an airspeed that is worked out from the ground speed, or none.
            measured = np.reshape(topics[topic].get("selected_airspeed_index", 1), (-1, 1)) > 0
            recording.add("airspeed", found.time, np.where(measured, found.values, np.nan))


def _pass_over_the_unfit(recording: Recording, topics: dict[str, Any], parameters: dict[str, Any]) -> None:
    if valid := _signal(topics.get("vehicle_local_position"), "v_xy_valid"):
        recording.pass_over(valid.time, valid.values[:, 0] == 0, "its velocity is marked as not valid")
    if parameters.get("MAV_TYPE") == px4_motors.STANDARD_VTOL or parameters.get("CA_AIRFRAME") == 2:
        recording.notes.append(
            f"{recording.source} is of a standard VTOL, whose wing lies across its thrust: only its hover is fitted."
        )
        recording.signals.pop("airspeed", None)
        if status := _signal(topics.get("vehicle_status"), "vehicle_type", "in_transition_mode"):
            recording.pass_over(status.time, (status.values != [_ROTARY_WING, 0]).any(axis=1), "it flies on its wing")


def _is_cut_off(path: PathLike) -> bool:
    """pyulog stops without a word at a message that is cut short. Each begins with its length."""
    content, place = Path(path).read_bytes(), 16
    while place + 3 <= len(content):
        place += 3 + content[place] + 256 * content[place + 1]
    return place != len(content)
