"""Finding a mission by name or path."""

from pathlib import Path

from qrbp_gym.aliases import PathLike
from qrbp_gym.files.catalogue import Catalogue
from qrbp_gym.planning.mission import Mission

SCENARIOS = Catalogue("scenario", Mission, Path(__file__).parent)


def load_mission(scenario: Mission | PathLike) -> Mission:
    """The mission with this registered name, or in this TOML file.

    Examples:
        >>> qrbp_gym.load_mission("hover-to-forward").goal.forward_speed
        12.86
    """
    return SCENARIOS.find(scenario)


def register_scenario(mission: Mission | PathLike) -> None:
    """Make a mission available under its `name`, in this process.

    Examples:
        >>> qrbp_gym.register_scenario(qrbp_gym.load_mission("hover").replace(name="long-hover", duration=9))
        >>> qrbp_gym.plan_mission("long-hover").duration
        9.0
    """
    SCENARIOS.add(mission)
