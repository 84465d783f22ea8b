"""Starting ArduPlane's SITL, and commanding it."""

import contextlib
import subprocess
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from qrbp_gym.sitl.ardupilot.lockstep import ArduPilotBridge
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.scripted import process
from qrbp_gym.sitl.scripted.pilot import TO_ARM, Pilot
from qrbp_gym.sitl.scripted.route import Route
from qrbp_gym.sitl.scripted.station import Item

# What the script needs, whatever the tune.
_SETTINGS = {"Q_GUIDED_MODE": 1.0}
_DEFAULTS = "vehicle.parm"
# SITL would listen for a ground station on each of these, at every address.
_UNUSED_SERIALS = (1, 2, 5, 6, 7, 8)
# It is held back by the lockstep alone.
_SPEEDUP = 100


class ArduPlanePilot(Pilot):
    TITLE, BRIDGE, EARTH_RADIUS, LOGS = "ArduPlane", ArduPilotBridge, 6_378_100.0, "logs/*.BIN"
    # It logs for 15 s after it disarms, and only then writes its last, part-filled block.
    LOG_LINGERS = 20.0

    def launch(
        self, binary: Path, folder: Path, *, logging: bool
    ) -> contextlib.AbstractContextManager["subprocess.Popen[bytes]"]:
        settings, physics = self._tune | _SETTINGS, self.station.bridge.address[1]
        (folder / _DEFAULTS).write_text("".join(f"{name} {value:.9g}\n" for name, value in settings.items()))
        arguments = [
            *("--model", "JSON:127.0.0.1", "--sim-port-out", str(physics), "--speedup", str(_SPEEDUP)),
            *("--home", "{},{},{:.1f},0".format(*site.HOME, self._ground), "--defaults", _DEFAULTS),
            *("--rc-in-port", "0", "--serial0", f"udpclient:127.0.0.1:{self.station.port}"),
            *(word for serial in _UNUSED_SERIALS for word in (f"--serial{serial}", "none")),
        ]
        return process.running(binary, arguments, folder)

    def _await_position(self) -> None:
        def has_position() -> bool:
            report = self.station.latest.get("EKF_STATUS_REPORT")
            return report is not None and bool(report.flags & mavlink.EKF_POS_HORIZ_ABS)

        self.station.expect("find its position", TO_ARM, has_position)

    def _mission(self, route: Route) -> list[Item]:
        """It takes the first item for home."""
        return self._items(route, [self._at(mavlink.MAV_CMD_NAV_WAYPOINT, (0, 0, 0))], on_wings=True, heading=0)

    def _take_off(self, altitude: float) -> None:
        self._set_mode("GUIDED", mavlink.PLANE_MODE_GUIDED)
        self._arm()
        self.station.command("take off", mavlink.MAV_CMD_NAV_TAKEOFF, *[0] * 6, altitude)

    def _start_mission(self) -> None:
        self._set_mode("AUTO", mavlink.PLANE_MODE_AUTO)

    def _tells_of_descent(self, message: Any) -> bool:
        """4.5 tells of it in no other way."""
        return bool(message.get_type() == "STATUSTEXT" and message.text.startswith("Land descend"))
