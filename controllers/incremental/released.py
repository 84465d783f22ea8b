"""`incremental` as it was released, for the vehicles of the `-v0` and `-v1` ids."""

import json
from pathlib import Path

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.incremental.loops import Loops, Planned
from qrbp_gym.controllers.incremental.tuning import Tuning, pace, pace_of_motors
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.public import Plant
from qrbp_gym.vehicle.description import Vehicle
from qrbp_gym.vehicle.identity import released_version

# Metres below its resting height at which a reference means "stay on the ground".
_LANDED_DEPTH = 0.05


def is_released(vehicle: Vehicle) -> bool:
    return released_version(vehicle) is not None


def released_tuning(plant: Plant, model: Model) -> Tuning:
    version = released_version(plant.vehicle)
    tuning = Tuning(**json.loads(Path(__file__).with_suffix(".json").read_text())[f"v{version}"])
    return tuning.paced((pace if version else pace_of_motors)(model, plant.dt))


class ReleasedLoops(Loops):
    def _held_back(self, planned: Expr, wanted: Expr) -> Expr:
        return 0

    def _skidding(self, rates: Expr, soon: Planned) -> Expr:
        return rates

    def flying(self, fresh: Expr) -> Expr:
        height = (self._obs.position + self._obs.position_error)[2]
        sunk = height < ground.resting_altitude(self._model.body) - _LANDED_DEPTH
        return ca.logic_or(self._estimate.airborne, ca.logic_not(sunk))
