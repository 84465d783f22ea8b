"""ArduPilot's BIN. A tailsitter's sensors and estimates are in the frame of a plane, in every phase of flight."""

import os
from collections import defaultdict
from typing import Any

import numpy as np
from pymavlink import DFReader
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE, X_ORDER, Recording, needed

# The estimators' messages, newest first.
_STATES, _QUATERNIONS = ("XKF1", "NKF1", "EKF1"), ("XKQ", "XKQ1", "NKQ1")
_FIELDS = {
    **dict.fromkeys(_STATES, ("Roll", "Pitch", "Yaw", "VN", "VE", "VD", "PN", "PE", "PD", "GX", "GY", "GZ")),
    **dict.fromkeys(_QUATERNIONS, ("Q1", "Q2", "Q3", "Q4")),
    "IMU": ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ"),
    "RCOU": tuple(f"C{channel}" for channel in range(1, 15)),
    "ESC": ("Instance", "RPM"),
}
_FIRST_MOTOR_FUNCTION, _QUAD, _X_LIKE_TYPES = 33, 1, (1, 2, 3)


def read(path: PathLike) -> Recording:
    try:
        tables, parameters, whole = _tables(path)
    except Exception as error:  # pymavlink has no error of its own
        raise InputError(f"{path}: not a BIN log that can be read: {error}") from None
    recording = Recording(path, knows_ground=False)
    if not whole:
        recording.notes.append(f"{path} is cut off or damaged, and is used as far as it can be read.")
    body = FROM_PLANE if parameters.get("Q_ENABLE") and _is_tailsitter(parameters) else FROM_COPTER
    state, quaternion = (
        next((tables[name] for name in names if name in tables), None) for names in (_STATES, _QUATERNIONS)
    )
    if state is not None:
        recording.add_from_autopilot("velocity", state[:, 0], state[:, 4:7], body)
        recording.add_from_autopilot("position", state[:, 0], state[:, 7:10], body)
        if quaternion is None:
            turned = Rotation.from_euler("ZYX", np.nan_to_num(state[:, 3:0:-1]), degrees=True)
            quaternion = np.column_stack([state[:, 0], turned.as_quat(scalar_first=True)])
    if quaternion is not None:
        recording.add_from_autopilot("attitude", quaternion[:, 0], quaternion[:, 1:], body)
    if (imu := tables.get("IMU")) is not None:
        recording.add_from_autopilot("body_rates", imu[:, 0], imu[:, 1:4] - _gyro_bias(state, imu[:, 0]), body)
        recording.add_from_autopilot("specific_force", imu[:, 0], imu[:, 4:], body)
    _add_rotors(recording, tables, parameters)
    recording.require(needed("XKQ or XKF1", "XKF1", "ESC or RCOU"))
    return recording


def _gyro_bias(state: Array | None, times: Array) -> Array | float:
    """IMU is logged raw. A wing damps so hard that a gyro's drift would outweigh the rotors' torque in a fit."""
    if state is None or not (known := np.isfinite(state[:, [0, 10, 11, 12]]).all(axis=1)).any():
        return 0.0
    return np.asarray(np.radians([np.interp(times, state[known, 0], axis) for axis in state[known, 10:].T]).T)


def _is_tailsitter(parameters: dict[str, float]) -> bool:
    return bool(parameters.get("Q_TAILSIT_ENABLE") or parameters.get("Q_TAILSIT_MOTMX"))


def _tables(path: PathLike) -> tuple[dict[str, Array], dict[str, float], bool]:
    """For each message, rows of the time and its fields; the parameters; and whether the file ends with a whole
    message.
    """
    log = DFReader.DFReader_binary(os.fspath(path), zero_time_base=True)
    try:
        rows: dict[str, list[float]] = defaultdict(list)
        while (message := log.recv_match(type=[*_FIELDS, "PARM"], strict=True)) is not None:
            fields = message.to_dict()
            # Only the first inertial unit, and the first core of the estimator.
            if (name := message.get_type()) in _FIELDS and not (fields.get("I") or fields.get("C")):
                rows[name].append(
                    fields["TimeUS"] * 1e-6 if "TimeUS" in fields else fields.get("TimeMS", np.nan) * 1e-3
                )
                rows[name] += (_field(fields, key) for key in _FIELDS[name])
        end = max(
            offsets[-1] + log.formats[kind].len
            for kind, offsets in enumerate(log.offsets)
            if len(offsets) and kind in log.formats
        )
        tables = {
            name: np.array(values, dtype=float).reshape(-1, 1 + len(_FIELDS[name])) for name, values in rows.items()
        }
        return tables, dict(log.params), end == log.data_len
    finally:
        log.close()


def _field(fields: dict[str, Any], key: str) -> float:
    """Older logs head an output Ch1 or Chan1."""
    return float(fields.get(key, fields.get(f"Ch{key[1:]}", fields.get(f"Chan{key[1:]}", np.nan))))


def _add_rotors(recording: Recording, tables: dict[str, Array], parameters: dict[str, float]) -> None:
    def setting(*names: str, default: float) -> float:
        return next((parameters[name] for name in names if name in parameters), default)

    if (
        setting("Q_FRAME_CLASS", "FRAME_CLASS", default=_QUAD) != _QUAD
        or setting("Q_FRAME_TYPE", "FRAME_TYPE", "FRAME", default=1) not in _X_LIKE_TYPES
    ):
        raise InputError(
            f"{recording.source}: its FRAME_CLASS and FRAME_TYPE are not those of a quadrotor in an X, V or H"
        )
    functions = [parameters.get(f"SERVO{channel}_FUNCTION", 0) - _FIRST_MOTOR_FUNCTION for channel in range(1, 15)]
    outputs = [functions.index(motor) if motor in functions else motor for motor in X_ORDER]
    escs = [tables["ESC"][tables["ESC"][:, 1] == output] for output in outputs] if "ESC" in tables else []
    if escs and all(esc[:, 2].any() for esc in escs):
        speeds = np.column_stack([np.interp(escs[0][:, 0], esc[:, 0], esc[:, 2]) for esc in escs])
        recording.add("rotor_speeds", escs[0][:, 0], np.abs(speeds) * np.pi / 30)
    if "RCOU" in tables:
        low, high = (
            setting("Q_M_PWM_MIN", "MOT_PWM_MIN", default=0) or 1000,
            setting("Q_M_PWM_MAX", "MOT_PWM_MAX", default=0) or 2000,
        )
        recording.add("throttle", tables["RCOU"][:, 0], (tables["RCOU"][:, 1:][:, outputs] - low) / (high - low))
