"""What a propeller does in oblique flow, foretold from its size and from its thrust and torque at rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.blocks import limits, rounded
from qrbp_gym.fitting.propeller.model import rotor_loads
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Propeller

# Metres. The in-plane force has been measured between these, and its law is not carried further.
_DIAMETERS = (0.15, 0.43)
_EDGEWISE = 0.1


@dataclass(frozen=True)
class Laws:
    """Coefficients are Gill and D'Andrea's: forces over ½ρA(ΩR)², and moments over a further R."""

    edgewise_wake: float
    edgewise_thrust: float
    """Over CT at rest, as are the two moments."""
    edgewise_torque: float
    """Over CQ at rest."""
    rolling_moment: float
    pitching_moment: float
    in_plane_force: tuple[float, float, float]
    """The whole force over μ: a factor, and the powers of the diameter and of CQ at rest."""

    @classmethod
    def fitted(cls, propellers: Sequence[Propeller]) -> Self:
        """Across propellers that were each fitted at incidence. Medians, since the sources fall into two camps."""
        ratios = np.median([[getattr(each, key) for key in OBLIQUE_KEYS] / scales(each) for each in propellers], axis=0)
        sizes = np.log([(math.e, each.diameter, _at_rest(each)[1]) for each in propellers])
        factor, *powers = np.linalg.lstsq(sizes, np.log([_in_plane(each) for each in propellers]))[0]
        wake, thrust, torque, _, rolling, pitching = map(rounded, ratios)
        return cls(
            wake, thrust, torque, rolling, pitching, (rounded(math.exp(factor)), rounded(powers[0]), rounded(powers[1]))
        )

    def applied(self, propeller: Propeller) -> Propeller:
        ratios = (
            self.edgewise_wake,
            self.edgewise_thrust,
            self.edgewise_torque,
            0,
            self.rolling_moment,
            self.pitching_moment,
        )
        values = np.clip(ratios * scales(propeller), *limits(Propeller, OBLIQUE_KEYS))
        propeller = propeller.replace(**dict(zip(OBLIQUE_KEYS, map(rounded, values), strict=True)))
        factor, by_size, by_torque = self.in_plane_force
        whole = factor * np.clip(propeller.diameter, *_DIAMETERS) ** by_size * _at_rest(propeller)[1] ** by_torque
        return propeller.replace(in_plane_force=rounded(np.clip(whole - _in_plane(propeller), 0, 0.5)))


LAWS = Laws(0.2, 2.073, 2.445, 0.788, 0.01736, (0.8947, -0.5967, 0.8078))
"""`Laws.fitted` on Gill and D'Andrea's 13 propellers. benchmarks/validate.py remakes it."""


def scales(propeller: Propeller) -> Array:
    """The coefficient at rest that each of `OBLIQUE_KEYS` grows with."""
    thrust, torque = _at_rest(propeller)
    return np.array([1, thrust, torque, torque, thrust, thrust])


def _at_rest(propeller: Propeller) -> Array:
    return np.asarray(rotor_loads(propeller, 0)[0, :2] * 8 / np.array([math.pi**3, math.pi**4]))


def _in_plane(propeller: Propeller) -> float:
    return float(rotor_loads(propeller, math.pi * _EDGEWISE, math.pi / 2)[0, 2] * 8 / math.pi**3 / _EDGEWISE)
