"""SOAP (Vyas et al., arXiv 2409.11321): Adam, run in the eigenvectors of a layer's past gradients."""

import numpy as np

from qrbp_gym.aliases import Array

_MOMENTUM, _MEMORY, _STEPS_A_BASIS = 0.9, 0.99, 25


class Soap:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._square, self._steps = np.zeros(shape), np.zeros(shape), 0
        self._moments, self._bases = [np.zeros((size, size)) for size in shape], [np.eye(size) for size in shape]

    def direction(self, gradient: Array) -> Array:
        """Downhill, with entries of about 1 while the gradients agree."""
        for moment, side in zip(self._moments, (gradient, gradient.T), strict=True):
            moment += (1 - _MEMORY) * (side @ side.T - moment)
        if self._steps % _STEPS_A_BASIS == 0:
            bases = [np.linalg.eigh(moment)[1] for moment in self._moments]
            left, right = ((new.T @ old) ** 2 for new, old in zip(bases, self._bases, strict=True))
            self._square, self._bases = left @ self._square @ right.T, bases
        (left, right), self._steps = self._bases, self._steps + 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * ((left.T @ gradient @ right) ** 2 - self._square)
        deviation = np.sqrt(self._square / (1 - _MEMORY**self._steps)) + 1e-8
        return np.asarray(-left @ (left.T @ self._mean @ right / deviation) @ right.T)
