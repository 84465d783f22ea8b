"""What is analysed: the cascade flying one plan, on one vehicle and plant."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from qrbp_gym.aliases import Array, PathLike, Progress
from qrbp_gym.analysis.law import BatchedGains
from qrbp_gym.envs.task.keywords import Scenario, find_plan, make_task
from qrbp_gym.envs.task.outcomes import GOAL_DISTANCE, GOAL_SPEED
from qrbp_gym.errors import InputError
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning.mission import Gains
from qrbp_gym.planning.plan import Plan
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.scoring.score import Score
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

_LONGEST_PLAN = 120.0  # s. Every flight of a batch is logged, and the logs must fit in memory.


@dataclass(frozen=True, eq=False)
class Subject:
    plan: Plan
    vehicle: Vehicle
    plant: str
    force_model: str = "matched"

    @property
    def gains(self) -> Gains:
        return self.plan.mission.gains

    @functools.cached_property
    def context(self) -> PolicyContext:
        return make_task(self.plan, vehicle=self.vehicle, plant=self.plant).context

    def fly(self, offsets: Array, gains: Array | None = None) -> Score:
        """A logged flight, undisturbed, for each row of `offsets` (position, then velocity) and of `gains`."""
        count = len(offsets)
        gains = np.tile([self.gains.omega_n, self.gains.zeta], (count, 1)) if gains is None else gains
        return evaluate(
            BatchedGains(self.context, gains),
            self.plan,
            name="feedforward",
            episodes=count,
            logs=count,
            options={"position_offset": offsets[:, :3], "velocity_offset": offsets[:, 3:]},
            vehicle=self.vehicle,
            plant=self.plant,
        )


def find_subject(
    scenario: Scenario,
    vehicle: Vehicle | PathLike,
    plant: str,
    force_model: str,
    progress: Progress,
    **gains: float | None,
) -> Subject:
    """A gain given as None is the mission's own."""
    given = {name: value for name, value in gains.items() if value is not None}
    # These flights are short, and the charge would add a pole that says nothing of the gains.
    vehicle = load_vehicle(vehicle).replace(battery=None)
    plan = find_plan(scenario, vehicle=vehicle, plant=plant, force_model=force_model, progress=progress)
    if plan.duration > _LONGEST_PLAN:
        raise InputError(
            f"{plan.mission.name}: its {plan.duration:g} s are past the analysis's limit of {_LONGEST_PLAN:g} s"
        )
    mission = plan.mission.replace(gains=plan.mission.gains.replace(**given))
    return Subject(replace(plan, mission=mission), vehicle, plant, force_model)


def error_sizes(log: FlightLog) -> Array:
    """Two rows, ‖e‖ and ‖ė‖, up to any crash."""
    return np.asarray(np.linalg.norm([log.position_error, log.velocity_error], axis=2)[:, : flown_rows(log)])


def ends_near_plan(log: FlightLog) -> bool:
    """Whether it ends as near as success asks, whatever obstacle it met on the way."""
    return flown_rows(log) == len(log.time) and bool(np.all(error_sizes(log)[:, -1] <= [GOAL_DISTANCE, GOAL_SPEED]))


def flown_rows(log: FlightLog) -> int:
    """How many rows come before a crash. A wreck lies still to the plan's end, which is no flight."""
    still = (log.position[1:] == log.position[:-1]).all(axis=1) & (log.thrust[1:] == 0)
    return len(log.time) - int(still.sum())
