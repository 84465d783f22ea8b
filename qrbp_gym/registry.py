"""The ids and the policies by name, so that listing them loads none of them."""

import importlib
from typing import Any

ENVIRONMENTS = {
    "QRBP/HoverToForward-v0": "hover-to-forward",
    "QRBP/ForwardToHover-v0": "forward-to-hover",
    "QRBP/Hover-v0": "hover",
    "QRBP/Cruise-v0": "cruise",
    "QRBP/RoundTrip-v0": "round-trip",
}
PAPER_SCENARIOS = ("hover-to-forward", "forward-to-hover")

# Each names a factory that takes a `Briefing`, and returns a law that gives rotor speeds or a `BuiltIn`.
CASCADE_POLICIES = {
    "feedforward": "qrbp_gym.controllers.cascade.law:feedforward",
    "perturbed-feedforward": "qrbp_gym.controllers.cascade.law:perturbed_feedforward",
    "feedback": "qrbp_gym.controllers.cascade.law:feedback",
}
POLICIES = {
    **CASCADE_POLICIES,
    "incremental": "qrbp_gym.controllers.incremental.law:incremental",
    "mpc": "qrbp_gym.controllers.mpc.policy:ModelPredictive",
    "learned": "qrbp_gym.controllers.learned.policy:Learned",
}

DEFAULT_ACTION_MODE = "rotor-speed"

# An environment draws through this, and pygame loads only if it does.
VIEWER = "qrbp_gym.rendering.viewer:Viewer"


def resolve(entry_point: str) -> Any:
    module, _, name = entry_point.partition(":")
    return getattr(importlib.import_module(module), name)
