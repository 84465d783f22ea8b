"""Making a plant's model from its name and a vehicle."""

import functools

from qrbp_gym.errors import unknown_name
from qrbp_gym.plant.high_fidelity import HighFidelity
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.paper import Paper
from qrbp_gym.vehicle.description import Vehicle

DEFAULT_PLANT = "high-fidelity"
PLANTS: dict[str, type[Model]] = {DEFAULT_PLANT: HighFidelity, "paper": Paper}


@functools.lru_cache(maxsize=32)
def build_model(vehicle: Vehicle, plant: str) -> Model:
    if plant not in PLANTS:
        raise unknown_name("plant", plant, PLANTS)
    return PLANTS[plant].of(vehicle)


@functools.lru_cache(maxsize=32)
def flown_model(vehicle: Vehicle, plant: str) -> Model:
    return build_model(vehicle, plant).with_battery(vehicle)
