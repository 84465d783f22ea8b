"""Starting PX4's SITL, and commanding it."""

import contextlib
import math
import os
import secrets
import socket
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.errors import InputError
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.px4.lockstep import Px4Bridge
from qrbp_gym.sitl.px4.parameters import AIRFRAME
from qrbp_gym.sitl.px4.sensors import EARTH_RADIUS
from qrbp_gym.sitl.scripted import process
from qrbp_gym.sitl.scripted.pilot import TO_ARM, Pilot
from qrbp_gym.sitl.scripted.route import Route
from qrbp_gym.sitl.scripted.station import FlightEndedError, Item
from qrbp_gym.sitl.tuning.performance import performance_of

# PX4's custom modes, from its px4_custom_mode.h.
_MISSION, _HOLD = (4, 4), (4, 3)

# A parameter that counts flights. It is given a random number, by which the SITL that was started here is known.
_TOKEN = "COM_FLIGHT_UUID"
# A real aircraft's file has these too, and they are of its own board.
_OF_HARDWARE = ("CAL_", "SENS_BOARD_", "SENS_DPRES_OFF", "SYS_AUTO", "SYS_HITL", "TC_")
# Seconds for its estimate to settle, since it takes home from that as it arms.
_TO_SETTLE = 10.0


class Px4Pilot(Pilot):
    TITLE, BRIDGE, EARTH_RADIUS, LOGS, LOG_LINGERS = "PX4", Px4Bridge, EARTH_RADIUS, "log/*/*.ulg", 3.0

    @contextlib.contextmanager
    def launch(self, binary: Path, folder: Path, *, logging: bool) -> Iterator["subprocess.Popen[bytes]"]:
        """Its start-up script finds `px4-rc.*` on PATH, so ours replace its own ports with free ones."""
        scripts = binary.parent.parent / "etc"
        if not (scripts / "init.d-posix/rcS").is_file():
            raise InputError(
                f"{binary}: PX4's start-up scripts are not at {scripts}. "
                "Name the binary where it was built, such as build/px4_sitl_default/bin/px4"
            )
        self._token, instance = secrets.randbelow(2**30), threading.get_native_id()
        # It logs from arming until it is disarmed, or not at all.
        needed = {"MAV_SYS_ID": 1, _TOKEN: self._token, "SDLOG_MODE": 0 if logging else -1, "COM_RC_IN_MODE": 4}
        settings = [
            f"param set {name} {value:.10g}"
            for name, value in (self._tune | needed).items()
            if not name.startswith(_OF_HARDWARE)
        ]
        simulator = f"simulator_mavlink start -t 127.0.0.1 {self.station.bridge.address[1]}"
        (folder / "px4-rc.simulator").write_text("\n".join([*settings, simulator, ""]))
        # Its mission is kept in memory. Faster than real time, a slow disk would look to it like a dead one.
        (folder / "px4-rc.params").write_text("dataman start -r\n")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PX4_")}
        path = f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
        environment = inherited | {"PX4_SYS_AUTOSTART": str(AIRFRAME), "PATH": path}
        with contextlib.ExitStack() as self._held:
            (folder / "px4-rc.mavlink").write_text("".join(self._links()))
            for left in (f"/tmp/px4_lock-{instance}", f"/tmp/px4-sock-{instance}"):  # its own fixed places
                self._held.callback(_remove, Path(left))
            arguments = ["-d", "-i", str(instance), str(scripts)]
            yield self._held.enter_context(process.running(binary, arguments, folder, environment))

    def _links(self) -> Iterator[str]:
        self.station.peer = "127.0.0.1", free_port()
        yield link_line(self.station.peer[1], self.station.port)
        yield f"mavlink stream -u {self.station.peer[1]} -s HEARTBEAT -r 20\n"  # it takes no command for this one

    def _await_position(self) -> None:
        station = self.station
        for number in (mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, mavlink.MAVLINK_MSG_ID_HOME_POSITION):
            station.stream(number, 200_000)
        station.expect(
            "find its position", TO_ARM, lambda: {"GLOBAL_POSITION_INT", "HOME_POSITION"} <= {*station.latest}
        )
        station.wait(_TO_SETTLE)

    def _arm(self) -> None:
        if self.station.unknown_parameters([_TOKEN]) or self.station.parameters[_TOKEN] != self._token:
            raise FlightEndedError("what answers is not the SITL that was started, so it was not armed")
        super()._arm()

    def _mission(self, route: Route) -> list[Item]:
        *items, landing = self._items(route, [], on_wings=False, heading=math.nan)
        vehicle = self.station.bridge.aircraft.vehicle
        if (wings := performance_of(vehicle).wingborne) and route.waypoints and route.waypoints[-1].on_wings:
            # ArduPlane slows to this by itself. PX4 would come back from its cruise, and trade that speed for height.
            approach = site.equivalent(vehicle.air_density) * wings.descent.airspeed
            items.append(Item(mavlink.MAV_CMD_DO_CHANGE_SPEED, (0, approach, -1)))
        return [*items, landing]

    def _take_off(self, altitude: float) -> None:
        station = self.station
        self._set_mode("Hold", *_HOLD)
        self._arm()
        station.wait(1)
        above = station.latest["HOME_POSITION"].altitude / 1000 + altitude
        station.command("take off", mavlink.MAV_CMD_NAV_TAKEOFF, *[math.nan] * 6, above)

    def _start_mission(self) -> None:
        self._set_mode("Mission", *_MISSION)

    def _tells_of_descent(self, message: Any) -> bool:
        landing = mavlink.MAV_LANDED_STATE_LANDING
        return bool(message.get_type() == "EXTENDED_SYS_STATE" and message.landed_state == landing)


def link_line(its_port: int, our_port: int) -> str:
    """A MAVLink link to 127.0.0.1 that streams only what is asked for."""
    return f"mavlink start -x -u {its_port} -o {our_port} -r 4000000 -m custom\n"


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
