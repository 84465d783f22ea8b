"""The layout of an observation."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Self

import casadi as ca
import numpy as np
from gymnasium.spaces import Box

from qrbp_gym.aliases import Expr

LOOK_AHEAD_TIMES = (0.25, 0.5, 1.0)
NEAREST_OBSTACLES = 3
LARGEST_VALUE = 1e6


@dataclass(frozen=True)
class Observation:
    """docs/environments.md gives each part's unit and frame."""

    position: Expr
    velocity: Expr
    attitude: Expr
    body_rates: Expr
    specific_force: Expr
    rotor_speeds: Expr
    position_error: Expr
    velocity_error: Expr
    reference_acceleration: Expr
    reference_attitude: Expr
    reference_thrust: Expr
    feedforward: Expr
    look_ahead: Expr
    progress: Expr
    obstacles: Expr

    @classmethod
    def split(cls, flat: Expr) -> Self:
        return cls(**{name: flat[span] for name, span in OBSERVATION_SLICES.items()})

    def flat(self) -> Expr:
        return ca.vertcat(*(getattr(self, name) for name in OBSERVATION_SLICES))


def slices_of(sizes: Mapping[str, int]) -> Mapping[str, slice]:
    ends = itertools.accumulate(sizes.values())
    return MappingProxyType({name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)})


_SIZES = dict.fromkeys((part.name for part in fields(Observation)), 3) | {
    "attitude": 4,
    "rotor_speeds": 4,
    "reference_attitude": 4,
    "reference_thrust": 1,
    "look_ahead": 3 * len(LOOK_AHEAD_TIMES),
    "progress": 1,
    "obstacles": 3 * NEAREST_OBSTACLES,
}
OBSERVATION_SIZE = sum(_SIZES.values())
OBSERVATION_SLICES = slices_of(_SIZES)
"""Where each named part lies in the full observation, as in `observation[OBSERVATION_SLICES["position_error"]]`."""


def observation_space() -> Box:
    high = np.full(OBSERVATION_SIZE, LARGEST_VALUE, dtype=np.float32)
    for name in ("attitude", "reference_attitude", "rotor_speeds", "progress"):
        high[OBSERVATION_SLICES[name]] = 1
    low = -high
    low[OBSERVATION_SLICES["progress"]] = 0
    return Box(low, high, dtype=np.float32)


def action_space() -> Box:
    return Box(-1, 1, (4,), dtype=np.float32)
