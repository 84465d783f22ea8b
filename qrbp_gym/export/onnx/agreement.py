"""How nearly an ONNX file gives a built-in policy's actions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.policies import make_policy
from qrbp_gym.export.onnx.runtime import OnnxFile
from qrbp_gym.scoring.evaluation import evaluate


def action_errors(file: OnnxFile, policy: str, options: Mapping[str, Any], episodes: int, **keywords: Any) -> Array:
    """The largest in each step of each of the Python policy's flights. `keywords` are `evaluate`'s."""
    errors: list[Array] = []

    class Both:
        batched = True

        def __init__(self, env: Any) -> None:
            self._python, self._onnx = make_policy(policy, env, **options), file(env)

        def reset(self) -> None:
            self._python.reset()
            self._onnx.reset()

        def __call__(self, observations: Array) -> Array:
            actions = self._python(observations)
            errors.append(np.abs(self._onnx(observations) - actions).max(axis=1))
            return actions

    evaluate(factory=Both, name=policy, episodes=episodes, logs=0, **file.interface, **keywords)
    return np.concatenate(errors)
