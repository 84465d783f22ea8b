"""The units in which a vehicle's keys are often written by mistake, to name the likely one."""

import math

_LENGTH = "metres", {"millimetres": 1e-3, "centimetres": 0.01, "inches": 0.0254}
_AREA = "m²", {"dm²": 0.01, "cm²": 1e-4, "square inches": 6.452e-4, "mm²": 1e-6}
_ANGLE = "radians", {"degrees": math.pi / 180}
_LENGTHS = "diameter pitch arm_y arm_z rotor_x tail_length centre_y centre_z span gap x z"
_ANGLES = "blade_angle stall_angle slow_angle_loss cant_y cant_z incidence separation_angle negative_separation_angle"
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    **dict.fromkeys(_LENGTHS.split(), _LENGTH),
    **dict.fromkeys(_ANGLES.split(), _ANGLE),
    **dict.fromkeys(("area", "drag_area", "blown_drag_area"), _AREA),
    **dict.fromkeys(("time_constant", "time_constant_down"), ("seconds", {"milliseconds": 1e-3})),
    "mass": ("kg", {"grams": 1e-3, "ounces": 0.02835}),
    "inertia": ("kg m²", {"g m²": 1e-3, "kg cm²": 1e-4, "kg mm²": 1e-6, "g cm²": 1e-7, "g mm²": 1e-9}),
    "capacity": ("Ah", {"mAh": 1e-3}),
    "resistance": ("ohm", {"milliohm": 1e-3}),
    "charge": ("a share of 1", {"per cent": 0.01}),
    "max_speed": ("rad/s", {"rpm": math.pi / 30}),
    "lift_slope": ("1/rad", {"1/degree": 180 / math.pi}),
}


def likely_slip(key: str, value: float, low: float, high: float, usual: float | None = None) -> str:
    """A clause that names the units in which `value` would lie from `low` to `high`, if there are any.

    Those that bring it nearest to `usual` come first.
    """
    ours, others = _UNITS.get(key.rpartition(".")[2], ("", {}))
    fitting = [name for name, size in others.items() if low <= value * size <= high]
    if usual and value:
        fitting.sort(key=lambda name: abs(math.log(abs(value * others[name] / usual))))
    return f"; is it in {' or '.join(fitting[:3])}? The unit is {ours}" if fitting else ""
