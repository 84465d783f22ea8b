"""What a policy is told before it flies."""

import functools
import hashlib
from dataclasses import dataclass

from qrbp_gym.planning.plan import SERIES, Plan
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import Plant, build_model


@dataclass(frozen=True, eq=False)
class Briefing:
    """The nominal vehicle, and the plan with one row a step. Two are equal when their content is."""

    plant: Plant
    plan: Plan
    action_mode: str

    @property
    def model(self) -> Model:
        return build_model(self.plant.vehicle, self.plant.name)

    @property
    def steps(self) -> int:
        return len(self.plan.time) - 1

    @functools.cached_property
    def _content(self) -> tuple[object, ...]:
        plant, plan = self.plant, self.plan
        series = hashlib.sha256(b"".join(getattr(plan, name).tobytes() for name in SERIES)).digest()
        return plant.vehicle, plant.name, plant.dt, plan.mission, series, self.action_mode

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Briefing) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)
