"""The gusts along a flight, as a Gauss-Markov process whose value at each row is estimated with the vehicle."""

import numpy as np
from scipy import linalg

from qrbp_gym.aliases import Array

# Along x, y and z: first-order stand-ins for Dryden's spectra some tens of metres up. In m, and over the vertical's.
_LENGTHS, _INTENSITIES = np.array([80.0, 80, 20]), np.array([1.5, 1.5, 1])
# m/s. Eddies are carried past a hovering vehicle too.
_LEAST_AIRSPEED = 3.0
_SAMPLES = 2


class Gusts:
    """`history` has a row for each time, in m/s. `intensity` is the standard deviation of its vertical part."""

    def __init__(self, time: Array, airspeed: Array, intensity: float) -> None:
        self.history, self.intensity = np.zeros((len(time), 3)), intensity
        flown = np.diff(time, prepend=-np.inf) * np.maximum(airspeed, _LEAST_AIRSPEED)
        self._decay = np.exp(-flown[:, None] / _LENGTHS)
        self._renewal = _INTENSITIES * np.sqrt(1 - self._decay**2)
        # The same draws each time, so that a fit can be repeated and its rounds converge.
        self._draws = np.random.default_rng(0).standard_normal((3 * len(time), _SAMPLES))

    def innovations(self, history: Array) -> Array:
        """Independent and of unit variance, if `history` is such turbulence."""
        return np.asarray((history - self._decay * np.roll(history, 1, axis=0)) / (self._renewal * self.intensity))

    def pull(self) -> Array:
        """The gradient of half the innovations' squares."""
        scaled = self.innovations(self.history) / (self._renewal * self.intensity)
        return np.asarray(scaled - np.roll(self._decay * scaled, -1, axis=0))

    def posterior(self, slopes: Array) -> "Posterior":
        """`slopes` are those of each row's weighted errors, by its wind."""
        precision, blocks = (self._renewal * self.intensity) ** -2, slopes.transpose(0, 2, 1) @ slopes
        bands = np.zeros((4, len(slopes), 3))
        bands[0] = -precision * self._decay
        bands[3] = precision + np.roll(precision * self._decay**2, -1, axis=0)
        for above in range(3):
            bands[3 - above, :, above:] += np.diagonal(blocks, above, 1, 2)
        return Posterior(linalg.cholesky_banded(bands.reshape(4, -1), check_finite=False), self._draws)


class Posterior:
    """The gusts' normal equations, which are banded: each row is tied only to its neighbours."""

    def __init__(self, root: Array, draws: Array) -> None:
        self._root, self._draws = root, draws

    def solved(self, sides: Array) -> Array:
        """`sides` have a row for each time and a column for each axis, and may be stacked along a third."""
        flat = sides.reshape(self._root.shape[1], -1)
        return np.asarray(linalg.cho_solve_banded((self._root, False), flat, check_finite=False)).reshape(sides.shape)

    def errors(self) -> Array:
        """Draws of how the true gusts may differ from their estimate."""
        drawn = linalg.solve_banded((0, 3), self._root, self._draws, check_finite=False)
        return np.asarray(drawn.T.reshape(_SAMPLES, -1, 3))
