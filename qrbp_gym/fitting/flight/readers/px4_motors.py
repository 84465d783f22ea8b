"""Which of a ULog's outputs are the four rotors, as its own parameters tell."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.fitting.flight.recording import X_ORDER, Recording
from qrbp_gym.plant.airframe import LEVEL, SIDE

FIRST_MOTOR_FUNCTION = 101
STANDARD_VTOL = 22
_OTHER_TYPES = {
    **{1: "a fixed-wing aircraft", 3: "a coaxial helicopter", 4: "a helicopter", 7: "an airship", 8: "a balloon"},
    **{10: "a rover", 11: "a boat", 12: "a submarine", 13: "a hexacopter", 14: "an octocopter", 15: "a tricopter"},
    **{19: "a tailsitter with two motors", 21: "a tiltrotor", 24: "a tiltwing"},
}
_OTHER_AIRFRAMES = {
    **{1: "a fixed-wing aircraft", 3: "a tiltrotor", 8: "a multirotor whose rotors tilt"},
    **dict.fromkeys((5, 6, 13), "a rover"),
    **dict.fromkeys((10, 11, 12), "a helicopter"),
}
# The mixers that came before control allocation were chosen by SYS_AUTOSTART.
_PLUS_AIRFRAMES = (5001, 13004)
_BETAFLIGHT_OUTPUTS = (1, 2, 3, 0)
_DSHOT_TOP, _DRONECAN_TOP, _SHORTEST_PULSE = 1999, 8191, 800

Parameters = Mapping[str, Any]


def motor_order(recording: Recording, parameters: Parameters) -> list[int]:
    """From 0, which motor each of our rotors is: from the allocator's geometry, or else as in an X."""
    count = int(parameters.get("CA_ROTOR_COUNT", 0)) if parameters.get("SYS_CTRL_ALLOC", 1) else 0
    name, others = ("CA_AIRFRAME", _OTHER_AIRFRAMES) if count else ("MAV_TYPE", _OTHER_TYPES)
    if (kind := parameters.get(name, 0)) in others:
        raise recording.of_another_aircraft(others[kind], f"{name} of {kind:g}")
    if not count:
        if parameters.get("SYS_AUTOSTART") in _PLUS_AIRFRAMES:
            raise recording.of_another_aircraft("a quadrotor in a plus", "SYS_AUTOSTART")
        return list(X_ORDER)

    def of(motor: int, key: str, default: float = 0) -> float:
        return float(parameters.get(f"CA_ROTOR{motor}_{key}", default))

    lifting = [motor for motor in range(min(count, 16)) if abs(of(motor, "AZ", -1)) > abs(of(motor, "AX"))]
    if len(lifting) != 4:
        raise recording.of_another_aircraft(f"an aircraft with {len(lifting)} lifting rotors", "CA_ROTOR parameters")
    # Our left is its -y, and our upper is its rear.
    corners = {(-np.sign(of(motor, "PY")), -np.sign(of(motor, "PX"))): motor for motor in lifting}
    if corners.keys() != set(zip(SIDE, LEVEL, strict=True)):
        raise recording.of_another_aircraft("four rotors in a plus, or in no rectangle", "CA_ROTOR parameters")
    return [corners[corner] for corner in zip(SIDE, LEVEL, strict=True)]


def channels_of(recording: Recording, parameters: Parameters, motors: list[int]) -> tuple[str, list[int]]:
    """The driver's prefix, if it is known, and from 0 the channel of each of these motors."""
    drivers: dict[str, dict[int, int]] = {}
    for name, function in parameters.items():
        if (found := re.fullmatch(r"(\w+)_FUNC(\d+)", name)) and function - FIRST_MOTOR_FUNCTION in motors:
            drivers.setdefault(found[1], {}).setdefault(int(function) - FIRST_MOTOR_FUNCTION, int(found[2]) - 1)
    for prefix, channels in drivers.items():
        if len(channels) == len(motors):
            return prefix, [channels[motor] for motor in motors]
    if drivers:
        raise InputError(
            f"{recording.source}: its motors are not all on one of {', '.join(drivers)}: log actuator_motors"
        )
    listed = sorted(int(digit) - 1 for digit in str(abs(int(parameters.get("VT_MOT_ID", 0)))) if digit != "0")
    if listed and len(listed) != len(motors):
        raise recording.of_another_aircraft(f"an aircraft with {len(listed)} lifting rotors", "VT_MOT_ID")
    if parameters.get("MOT_ORDERING") == 1:
        motors = [_BETAFLIGHT_OUTPUTS[motor % 4] for motor in motors]
    return "", [listed[motor % 4] for motor in motors] if listed else motors


def throttle_of(outputs: Array, parameters: Parameters, prefix: str, channel: int) -> Array:
    """Outputs are in their driver's own unit."""
    running = outputs[outputs > 0]
    if not running.size or running.max() <= 1:
        return outputs
    if prefix.startswith(("UAVCAN", "UCAN")):
        return outputs / _DRONECAN_TOP
    timers = [value for name, value in parameters.items() if re.fullmatch(rf"{prefix or 'PWM_.*'}_TIM\d", name)]
    # A timer under -1 is set to DShot. Disarmed, that is 0, where a pulse keeps some width.
    set_to_dshot = parameters.get("DSHOT_CONFIG") or min(timers, default=0) < -1
    pulsed = np.isin(outputs.min(axis=0), (900, 1000)).all()
    if (set_to_dshot and not pulsed) or np.mean(running < _SHORTEST_PULSE) > 0.01:
        return outputs / _DSHOT_TOP
    prefix = prefix or "PWM_MAIN"

    def end(name: str, default: float) -> float:
        given = (parameters.get(key, 0) for key in (f"{prefix}_{name}{channel + 1}", f"{prefix}_{name}", f"PWM_{name}"))
        return float(next((value for value in given if value >= _SHORTEST_PULSE), default))

    low = end("MIN", 1000)
    return np.asarray((outputs - low) / max(end("MAX", 2000) - low, 1))
