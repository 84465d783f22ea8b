"""The ids and the policies by name, so that listing them loads none of them."""

import importlib
from typing import Any

VERSION, DEFAULT_VEHICLE = 2, "crc-20-v2"

_MISSIONS = {
    "HoverToForward": "hover-to-forward",
    "ForwardToHover": "forward-to-hover",
    "Hover": "hover",
    "Cruise": "cruise",
    "RoundTrip": "round-trip",
}
_TASKS: dict[str, dict[str, Any]] = {
    **{name: {"scenario": scenario} for name, scenario in _MISSIONS.items()},
    "Track": {"scenario": None, "rules": "track"},
    "Recover": {"scenario": "recover", "rules": "recover"},
}
ENVIRONMENTS: dict[str, dict[str, Any]] = {
    **{f"QRBP/{name}-v{each}": task | {"version": each} for each in (2, 1) for name, task in _TASKS.items()},
    # A stored spec of these names no version, so that is what none means.
    **{f"QRBP/{name}-v0": {"scenario": scenario} for name, scenario in _MISSIONS.items()},
}
"""Each id's keywords."""
VERSION_DEFAULTS: tuple[dict[str, Any], ...] = (
    {"vehicle": "crc-20", "version": 0, "integrator": "rk4"},
    {"vehicle": "crc-20-v1", "starts": "scattered", "integrator": "rk4"},
    {"vehicle": DEFAULT_VEHICLE, "starts": "scattered", "integrator": "fast"},
)
"""The further keywords that each version of the ids implies."""
PAPER_SCENARIOS = ("hover-to-forward", "forward-to-hover")

# Each names a factory that takes a `PolicyContext`, and returns a law that gives rotor speeds or a `BuiltIn`.
CASCADE_POLICIES = {
    "feedforward": "qrbp_gym.controllers.cascade.law:feedforward",
    "perturbed-feedforward": "qrbp_gym.controllers.cascade.law:perturbed_feedforward",
    "feedback": "qrbp_gym.controllers.cascade.law:feedback",
}
POLICIES = {
    **CASCADE_POLICIES,
    "incremental": "qrbp_gym.controllers.incremental.law:incremental",
    "mpc": "qrbp_gym.controllers.mpc.policy:ModelPredictive",
    "learned": "qrbp_gym.controllers.learned.policy:learned",
}

DEFAULT_ACTION_MODE = "rotor-speed"

# An environment draws through this, and pygame loads only if it does.
VIEWER = "qrbp_gym.rendering.output.viewer:Viewer"


def resolve(entry_point: str) -> Any:
    module, _, name = entry_point.partition(":")
    return getattr(importlib.import_module(module), name)
