"""Several plans end to end, so that whatever works along one plan works along them all."""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import REFERENCE_FINGERPRINT, SERIES, Plan, digest

# Seconds past each plan's end: as far as any policy looks ahead, and that for which its trend goes on.
_RUN_OUT, _TREND = 1.3, 0.08
_RUN_IN = 3  # rows
_MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False)
class Spliced(Plan):
    """Rows between the plans carry each one on, so that no rate or look ahead reaches into its neighbour."""

    missions: tuple[Mission, ...]
    firsts: Array
    steps: Array
    """Each plan's first row, and its number of steps."""

    def __post_init__(self) -> None:
        """Its plans were checked each."""

    @classmethod
    def of(cls, name: str, plans: Sequence[Plan], dt: float) -> Self:
        """The plans have one row a step. The policies' gains are the first one's."""
        steps, after = np.array([len(plan.time) - 1 for plan in plans]), math.ceil(_RUN_OUT / dt)
        ends = np.cumsum(steps + 1 + _RUN_IN + after)
        if ends[-1] > _MOST_ROWS:
            raise InputError(f"references: {ends[-1]:,} steps in all is past the limit of {_MOST_ROWS:,}; raise dt")
        firsts, series = ends - after - steps - 1, {}
        owner = np.repeat(np.arange(len(plans)), np.diff(ends, prepend=0))
        step = np.arange(ends[-1]) - firsts[owner]
        last, base = steps[owner], (np.cumsum(steps + 1) - steps - 1)[owner]
        edge = np.clip(step, 0, last)
        mirror = np.clip(edge - np.minimum(step - edge, max(round(_TREND / dt), 2)), 0, last)
        for part in SERIES:
            rows = np.concatenate([getattr(plan, part) for plan in plans])
            series[part] = 2 * rows[base + edge] - rows[base + mirror]
            if part in ("position", "velocity"):
                series[part] = rows[base + edge]
        series["position"] += ((step - edge) * dt)[:, None] * series["velocity"]
        whole, missions = plans[0].mission.replace(name=name), tuple(plan.mission for plan in plans)
        time = np.arange(ends[-1]) * dt
        content = hashlib.sha256("".join([name, *map(digest, plans)]).encode()).hexdigest()
        return cls(whole, content, time, **series, missions=missions, firsts=firsts, steps=steps)

    @property
    def owners(self) -> Array:
        """Which plan each row belongs to."""
        return np.searchsorted(self.firsts - _RUN_IN, np.arange(len(self.time)), side="right") - 1

    @functools.cached_property
    def attitude(self) -> Array:
        return super().attitude

    @functools.cached_property
    def body_rates(self) -> Array:
        return super().body_rates

    @functools.cached_property
    def plans(self) -> tuple[Plan, ...]:
        """They share this one's memory."""
        return tuple(
            Plan(
                mission,
                REFERENCE_FINGERPRINT,
                self.time[: steps + 1],
                **{part: getattr(self, part)[first : first + steps + 1] for part in SERIES},
            )
            for mission, first, steps in zip(self.missions, self.firsts, self.steps, strict=True)
        )

    def __deepcopy__(self, memo: object) -> Self:
        return self
