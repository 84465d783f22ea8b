"""ArduPilot's BIN. A tailsitter's sensors and estimates are in the frame of a plane, in every phase of flight."""

import math
import re
from pathlib import Path
from typing import NoReturn

import numpy as np
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import PathLike
from qrbp_gym.fitting.flight.readers.dataflash import read_messages, text_of
from qrbp_gym.fitting.flight.recording import FROM_COPTER, FROM_PLANE, X_ORDER, Recording, Signal, needed

# The estimators' messages, newest first.
_STATES, _QUATERNIONS = ("XKF1", "NKF1", "EKF1"), ("XKQ", "XKQ1", "NKQ1")
_OUTPUTS, _CHANNELS = ("RCOU", "RCO2", "RCO3"), 32
_WANTED = {*_STATES, *_QUATERNIONS, *_OUTPUTS, "IMU", "ESC", "ARSP", "PARM", "MSG"}
_FIRST_MOTOR_FUNCTION, _FORWARD_THROTTLES = 33, (70, 73, 74)
# For each FRAME_TYPE of AP_MotorsMatrix, which of its motors our rotors 1 to 4 are.
_BETAFLIGHT = (2, 0, 1, 3)
_ORDERS = dict.fromkeys((1, 2, 3, 17), X_ORDER) | {12: _BETAFLIGHT, 18: _BETAFLIGHT, 13: (2, 3, 0, 1), 14: (2, 1, 0, 3)}
_OTHER_TYPES = dict.fromkeys((0, 6, 16), "a quadrotor in a plus") | {4: "a V-tail", 5: "an A-tail", 19: "a Y4"}
_OTHER_CLASSES = {
    **dict.fromkeys((2, 5), "a hexacopter"),
    **dict.fromkeys((3, 4), "an octocopter"),
    **dict.fromkeys((6, 11, 13), "a helicopter"),
    **{7: "a tricopter", 8: "a singlecopter", 9: "a coaxial copter", 10: "a tailsitter with one or two motors"},
    **{12: "a dodecacopter", 14: "a decacopter"},
}
_OTHER_FIRMWARE = {"Rover": "a rover", "ArduSub": "a submarine", "Blimp": "a blimp", "AntennaTracker": "a tracker"}


class _Log:
    def __init__(self, path: PathLike) -> None:
        self._messages, self.whole = read_messages(Path(path).read_bytes(), _WANTED)
        settings, texts = self._messages.get("PARM", {}), self._messages.get("MSG", {}).get("Message", ())
        pairs = zip(settings.get("Name", ()), settings.get("Value", ()), strict=False)
        self.parameters = {
            text_of(name): float(value)
            for name, value in pairs
            if isinstance(name, bytes) and isinstance(value, float) and math.isfinite(value)
        }
        self.texts = "\n".join(text_of(text) for text in texts if isinstance(text, bytes))

    def setting(self, *names: str, default: float = 0) -> float:
        return next((self.parameters[name] for name in names if name in self.parameters), default)

    def signal(self, names: tuple[str, ...], *keys: str) -> Signal | None:
        """From the first of these messages that has them: of the first sensor, or the estimator's first core."""
        for name in names:
            fields = {key: each for key, each in self._messages.get(name, {}).items() if each.dtype.kind == "f"}
            # Older logs head an output Ch1 or Chan1.
            fields = {re.sub(r"^Ch(an)?(?=\d)", "C", key): each for key, each in fields.items()}
            if fields.keys() >= set(keys) and fields.keys() & {"TimeUS", "TimeMS"}:
                time = fields["TimeUS"] * 1e-6 if "TimeUS" in fields else fields["TimeMS"] * 1e-3
                first = fields.get("I", fields.get("C", 0 * time)) == 0
                if first.any():
                    return Signal(time[first], np.column_stack([fields[key][first] for key in keys]))
        return None

    def channels(self, *functions: int) -> list[int]:
        """From 0, the outputs that have one of these functions."""
        return [each for each in range(_CHANNELS) if self.setting(f"SERVO{each + 1}_FUNCTION") in functions]


