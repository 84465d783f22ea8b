"""Finding a mission by name or path."""

from pathlib import Path

from qrbp_gym.aliases import PathLike
from qrbp_gym.files.catalogue import Catalogue
from qrbp_gym.planning.mission import Mission

SCENARIOS = Catalogue("scenario", Mission, Path(__file__).parent)


def load_mission(scenario: Mission | PathLike) -> Mission:
    """The mission with this registered name, or in this TOML file."""
    return SCENARIOS.find(scenario)


def register_scenario(mission: Mission | PathLike) -> None:
    """Make a mission available under its `name`, in this process."""
    SCENARIOS.add(mission)
