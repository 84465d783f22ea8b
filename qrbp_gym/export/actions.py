"""What the four numbers of an action stand for, as an export tells its reader."""

from typing import Any

from qrbp_gym.controllers.action_modes import ACTION_MODES
from qrbp_gym.onboard.context import PolicyContext

_ROTORS = [f"rotor_{number}" for number in range(1, 5)]
_UNITS = {
    "rotor-speed": dict.fromkeys(_ROTORS, "rad/s"),
    "residual": dict.fromkeys(_ROTORS, "rad/s, added to feedforward's"),
    "thrust-moments": {"thrust": "N"} | {f"moment_{axis}": "N m, body" for axis in "xyz"},
    "thrust-rates": {"thrust": "N"} | {f"rate_{axis}": "rad/s, body" for axis in "xyz"},
    "velocity": {f"velocity_{axis}": "m/s, world" for axis in "xyz"} | {"turn_rate": "rad/s, in a hover"},
}


def action_parts(context: PolicyContext) -> list[dict[str, Any]]:
    """Each one's name and unit, and what -1 and 1 stand for."""
    ends = ACTION_MODES[context.action_mode].span(context.model, context.plant.vehicle)
    lows, highs = (end.full().ravel().round(4).tolist() for end in ends)
    return [
        {"name": name, "unit": unit, "low": low, "high": high}
        for (name, unit), low, high in zip(_UNITS[context.action_mode].items(), lows, highs, strict=True)
    ]
