"""Running the bridge for whichever autopilot comes, until the user stops it."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.lockstep import Bridge
from qrbp_gym.sitl.bridge.logbook import Logbook, saver

if TYPE_CHECKING:
    from qrbp_gym.sitl.bridge.live import LiveView

QUIET_SECONDS = 3.0

# Seconds. After a longer pause it goes on from there, and does not race.
_CATCHES_UP = 0.1


def run(
    kind: type[Bridge],
    aircraft: Aircraft,
    host: str,
    port: int,
    log: Path | None,
    tell: Callable[[str], None],
    view: "LiveView | None",
    stopped: Callable[[], bool],
    speedup: float = math.inf,
) -> dict[str, Any]:
    """At most `speedup` times as fast as real time. Returns what was counted."""
    logbook = Logbook(aircraft, kind.AUTOPILOT, (lambda log: None) if log is None else saver(log, tell))
    if log is not None or view is not None:
        aircraft.ticked = logbook.note
    with contextlib.closing(kind(aircraft, host, port, tell)) as bridge:
        place = "{}:{}".format(*bridge.address)
        tell(f"Listening on {place}, as {aircraft.vehicle.name} in {aircraft.conditions.name} air. Ctrl-C stops.")
        quiet = wrecked = False
        flown = due = 0.0
        try:
            while not stopped():
                if bridge.serve():
                    quiet = False
                    if aircraft.wrecked > wrecked:
                        tell(f"The vehicle has crashed after {aircraft.time:.1f} s. Restart the autopilot to go on.")
                    wrecked = aircraft.wrecked
                    if speedup < math.inf:
                        due = max(due, time.monotonic() - _CATCHES_UP) + max(aircraft.time - flown, 0) / speedup
                        flown = aircraft.time
                        time.sleep(max(due - time.monotonic(), 0))
                elif not quiet and bridge.silence > QUIET_SECONDS:
                    quiet = True
                    tell(f"No packet from an autopilot for {QUIET_SECONDS:g} s. {_advice(bridge)}")
                if view is not None:
                    view.show(logbook)
        finally:
            logbook.finish()
    if log is not None and not bridge.frames:
        tell("Nothing flew, so there is no log.")
    return {name: getattr(bridge, name) for name in ("frames", "resends", "restarts")} | {"dropped": {**bridge.dropped}}


def _advice(bridge: Bridge) -> str:
    if bridge.frames:
        return "It has ended, or waits for a ground station. Still listening."
    return bridge.HOW_TO_START.format(host=bridge.address[0], port=bridge.address[1])
