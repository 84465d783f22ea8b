"""Telling from a plan's fingerprint which built-in vehicle it was solved for."""

import functools

from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import REFERENCE_FINGERPRINT, Plan
from qrbp_gym.planning.planner import fingerprint, planning_model
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle
from qrbp_gym.vehicle.identity import BUILT_IN


def planned_for(plan: Plan) -> Vehicle | None:
    """None for any other vehicle, and for a user's own path."""
    if plan.fingerprint == REFERENCE_FINGERPRINT:
        return None
    return _solved_for(plan.mission, plan.fingerprint)


@functools.lru_cache(maxsize=64)
def _solved_for(mission: Mission, wanted: str) -> Vehicle | None:
    # The reduced model comes last, as it takes a regression.
    for force_model in ("matched", "paper", "reduced"):
        for vehicle in map(load_vehicle, BUILT_IN):
            model = planning_model(vehicle, DEFAULT_PLANT, force_model)
            if fingerprint(mission, vehicle, model) == wanted:
                return vehicle
    return None
