"""The autopilots, by name. To add one, give it a folder with a bridge, a pilot and parameters, and name them here."""

from pathlib import Path
from typing import TYPE_CHECKING

from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.sitl.ardupilot import parameters as ardupilot
from qrbp_gym.sitl.ardupilot import versions
from qrbp_gym.sitl.ardupilot.lockstep import ArduPilotBridge
from qrbp_gym.sitl.bridge.lockstep import Bridge
from qrbp_gym.sitl.px4 import parameters as px4
from qrbp_gym.sitl.px4.lockstep import Px4Bridge
from qrbp_gym.sitl.tuning.parameter_file import Tune, parse_tune
from qrbp_gym.vehicle.description import Vehicle

if TYPE_CHECKING:
    from qrbp_gym.sitl.scripted.pilot import Pilot

_BRIDGES: dict[str, type[Bridge]] = {each.AUTOPILOT: each for each in (ArduPilotBridge, Px4Bridge)}


def bridge_of(name: str) -> type[Bridge]:
    if name not in _BRIDGES:
        raise unknown_name("autopilot", name, _BRIDGES)
    return _BRIDGES[name]


def pilot_of(name: str) -> type["Pilot"]:
    """It needs pymavlink."""
    from qrbp_gym.sitl.ardupilot.pilot import ArduPlanePilot
    from qrbp_gym.sitl.px4.pilot import Px4Pilot

    return Px4Pilot if bridge_of(name) is Px4Bridge else ArduPlanePilot


def parameter_file(
    name: str, vehicle: Vehicle, firmware: str | None = None, *, simulated: bool = True, offboard: bool = False
) -> str:
    if bridge_of(name) is Px4Bridge:
        if firmware is not None:
            raise InputError("--firmware is for ArduPlane. PX4's parameters are those of 1.16")
        return px4.parameter_file(vehicle, simulated=simulated, offboard=offboard)
    if offboard:
        raise InputError("--offboard is a mode of PX4's: add --autopilot px4")
    return ardupilot.parameter_file(vehicle, firmware or versions.FLOWN, simulated=simulated)


def tune_for(name: str, vehicle: Vehicle, binary: Path) -> Tune:
    """As it would be written for that binary."""
    firmware = versions.version_of(binary) if bridge_of(name) is ArduPilotBridge else None
    return parse_tune(parameter_file(name, vehicle, firmware), "the parameters")