def read(path: PathLike) -> Recording:
    log, recording = _Log(path), Recording(path, knows_ground=False)
    if not log.whole:
        recording.note_damage()
    _add_rotors(recording, log, _outputs(recording, log))
    # The sensors and the estimator's quaternion are the board's, which sits at these angles to the airframe.
    trim = [log.setting(f"AHRS_TRIM_{axis}") for axis in "XYZ"]
    body = (FROM_PLANE if _is_tailsitter(log) else FROM_COPTER) @ Rotation.from_euler("xyz", trim).as_matrix()
    attitude = log.signal(_QUATERNIONS, "Q1", "Q2", "Q3", "Q4")
    if attitude is None and (angles := log.signal(_STATES, "Roll", "Pitch", "Yaw")):
        turned = Rotation.from_euler("xyz", np.radians(np.nan_to_num(angles.values).clip(-720, 720)) + trim)
        attitude = Signal(angles.time, turned.as_quat(scalar_first=True))
    signals = {
        "attitude": attitude,
        "velocity": log.signal(_STATES, "VN", "VE", "VD"),
        "position": log.signal(_STATES, "PN", "PE", "PD"),
        "body_rates": _gyro(log),
        "specific_force": log.signal(("IMU",), "AccX", "AccY", "AccZ"),
    }
    for name, found in signals.items():
        if found is not None:
            recording.add_from_autopilot(name, found.time, found.values, body)
    if _is_tailsitter(log) and (pitot := log.signal(("ARSP",), "Airspeed")):
        healthy = log.signal(("ARSP",), "H")
        recording.add("airspeed", pitot.time, pitot.values * (1 if healthy is None else healthy.values > 0))
    recording.require(needed("XKQ or XKF1", "XKF1", "ESC or RCOU"))
    return recording


def _gyro(log: _Log) -> Signal | None:
    """IMU is logged raw. A wing damps so hard that a gyro's drift would outweigh the rotors' torque in a fit."""
    gyro, bias = log.signal(("IMU",), "GyrX", "GyrY", "GyrZ"), log.signal(_STATES, "GX", "GY", "GZ")
    if gyro is None or bias is None:
        return gyro
    return Signal(gyro.time, gyro.values - np.radians(np.nan_to_num(bias.at(gyro.time))))


def _is_tailsitter(log: _Log) -> bool:
    return bool(log.setting("Q_ENABLE") and (log.setting("Q_TAILSIT_ENABLE") or log.setting("Q_TAILSIT_MOTMX")))


def _outputs(recording: Recording, log: _Log) -> list[int]:
    """From 0, the output of each of our rotors."""

    def refuse(what: str, shown_by: str) -> NoReturn:
        raise recording.of_another_aircraft(what, shown_by)

    for firmware, what in _OTHER_FIRMWARE.items():
        if re.search(rf"{firmware} V\d", log.texts):
            refuse(what, "firmware")
    plane = "Q_ENABLE" in log.parameters or "ArduPlane V" in log.texts
    if plane and not log.setting("Q_ENABLE"):
        refuse("a fixed-wing aircraft", "Q_ENABLE")
    if log.setting("Q_TILT_ENABLE", "Q_TILT_MASK"):
        refuse("a tiltrotor", "Q_TILT parameters")
    prefix = "Q_" * plane
    if (kind := log.setting(f"{prefix}FRAME_CLASS", default=1)) != 1:
        refuse(_OTHER_CLASSES.get(round(kind), "a frame of another class"), f"{prefix}FRAME_CLASS of {kind:g}")
    if older := re.search(r"Frame: (HEXA|OCTA|Y6|TRI|HELI|SINGLE|COAX)\w*", log.texts):
        refuse("a frame that is no quadrotor", f"message {older[0]!r}")
    if (layout := round(log.setting(f"{prefix}FRAME_TYPE", "FRAME", default=1))) not in _ORDERS:
        refuse(_OTHER_TYPES.get(layout, "a frame of another type"), f"{prefix}FRAME_TYPE of {layout}")
    found = [log.channels(_FIRST_MOTOR_FUNCTION + motor) for motor in _ORDERS[layout]]
    if not any(found):  # The firmware's defaults.
        return [motor + 4 * plane for motor in _ORDERS[layout]]
    if not all(found):
        refuse(f"an aircraft with {sum(map(bool, found))} of the four motors", "SERVO functions")
    return [channels[0] for channels in found]


def _add_rotors(recording: Recording, log: _Log, outputs: list[int]) -> None:
    recording.rotors_from = f"outputs {', '.join(str(each + 1) for each in sorted(outputs))}"
    pulses = [log.signal(_OUTPUTS, f"C{output + 1}") for output in outputs]
    if all(pulses):
        low, high = log.setting("Q_M_PWM_MIN", "MOT_PWM_MIN"), log.setting("Q_M_PWM_MAX", "MOT_PWM_MAX")
        low, high = (low, high) if 0 < low < high else (1000, 2000)
        together = Signal.joined([each for each in pulses if each])
        recording.add("throttle", together.time, (together.values - low) / (high - low))
    if escs := log.signal(("ESC",), "Instance", "RPM"):
        own = [escs.values[:, 0] == output for output in outputs]
        if all(rows.sum() > 1 for rows in own):
            recording.add_escs(Signal.joined([Signal(escs.time[rows], escs.values[rows, 1:]) for rows in own]))
    for channel in log.channels(*_FORWARD_THROTTLES):
        if pusher := log.signal(_OUTPUTS, f"C{channel + 1}"):
            idle = log.setting(f"SERVO{channel + 1}_MIN", default=1100)
            recording.pass_over(pusher.time, pusher.values[:, 0] > idle + 50, "a fifth motor runs")
