"""The `learned` policy: a small network, trained by PPO in the `thrust-rates` action mode, run with NumPy."""

import functools
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.controllers.action_modes import ThrustRates, in_action_mode
from qrbp_gym.controllers.learned.features import PLANNED_ACTION, compile_features
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.controllers.shared.policy import BuiltIn
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.onboard.observation import Observation

SHIPPED_WEIGHTS = Path(__file__).parent / "weights.npz"


def thrust_and_rates(features: Array, output: Array) -> Array:
    return np.asarray(np.clip(features[..., PLANNED_ACTION] + output, -1, 1))


class Learned(BuiltIn):
    def __init__(self, briefing: Briefing, *, weights: PathLike = SHIPPED_WEIGHTS) -> None:
        self._network, self._features = Network.load(weights), compile_features(briefing)
        super().__init__(briefing, in_action_mode(briefing, functools.partial(_rotor_speeds, briefing)), self._features)

    def __call__(self, observation: Array) -> Array:
        features = self._features(observation)
        return self._act(observation, chosen=thrust_and_rates(features, self._network(features)))


def _rotor_speeds(briefing: Briefing, program: Program, seen: Observation, fresh: Expr) -> Expr:
    return ThrustRates(program, briefing).rotor_speeds(program.read("chosen", 4, "float32"), seen)
