"""A plan's tables as cubic pieces, so that a long plan fits in a microcontroller's flash."""

import functools
from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array

LARGEST_ERROR = 5e-4
"""In each column's own SI unit: half a millimetre, for a position."""
_SHARE_OF_RANGE, _LEAST_ERROR = 1e-4, 2e-5
_LONGEST_PIECE = 2048


@dataclass(frozen=True, eq=False)
class Spline:
    """Piece k is a cubic in the number of rows since `starts[k]`, with its constant first."""

    starts: Array
    cubics: Array

    def at(self, rows: Array) -> Array:
        """In float32, as the C has it."""
        piece = np.searchsorted(self.starts, rows, side="right") - 1
        return _horner(self.cubics[piece].T, rows - self.starts[piece])


def fit_spline(column: Array, fineness: float = 1.0) -> Spline:
    """Each piece is as long as the tolerance allows. They need not join smoothly, since no law differentiates them."""
    tolerance = fineness * np.clip(_SHARE_OF_RANGE * np.ptp(column), _LEAST_ERROR, LARGEST_ERROR)
    starts, cubics, start = [], [], 0
    while start < len(column):
        rest = column[start : start + _LONGEST_PIECE]
        best, good, bad = np.array([rest[0], 0, 0, 0], dtype=np.float32), 1, len(rest) + 1
        while bad - good > max(1, good // 16):
            count = min(2 * good + 2, len(rest)) if bad > len(rest) else (good + bad) // 2
            cubic = (_projection(count) @ rest[:count]).astype(np.float32)
            # Far from the origin, float32 itself is coarser than the tolerance.
            allowed = max(tolerance, 2 * np.spacing(abs(cubic[0])))
            if np.abs(_horner(cubic, np.arange(count)) - rest[:count]).max() <= allowed:
                best, good = cubic, count
            else:
                bad = count
        starts.append(start)
        cubics.append(best)
        start += good
    return Spline(np.array(starts), np.array(cubics))


@functools.lru_cache(maxsize=_LONGEST_PIECE)
def _projection(count: int) -> Array:
    """From so many values to their least-squares cubic."""
    degree = min(count, 4)
    scaled = np.linalg.pinv(np.vander(np.arange(count) / count, degree, increasing=True))
    return np.pad(scaled / float(count) ** np.arange(degree)[:, None], ((0, 4 - degree), (0, 0)))


def _horner(cubic: Array, offsets: Array) -> Array:
    x = offsets.astype(np.float32)
    return np.asarray(cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3])))
