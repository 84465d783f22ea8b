"""How far from the plan's first state an episode starts."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import casadi as ca
import numpy as np
import pydantic

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.document import Section, checked
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY, Airframe
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.symbolic import TINY

START_DRAWS = 12
_MOST = {"position": 1000.0, "velocity": 150.0, "attitude": math.pi + 1e-3, "body_rates": 50.0}
_FORMS = "should be a radius, one [low, high] for all three axes, three half-widths, or three [low, high]"


def _as_spread(value: Any, info: pydantic.ValidationInfo) -> Any:
    try:
        ends = np.array(value)
    except ValueError:
        raise ValueError(_FORMS) from None
    if ends.dtype.kind not in "fi" or ends.shape not in ((), (2,), (3,), (3, 2)):
        raise ValueError(_FORMS)
    if not np.all(np.abs(ends) <= (most := _MOST[str(info.field_name)])):
        raise ValueError(f"should be finite, and within ±{most:.4g}")
    pairs = np.broadcast_to(np.stack([-ends, ends], axis=-1) if ends.shape in ((), (3,)) else ends, (3, 2))
    if np.any(pairs[:, 0] > pairs[:, 1]):
        raise ValueError("a radius or half-width should be at least 0, and a low end should come first")
    return pairs.astype(float).tolist() if ends.ndim else float(ends)


Spread = Annotated[float | tuple[tuple[float, float], ...], pydantic.BeforeValidator(_as_spread)]


class Starts(Section):
    """Offsets, uniform in a ball or a box: along the mission's axes for the first two, and the body's for the rest."""

    position: Spread = 0.0
    velocity: Spread = 0.0
    attitude: Spread = 0.0
    body_rates: Spread = 0.0

    @classmethod
    def find(cls, wanted: "str | Mapping[str, Any] | Starts", scattered: Self) -> Self:
        if isinstance(wanted, Mapping | cls):
            return checked(cls, wanted, "starts")
        if not isinstance(wanted, str):
            raise InputError(f'starts should be "trim", "scattered" or a dict of ranges, not {type(wanted).__name__}')
        named = {"trim": cls(), "scattered": scattered}
        if wanted not in named:
            raise unknown_name("starts", wanted, named)
        return named[wanted]

    def row(self) -> Array:
        """For each part: the ball's radius, then the box's low and high corners."""
        parts = [[each, *[0] * 6] if isinstance(each, float) else [0, *np.transpose(each).ravel()] for _, each in self]
        return np.ravel(parts)


def scattered(body: Airframe, start: Expr, row: Expr, drawn: Expr, to_world: Expr) -> Expr:
    """On the ground it is only moved along it, and from the air it is never moved into it."""
    position, velocity, turn, rates = map(_offset, ca.vertsplit(row, 7), ca.vertsplit(drawn, 3))
    airborne = start[2] > ground.reach(body)
    rise = airborne * ca.fmax(position[2], ground.reach(body) - start[2])
    angle = ca.sqrt(ca.sumsqr(turn) + TINY)
    turned = rotations.product(start[ATTITUDE], ca.vertcat(ca.cos(angle / 2), ca.sin(angle / 2) / angle * turn))
    return ca.vertcat(
        start[POSITION] + to_world @ ca.vertcat(position[:2], rise),
        start[VELOCITY] + airborne * to_world @ velocity,
        ca.if_else(airborne * ca.sumsqr(turn) > 0, turned, start[ATTITUDE]),
        start[BODY_RATES] + airborne * rates,
        start[RIGID_BODY_SIZE:],
    )


def _offset(spread: Expr, drawn: Expr) -> Expr:
    radius, low, high = ca.vertsplit(spread, [0, 1, 4, 7])
    height, angle = 2 * drawn[0] - 1, 2 * math.pi * drawn[1]
    direction = ca.vertcat(ca.sqrt(1 - height**2) * ca.vertcat(ca.cos(angle), ca.sin(angle)), height)
    return radius * ca.exp(ca.log(drawn[2]) / 3) * direction + low + (high - low) * drawn
