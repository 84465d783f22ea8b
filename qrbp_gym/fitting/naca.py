"""What thin-airfoil theory tells of a NACA four-digit section."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.errors import InputError

_MIDPOINTS = (np.arange(2000) + 0.5) * math.pi / 2000


@dataclass(frozen=True)
class NacaSection:
    name: str
    thickness: float
    """Over the chord."""
    zero_lift_angle: float
    moment: float
    """The coefficient about the quarter chord, nose up."""

    @classmethod
    def named(cls, name: str) -> Self | None:
        """From such as "2412" or "NACA 0012". None for what does not look like a NACA name."""
        found = re.fullmatch(r"\s*(?:naca[\s_-]*)?(\d+(?:-\d+)?)\s*", name, re.IGNORECASE)
        if found is None:
            return None
        if not re.fullmatch(r"\d{4}", digits := found[1]):
            raise InputError(f"section: {name!r} is no four-digit NACA name, such as 0012; for another, give its polar")
        camber, crest, thickness = int(digits[0]) / 100, int(digits[1]) / 10, int(digits[2:]) / 100
        if not thickness or (camber and not crest):
            raise InputError(f"section: NACA {digits} has no thickness, or camber with no place for it")
        along = (1 - np.cos(_MIDPOINTS)) / 2
        slope = 2 * camber * (crest - along) / np.where(along < crest, crest, 1 - crest) ** 2
        # Glauert's Fourier coefficients of the camber line.
        mean, first, second = (float(np.mean(slope * np.cos(order * _MIDPOINTS))) for order in range(3))
        return cls(f"NACA {digits}", thickness, mean - first, math.pi / 2 * (second - first))
