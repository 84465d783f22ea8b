"""Finding a mission by name or path."""

import os
from pathlib import Path

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.catalogue import Catalogue
from qrbp_gym.planning.formats.table import is_table
from qrbp_gym.planning.mission import Mission
from qrbp_gym.scenarios.tables import load_table

SCENARIOS = Catalogue("scenario", Mission, Path(__file__).parent)


def load_mission(scenario: Mission | PathLike) -> Mission:
    """The mission with this registered name, or in this file: TOML, or a ground station's.

    Examples:
        >>> qrbp_gym.load_mission("hover-to-forward").goal.forward_speed
        12.86
    """
    if isinstance(scenario, str | os.PathLike) and is_table(scenario):
        if isinstance(found := load_table(scenario), Mission):
            return found
        raise InputError(f"{scenario}: this is a saved plan and not a mission; Plan.load reads it")
    return SCENARIOS.find(scenario)


def register_scenario(mission: Mission | PathLike) -> None:
    """Make a mission available under its `name`, in this process.

    Examples:
        >>> qrbp_gym.register_scenario(qrbp_gym.load_mission("hover").replace(name="long-hover", duration=9))
        >>> qrbp_gym.plan_mission("long-hover").duration
        9.0
    """
    SCENARIOS.add(mission)
