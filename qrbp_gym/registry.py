"""Entry-point strings: the only way that this package reaches `controllers/` and `scenarios/`."""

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

CASCADE_POLICIES = {
    "feedforward": "qrbp_gym.controllers.cascade:feedforward",
    "perturbed-feedforward": "qrbp_gym.controllers.cascade:perturbed_feedforward",
    "feedback": "qrbp_gym.controllers.cascade:feedback",
}
POLICIES = {
    **CASCADE_POLICIES,
    "incremental": "qrbp_gym.controllers.incremental:incremental",
    "mpc": "qrbp_gym.controllers.mpc:ModelPredictive",
    "learned": "qrbp_gym.controllers.learned:Learned",
}

DEFAULT_ACTION_MODE = "rotor-speed"
ACTION_MODES = {
    DEFAULT_ACTION_MODE: "qrbp_gym.controllers.action_modes:RotorSpeed",
    "thrust-moments": "qrbp_gym.controllers.action_modes:ThrustMoments",
    "thrust-rates": "qrbp_gym.controllers.action_modes:ThrustRates",
    "residual": "qrbp_gym.controllers.action_modes:Residual",
}

SCENARIOS = "qrbp_gym.scenarios.registry:SCENARIOS"
PLAN_MISSION = "qrbp_gym.scenarios.store:plan_mission"
CASCADE = "qrbp_gym.controllers.cascade:reference_cascade"
DEPARTURES = "qrbp_gym.controllers.departures:Departures"
# Rendering stands above the environments, so they reach it by name too.
VIEWER = "qrbp_gym.rendering.viewer:Viewer"


def resolve(entry_point: str) -> Any:
    module, _, name = entry_point.partition(":")
    return getattr(importlib.import_module(module), name)
