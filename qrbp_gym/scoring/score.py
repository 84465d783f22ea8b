"""How one policy did on one mission, with confidence intervals."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import unknown_name
from qrbp_gym.scoring.failures.causes import Failure, worst_first
from qrbp_gym.scoring.flight_log import FlightLog

METRICS = (
    "max_position_error",
    "rms_position_error",
    "max_velocity_error",
    "rms_velocity_error",
    "min_clearance",
    "saturated_time",
    "energy",
    "episode_return",
    "electrical_energy",
    "peak_electrical_power",
    "peak_body_rate",
)
_MORE_IS_BETTER = ("min_clearance", "episode_return")
_NORMAL_QUANTILE = 1.959964

# The largest position and velocity errors that the paper reports, with its optimal feedforward.
PAPER_ERRORS = {("hover-to-forward", "feedforward"): (0.11, 0.15), ("forward-to-hover", "feedforward"): (2.8, 1.8)}


def _unknown() -> Array:
    return np.full(1, np.nan)


@dataclass(frozen=True, eq=False)
class Score:
    """How one policy did on one mission. Each array has one entry an episode; episode i was seeded `seed + i`.

    Attributes:
        duration: The plan's, in s; with several references, their mean.
        outcomes: Each episode's, from `OUTCOMES`.
        max_position_error: In m, as is `rms_position_error`.
        max_velocity_error: In m/s, as is `rms_velocity_error`.
        min_clearance: From the vehicle's edge to the nearest obstacle, in m. Infinite where there is none.
        saturated_time: Seconds with a rotor commanded to either end of its range.
        energy: The shafts' work, in J.
        electrical_energy: What the supply gives, in J. NaN for a vehicle without its motors' electrical keys, and on
            the `paper` plant.
        peak_electrical_power: The same, in W over one step.
        peak_body_rate: In rad/s.
        episode_return: The reward, up to the first failure.
        logs: A `FlightLog` for each of the first episodes.
        failures: A `Failure` for each episode that did not succeed, by seed.
        failures_share: In words, the drawn conditions that differ clearly between the failures and the successes.

    Examples:
        >>> score = qrbp_gym.evaluate("feedforward", "hover")
        >>> score.success_rate, [round(end, 2) for end in score.interval("success_rate")]
        (1.0, [0.21, 1.0])
    """

    policy: str
    scenario: str
    vehicle: str
    plant: str
    conditions: str
    seed: int
    duration: float
    outcomes: tuple[str, ...]
    max_position_error: Array
    rms_position_error: Array
    max_velocity_error: Array
    rms_velocity_error: Array
    min_clearance: Array
    saturated_time: Array
    energy: Array
    episode_return: Array
    logs: tuple[FlightLog, ...] = field(repr=False)
    electrical_energy: Array = field(default_factory=_unknown)
    peak_electrical_power: Array = field(default_factory=_unknown)
    peak_body_rate: Array = field(default_factory=_unknown)
    failures: tuple[Failure, ...] = field(default=(), repr=False)
    failures_share: tuple[str, ...] = ()

    @property
    def success_rate(self) -> float:
        """The share of episodes whose outcome is `"success"`."""
        return self.outcomes.count("success") / len(self.outcomes)

    def interval(self, name: str) -> tuple[float, float]:
        """The 95% confidence interval of `"success_rate"` (Wilson's), or of a metric's mean (Student's).

        One episode gives a mean no interval: both ends are NaN.
        """
        count = len(self.outcomes)
        if name == "success_rate":
            rate, spread = self.success_rate, _NORMAL_QUANTILE**2 / count
            half = math.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
            low, high = ((rate + spread / 2 + side * half) / (1 + spread) for side in (-1, 1))
            return max(low, 0.0), min(high, 1.0)
        if name not in METRICS:
            raise unknown_name("metric", name, ("success_rate", *METRICS))
        values = getattr(self, name)
        if count == 1 or not np.isfinite(values).all():
            return math.nan, math.nan
        from scipy.special import stdtrit

        half = stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)
        return float(values.mean() - half), float(values.mean() + half)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON, with None where there is no number.

        `outcome` is the most common one, and each metric is its mean over the episodes, the peaks too. `worst` has
        the gravest outcome, and each metric's worst value in any episode.
        """
        outcomes, gravest = Counter(self.outcomes), worst_first(self.failures)[:1]
        worst = {name: (np.min if name in _MORE_IS_BETTER else np.max)(getattr(self, name)) for name in METRICS}
        labels = ("policy", "scenario", "vehicle", "plant", "conditions", "seed", "duration")
        return {
            **{name: getattr(self, name) for name in labels},
            "episodes": len(self.outcomes),
            "outcome": outcomes.most_common(1)[0][0],
            "outcomes": dict(outcomes),
            "success_rate": self.success_rate,
            **{name: _finite(getattr(self, name).mean()) for name in METRICS},
            "intervals": {name: [_finite(end) for end in self.interval(name)] for name in ("success_rate", *METRICS)},
            "worst": {"outcome": gravest[0].outcome if gravest else "success"}
            | {name: _finite(value) for name, value in worst.items()},
            "failures": [
                {key: getattr(each, key) for key in ("seed", "time", "outcome", "cause")} for each in self.failures
            ],
            "failures_share": list(self.failures_share),
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
