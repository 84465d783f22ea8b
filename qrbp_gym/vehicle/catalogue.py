"""Finding a vehicle by name or path."""

from pathlib import Path

from qrbp_gym.aliases import PathLike
from qrbp_gym.files.catalogue import Catalogue
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.vehicle.description import Vehicle

VEHICLES = Catalogue("vehicle", Vehicle, Path(__file__).parent)


def load_vehicle(vehicle: Vehicle | PathLike = DEFAULT_VEHICLE) -> Vehicle:
    """The vehicle with this registered name, or in this TOML file.

    Examples:
        >>> qrbp_gym.load_vehicle("mini-2-v2").mass
        2.0
    """
    return VEHICLES.find(vehicle)


def register_vehicle(vehicle: Vehicle | PathLike) -> None:
    """Make a vehicle available under its `name`, in this process.

    Examples:
        >>> qrbp_gym.register_vehicle(qrbp_gym.load_vehicle().replace(name="laden", mass=10))
        >>> qrbp_gym.load_vehicle("laden").mass
        10.0
    """
    VEHICLES.add(vehicle)
