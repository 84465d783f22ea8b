"""What an ONNX file of ours says of itself."""

import importlib
import json
from typing import Any

import qrbp_gym
from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.export.actions import action_parts
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.onboard.body import BODY_SLICES
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import OBSERVATION_SLICES
from qrbp_gym.planning.plan import Plan
from qrbp_gym.vehicle.identity import built_in_name

OPSET = 17
SLICES = {"full": OBSERVATION_SLICES, "body": BODY_SLICES}
_ROTOR_SCALE = "-1 stopped, 1 at max_rotor_speed"
_UNITS = {
    "full": {
        **dict.fromkeys(("position", "position_error", "look_ahead"), "m, world"),
        **dict.fromkeys(("velocity", "velocity_error"), "m/s, world"),
        **dict.fromkeys(("attitude", "reference_attitude"), "quaternion (w, x, y, z), body to world"),
        **{"body_rates": "rad/s, body", "specific_force": "m/s^2, body", "reference_acceleration": "m/s^2, world"},
        **{"reference_thrust": "N", "feedforward": "N, world", "progress": "0 to 1", "obstacles": "m"},
        "rotor_speeds": _ROTOR_SCALE,
    },
    "body": {
        **dict.fromkeys(("up", "reference_attitude"), "unit vectors, body"),
        **dict.fromkeys(("specific_force", "reference_acceleration", "look_ahead"), "g, body"),
        **{"velocity": "cruising speeds, body", "body_rates": "2 rad/s, body", "rotor_speeds": _ROTOR_SCALE},
        **{"position_error": "m, levelling off at 4, body", "velocity_error": "m/s, levelling off at 4, body"},
        **{"reference_thrust": "weights", "feedforward": "weights, body", "obstacles": "nearness, body"},
        "actions": "-1 to 1, newest first",
    },
}


def needed(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError:
        raise InputError(f'ONNX files need the {package} package: pip install "qrbp-gym[onnx]"') from None


def describe(context: PolicyContext, observation: str) -> dict[str, str]:
    parts = [
        {"name": name, "start": span.start, "size": span.stop - span.start, "unit": _UNITS[observation][name]}
        for name, span in SLICES[observation].items()
    ]
    return {
        "qrbp_gym": qrbp_gym.__version__,
        "vehicle": context.plant.vehicle.name,
        "built_in_vehicle": built_in_name(context.plant.vehicle) or "",
        "dt": repr(context.plant.dt),
        "max_rotor_speed": f"{float(context.model.max_speed):g} rad/s",
        "observation": observation,
        "observation_parts": json.dumps(parts),
        "action_mode": context.action_mode,
        "action_parts": json.dumps(action_parts(context)),
    }


def outline(plan: Plan) -> list[float]:
    """Enough to tell a plan from another of its name, whichever processor solved it."""
    return [round(float(each), 2) for each in (plan.duration, *plan.position[[0, len(plan.time) // 2, -1]].ravel())]


def save_model(model: Any, metadata: dict[str, str], path: PathLike) -> None:
    needed("onnx").helper.set_model_props(model, metadata)
    with atomic_file(path) as stream:
        stream.write(model.SerializeToString())
