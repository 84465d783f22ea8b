"""The `learned` policy's network, and its file."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.controllers.learned.features import FEATURES
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive

_KIND, _FORMAT_VERSION = "policy", 1
_ARRAYS = [f"{part}_{layer}" for layer in range(3) for part in ("weight", "bias")]
# For more rows at once, NumPy's BLAS would start threads of its own, whatever `num_threads` says.
_ROWS_A_PRODUCT = 24


@dataclass(frozen=True, eq=False)
class Network:
    """Two layers of rectified linear units and a linear one. `arrays` alternates weights (out, in) and biases."""

    arrays: tuple[Array, ...]

    def __call__(self, features: Array) -> Array:
        rows = np.atleast_2d(features)
        values = np.pad(rows, ((0, -len(rows) % _ROWS_A_PRODUCT), (0, 0))) if len(rows) > _ROWS_A_PRODUCT else rows
        values = values.reshape(-1, min(len(rows), _ROWS_A_PRODUCT), FEATURES)
        for layer, (weight, bias) in enumerate(zip(self.arrays[::2], self.arrays[1::2], strict=True)):
            values = (np.maximum(values, 0) if layer else values) @ weight.T + bias
        return values.reshape(-1, 4)[: len(rows)].reshape(*features.shape[:-1], 4)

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
