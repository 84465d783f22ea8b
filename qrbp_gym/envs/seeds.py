"""From Gymnasium's seeds to the kernel's."""

import hashlib
from collections.abc import Sequence

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError

# A float64 holds such a seed exactly.
SEEDS = 2**52


def seed_array(seed: int | Sequence[int | None] | None, count: int) -> Array:
    """One seed a vehicle, with -1 for none. A single number `s` gives s, s + 1, and so on."""
    if seed is None:
        return np.full(count, -1)
    if isinstance(seed, int | np.integer):
        if 0 <= seed < SEEDS - count:
            return int(seed) + np.arange(count)
        seed = [int(seed) + index for index in range(count)]
    if not isinstance(seed, Sequence | np.ndarray) or len(seed) != count:
        raise InputError(f"seed should be a whole number, or a list of {count}")
    return np.array([_folded(each) for each in seed])


def _folded(seed: int | None) -> int:
    if seed is None:
        return -1
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed should be a whole number from 0, not {seed!r}")
    return int(seed) if seed < SEEDS else int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()) % SEEDS
