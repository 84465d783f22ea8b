"""The bound ‖ΔF_A‖ ≤ α0 + α1 ‖ė‖, fitted by the paper's method and tested on flights that it has not seen."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qrbp_gym.aliases import Array, Progress
from qrbp_gym.analysis.subject import Subject, ends_near_plan, error_sizes
from qrbp_gym.envs.task.keywords import find_plan
from qrbp_gym.envs.task.outcomes import GOAL_DISTANCE, GOAL_SPEED
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.mission import Mission
from qrbp_gym.scoring.flight_log import FlightLog

_UPPER_QUANTILE = 0.995  # of a two-sided 99% interval
# A mission's variants fly at these multiples of its speeds. The first two join the fit.
_FITTED_SPEEDS, _UNSEEN_SPEEDS = (0.85, 1.15), (0.92, 1.08)
_OMEGA_SPREAD, _ZETA_SPREAD = 1.5, 1.3


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A statistical bound on the feedforward's error in the planned air. It is an estimate, and no guarantee.

    `alpha1` (N s/m) is the least-squares slope of ‖ΔF_A‖ on ‖ė‖, and `intercept` (N) that line's. `alpha0` (N)
    is the top of its 99% prediction interval. `fitted` and `unseen` hold an array for each flight, with a
    row (‖ė‖, ‖ΔF_A‖) for each step. `missions` counts the plans that they flew, and `strayed` the flights that
    crashed or ended over 1 m or 1.5 m/s from their plan. Those are kept, up to any crash.
    """

    alpha0: float
    alpha1: float
    intercept: float
    missions: int
    strayed: int
    fitted: tuple[Array, ...] = field(repr=False)
    unseen: tuple[Array, ...] = field(repr=False)

    @property
    def coverage(self) -> float:
        """The share of the unseen flights' samples that lie under the bound."""
        return self._share_under(self.unseen, self.alpha0)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. `quantile_alpha0` assumes no normal scatter: 99.5% of the fit lies under it."""
        quantile = float(np.quantile(self._excess(self.fitted), _UPPER_QUANTILE))
        each = [self._share_under([flight], self.alpha0) for flight in self.unseen]
        return {
            "alpha0": self.alpha0,
            "alpha1": self.alpha1,
            "missions": self.missions,
            "strayed": self.strayed,
            "fitted_flights": len(self.fitted),
            "fitted_samples": sum(map(len, self.fitted)),
            "fitted_coverage": self._share_under(self.fitted, self.alpha0),
            "unseen_flights": len(self.unseen),
            "unseen_samples": sum(map(len, self.unseen)),
            "coverage": self.coverage,
            "flights_wholly_covered": each.count(1.0),
            "worst_flight_coverage": min(each),
            "quantile_alpha0": quantile,
            "quantile_coverage": self._share_under(self.unseen, quantile),
        }

    def _excess(self, flights: Sequence[Array]) -> Array:
        return np.asarray(np.vstack(flights) @ [-self.alpha1, 1])

    def _share_under(self, flights: Sequence[Array], alpha0: float) -> float:
        return float(np.mean(self._excess(flights) <= alpha0))


def fit_line(samples: Array) -> tuple[float, float, float]:
    """α0, α1 and the line's intercept. The premise allows no negative slope, so a falling line is made level."""
    speed, force = samples.T
    count, centred = len(speed), speed - speed.mean()
    slope = max(centred @ force / (centred @ centred), 0)
    intercept = force.mean() - slope * speed.mean()
    scatter = np.linalg.norm(force - intercept - slope * speed) / np.sqrt(count - 2)
    # The interval widens away from the mean. Its widest keeps the straight bound above it everywhere.
    widening = np.sqrt(1 + 1 / count + (centred**2).max() / (centred @ centred))
    alpha0 = intercept + stdtrit(count - 2, _UPPER_QUANTILE) * scatter * widening
    return float(max(alpha0, 0)), float(slope), float(intercept)


def fit_uncertainty(subjects: Sequence[Subject], flights: int, seed: int, progress: Progress) -> Uncertainty:
    """Each plan is flown `flights` times, at random gains about its own and from random starts."""
    random = np.random.default_rng(seed)
    fitted: list[Array] = []
    unseen: list[Array] = []
    missions, strayed, speeds = 0, 0, (1.0, *_FITTED_SPEEDS, *_UNSEEN_SPEEDS)
    for index, subject in enumerate(subjects):
        for part, speed in enumerate(speeds):
            progress("Flying many missions at many gains", index * len(speeds) + part, len(subjects) * len(speeds))
            flown = subject if speed == 1 else _variant(subject, speed)
            if flown is None:
                continue
            missions += 1
            # The mission itself is flown for both sets, each time with other gains and starts.
            sets = [fitted, unseen] if speed == 1 else [fitted if speed in _FITTED_SPEEDS else unseen]
            for number, log in enumerate(_random_flights(flown, flights * len(sets), random)):
                sets[number // flights].append(_samples(log))
                strayed += not ends_near_plan(log)
    return Uncertainty(*fit_line(np.vstack(fitted)), missions, strayed, tuple(fitted), tuple(unseen))


def _variant(subject: Subject, speed: float) -> Subject | None:
    """The same manoeuvre at another speed and in open air, if it has one that can be planned."""
    mission = subject.plan.mission
    ends = {name: end for name, end in (("start", mission.start), ("goal", mission.goal)) if end is not None}
    if mission.round_trip is not None or mission.waypoints or not any(end.forward_speed for end in ends.values()):
        return None
    ends = {name: end.replace(forward_speed=end.forward_speed * speed) for name, end in ends.items()}
    variant: Mission = mission.replace(obstacles=(), **ends)
    with contextlib.suppress(PlanningError):
        return replace(
            subject,
            plan=find_plan(variant, vehicle=subject.vehicle, plant=subject.plant, force_model=subject.force_model),
        )
    return None


def _random_flights(subject: Subject, count: int, random: np.random.Generator) -> tuple[FlightLog, ...]:
    """Starts are off the plan by up to what counts as reaching a goal. On the plan, ė would stay near zero."""
    directions = random.normal(size=(count, 2, 3))
    sizes = random.uniform(size=(count, 2, 1)) * [[GOAL_DISTANCE], [GOAL_SPEED]]
    offsets = sizes * directions / np.linalg.norm(directions, axis=2, keepdims=True)
    if subject.plan.position[0, 2] < 2 * GOAL_DISTANCE + subject.vehicle.frame.tail_length:
        offsets[:, :, 2] = np.abs(offsets[:, :, 2])  # never into the ground
    factors = np.array([_OMEGA_SPREAD, _ZETA_SPREAD]) ** random.uniform(-1, 1, size=(count, 2))
    return subject.fly(offsets.reshape(count, 6), factors * [subject.gains.omega_n, subject.gains.zeta]).logs


def _samples(log: FlightLog) -> Array:
    speeds = error_sizes(log)[1]
    return np.column_stack([speeds, np.linalg.norm(log.feedforward - log.aerodynamic_force, axis=1)[: len(speeds)]])
