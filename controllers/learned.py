"""The `learned` policy: a small network, trained by PPO in the `thrust-rates` action mode, run with NumPy."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.envs.observation import Observation
from qrbp_gym.envs.task import Briefing
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.kernels.program import Program

from .action_modes import ThrustRates
from .compiled import compile_policy
from .features import FEATURES, PLANNED_ACTION, compile_features

SHIPPED_WEIGHTS = Path(__file__).parent / "learned.npz"
_KIND, _FORMAT_VERSION = "policy", 1
_ARRAYS = [f"{part}_{layer}" for layer in range(3) for part in ("weight", "bias")]


@dataclass(frozen=True, eq=False)
class Network:
    """Two layers of rectified linear units and a linear one. `arrays` alternates weights (out, in) and biases."""

    arrays: tuple[Array, ...]

    def __call__(self, features: Array) -> Array:
        values = features
        for layer, (weight, bias) in enumerate(zip(self.arrays[::2], self.arrays[1::2], strict=True)):
            values = (np.maximum(values, 0) if layer else values) @ weight.T + bias
        return values

    def save(self, path: PathLike) -> None:
        save_archive(path, _KIND, _FORMAT_VERSION, {}, dict(zip(_ARRAYS, self.arrays, strict=True)))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        _, arrays = load_archive(path, _KIND, _FORMAT_VERSION, (), _ARRAYS)
        first, second = arrays["bias_0"].size, arrays["bias_1"].size
        shapes = (first, FEATURES), (first,), (second, first), (second,), (4, second), (4,)
        for (name, array), shape in zip(arrays.items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"{path}: {name}: should be finite, with shape {shape}")
        # In double precision, a batch and one observation round to the same action.
        return cls(tuple(array.astype(float) for array in arrays.values()))


def thrust_and_rates(features: Array, output: Array) -> Array:
    return np.asarray(np.clip(features[..., PLANNED_ACTION] + output, -1, 1))


class Learned:
    batched = True

    def __init__(self, briefing: Briefing, *, weights: PathLike = SHIPPED_WEIGHTS) -> None:
        self._network, self._features = Network.load(weights), compile_features(briefing)
        self._in_action_mode = compile_policy(briefing, functools.partial(_rotor_speeds, briefing))

    def reset(self) -> None:
        """It keeps nothing between steps."""

    def __call__(self, observation: Array) -> Array:
        features = self._features(observation)
        return self._in_action_mode(observation, chosen=thrust_and_rates(features, self._network(features)))


def _rotor_speeds(briefing: Briefing, program: Program, seen: Observation, fresh: Expr) -> Expr:
    return ThrustRates(program, briefing).rotor_speeds(program.read("chosen", 4, "float32"), seen)
