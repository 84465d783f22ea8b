"""Which unknowns the flights tell, and which they move. Covariances and moves are in units of each one's doubt."""

import numpy as np

from qrbp_gym.aliases import Array

# A key is left alone if the flights take less than this share off its doubt.
_LEARNED = 0.3
# A key keeps its start unless the flights move it by more standard deviations than this.
_SIGNIFICANT = 1.0


def _given(covariance: Array, moves: Array, place: int) -> tuple[Array, Array]:
    """Both, once that unknown is held at its start."""
    along = covariance[:, place] / covariance[place, place]
    return covariance - np.outer(along, covariance[place]), moves - along * moves[place]


def untold(covariance: Array, moves: Array, asked: Array) -> Array:
    """One at a time, since of two keys that only act together, either can stand for both."""
    found = np.zeros(len(moves), dtype=bool)
    while (doubts := np.diag(covariance) * (asked & ~found)).max(initial=0) > (1 - _LEARNED) ** 2:
        found[place := int(doubts.argmax())] = True
        covariance, moves = _given(covariance, moves, place)
    return found


def unmoved(covariance: Array, moves: Array, asked: Array) -> tuple[Array, Array]:
    """Those that may as well stay at their start, the least moved first; and the others' moves if they do."""
    found = np.zeros(len(moves), dtype=bool)
    while (open_ := np.flatnonzero(asked & ~found)).size:
        sizes = moves[open_] ** 2 / np.maximum(np.diag(covariance)[open_], 1e-18)
        if sizes.min() > _SIGNIFICANT**2:
            break
        found[place := int(open_[sizes.argmin()])] = True
        covariance, moves = _given(covariance, moves, place)
    return found, moves
