"""Each failure as a sentence or two: how the flight ended, and what was measured before."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.task import outcomes
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning import shapes
from qrbp_gym.planning.mission import in_mission_axes, solids
from qrbp_gym.plant.parts import ground
from qrbp_gym.scoring.failures.black_box import LastSeconds
from qrbp_gym.scoring.failures.symptoms import Symptoms, along_heading, tilts
from qrbp_gym.scoring.flight_log import FlightLog

_MOST_SYMPTOMS = 3
_WAYS = (("ahead", "behind"), ("to the left", "to the right"), ("above", "below"))
_GRAVEST_FIRST = ("crash", "collision", "lost", "ended", "missed-goal")


@dataclass(frozen=True)
class Failure:
    """One episode that did not succeed. Flown alone on its `seed`, it fails again in the same way.

    Attributes:
        time: Of the first failure, in s.
        outcome: From `OUTCOMES`.
        cause: How it ended, and what was measured in the seconds before. It does not guess.
        log: The flight, if `failure_logs` kept it.

    Examples:
        >>> failure = qrbp_gym.evaluate("feedback", "hover-to-forward").failures[0]
        >>> failure.seed, failure.outcome, failure.cause.startswith("It hit obstacle")
        (0, 'collision', True)
    """

    seed: int
    time: float
    outcome: str
    cause: str
    log: FlightLog | None = field(default=None, repr=False, compare=False)


def worst_first(failures: Iterable[Failure]) -> list[Failure]:
    """By the gravity of the outcome, and then the earliest."""
    return sorted(failures, key=lambda each: (_GRAVEST_FIRST.index(each.outcome), each.time, each.seed))


def failures_of(last: LastSeconds, context: PolicyContext, first_seed: int, delays: Array) -> list[Failure]:
    """`delays` is each member's latency in ms, from a measurement to the motors."""
    if not len(last.members):
        return []
    at, dt, symptoms = last.at, context.plant.dt, Symptoms(last, context)
    seconds, found = np.minimum(last.flown.sum(axis=0) * last.interval, at.step * dt).tolist(), []
    endings = _Endings(last, context, symptoms.headings)
    columns = (each.tolist() for each in (last.members, at.step, at.outcome, delays[last.members]))
    for index, (member, step, outcome, delay, wind, phrases) in enumerate(
        zip(*columns, symptoms.winds(), symptoms.phrases(), strict=True)
    ):
        setting = " and ".join(filter(None, [wind, f"{delay:.0f} ms of delay" if delay else ""]))
        cause = endings.told(outcome, index) + (f", with {setting}." if setting else ".")
        if told := [each for each in phrases if each][:_MOST_SYMPTOMS]:
            cause += f" In the last {seconds[index]:.1f} s, {'; '.join(told)}."
        found.append(Failure(first_seed + member, round(step * dt, 9), outcomes.OUTCOMES[outcome], cause))
    return found


class _Endings:
    def __init__(self, last: LastSeconds, context: PolicyContext, headings: Array) -> None:
        self._at, self._context = last.at, context
        offsets = along_heading(last.at.position - last.at.reference_position, headings)
        self._offsets, self._largest_axes = offsets.tolist(), np.abs(offsets).argmax(axis=1).tolist()
        self._speeds = np.linalg.norm(last.at.velocity, axis=1).tolist()
        self._slips = np.linalg.norm(last.at.velocity - last.at.reference_velocity, axis=1).tolist()
        self._planned_clearance = functools.cache(self._clearance_of_plan)
        self._solids = functools.cache(lambda reference: solids(context.missions[reference]))

    def told(self, outcome: int, index: int) -> str:
        if outcome == outcomes.COLLISION:
            return self._collision(index)
        if outcome == outcomes.CRASH:
            return self._crash(index)
        if outcome == outcomes.MISSED_GOAL:
            return self._missed_goal(index)
        return f"{'It strayed' if outcome == outcomes.LOST else 'Your own ending held'} {self._place(index)}"

    def _place(self, index: int, goal: str = "the reference") -> str:
        offset = self._offsets[index]
        axis = self._largest_axes[index]
        return f"{math.hypot(*offset):.2f} m from {goal} ({abs(offset[axis]):.2f} m {_WAYS[axis][offset[axis] < 0]})"

    def _collision(self, index: int) -> str:
        reference, number = int(self._at.reference_index[index]), self._obstacles_hit[index]
        obstacle, speed = self._context.missions[reference].obstacles[number], self._speeds[index]
        across = f", y = {obstacle.y or 0:g}" if obstacle.shape else ""
        what = f"a {obstacle.shape or 'cylinder'} at x = {obstacle.x:g}{across}, altitude {obstacle.altitude:g} m"
        told = f"It hit obstacle {number + 1} ({what}) at {speed:.1f} m/s, {self._place(index)}"
        if (clearance := self._planned_clearance(reference, number)) < 0:
            return f"{told}, which itself passes {-clearance:.2f} m too near that obstacle"
        return f"{told}, which clears it by {clearance:.2f} m"

    @functools.cached_property
    def _obstacles_hit(self) -> list[int]:
        at, nearest = self._at, np.zeros(len(self._offsets), dtype=int)
        for reference in np.unique(at.reference_index[at.outcome == outcomes.COLLISION]).tolist():
            chosen = at.reference_index == reference
            places = in_mission_axes(self._context.missions[reference], at.position[chosen])
            nearest[chosen] = shapes.distances(self._solids(reference), places[:, None]).argmin(axis=1)
        return list(nearest.tolist())

    def _clearance_of_plan(self, reference: int, number: int) -> float:
        plan = self._context.plans[reference]
        distances = shapes.distances(self._solids(reference)[number], in_mission_axes(plan.mission, plan.position))
        return float(distances.min()) - self._context.plant.vehicle.collision_radius

    def _crash(self, index: int) -> str:
        at = self._at
        speed = max(self._speeds[index], at.touchdown_speed[index])
        if at.position[index, 2] > self._reach:
            rate = math.hypot(*at.body_rates[index])
            return f"The integration blew up at {speed:.3g} m/s and {rate:.3g} rad/s, {self._place(index)}"
        return f"It met the ground at {speed:.1f} m/s and {self._tilts[index]:.0f}° from upright, {self._place(index)}"

    @functools.cached_property
    def _reach(self) -> float:
        return float(ground.reach(self._context.model.body))

    @functools.cached_property
    def _tilts(self) -> Array:
        return tilts(self._at.attitude)

    def _missed_goal(self, index: int) -> str:
        slip, touchdown = self._slips[index], self._at.touchdown_speed[index]
        if math.hypot(*self._offsets[index]) > outcomes.GOAL_DISTANCE:
            return f"It ended {self._place(index, 'the goal')}, where {outcomes.GOAL_DISTANCE:g} m is allowed"
        if slip > outcomes.GOAL_SPEED:
            return f"It ended {slip:.2f} m/s off the goal's velocity, where {outcomes.GOAL_SPEED:g} m/s is allowed"
        if touchdown >= outcomes.GENTLE_TOUCHDOWN:
            return f"It touched down at {touchdown:.2f} m/s, where {outcomes.GENTLE_TOUCHDOWN:g} m/s is allowed"
        return f"It was not on its feet at the end, {self._place(index, 'the goal')}"
