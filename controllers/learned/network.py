"""The `learned` policy's network, and its file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.controllers.learned.features import FEATURES, PLANNED_ACTION
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant.symbolic import clip

_KIND, FORMAT_VERSION = "policy", 2
_ARRAYS = [f"{part}_{layer}" for layer in range(3) for part in ("weight", "bias")]


@dataclass(frozen=True, eq=False)
class Network:
    """Two layers of rectified linear units and a linear one. Each has a row for each input, and a last for the bias."""

    layers: tuple[Array, ...]
    version: int = FORMAT_VERSION

    def action(
        self, program: Program, features: Expr, tap: Callable[[int, Expr, Expr], None] = lambda *_: None
    ) -> Expr:
        """In the `thrust-rates` mode. `tap` is shown each layer's number, inputs and sums."""
        values = features = program.let(features)
        for index, layer in enumerate(self.layers):
            inputs = program.let(ca.fmax(values, 0)) if index else values
            values = program.product(f"layer_{index}", layer, ca.vertcat(inputs, 1))
            tap(index, inputs, values)
        return clip(features[PLANNED_ACTION] + values, -1, 1)

    def save(self, path: PathLike) -> None:
        arrays = [part.astype(np.float32) for layer in self.layers for part in (layer[:-1].T, layer[-1])]
        save_archive(path, _KIND, self.version, {}, dict(zip(_ARRAYS, arrays, strict=True)))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        arrays = load_archive(path, _KIND, FORMAT_VERSION, (), ["format_version", *_ARRAYS])[1]
        version, first, second = int(arrays.pop("format_version")), arrays["bias_0"].size, arrays["bias_1"].size
        shapes = (first, FEATURES[version].size), (first,), (second, first), (second,), (4, second), (4,)
        for (name, array), shape in zip(arrays.items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"{path}: {name}: should be finite, with shape {shape}")
        return cls(tuple(np.vstack([arrays[f"weight_{each}"].T, arrays[f"bias_{each}"]]) for each in range(3)), version)
