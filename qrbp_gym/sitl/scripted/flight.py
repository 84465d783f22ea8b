"""One scripted flight: the bridge, the user's SITL binary and the pilot, from start to score."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.lockstep import Bridge
from qrbp_gym.sitl.bridge.logbook import Logbook
from qrbp_gym.sitl.scripted import circuit, pilot, process
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.score import score
from qrbp_gym.sitl.scripted.station import FlightEndedError, Station
from qrbp_gym.sitl.tuning.parameter_file import Tune

if TYPE_CHECKING:
    from qrbp_gym.sitl.bridge.live import LiveView

_LONGEST_SILENCE = 15.0
# ArduPilot logs for 15 s after it disarms, and only then writes its last, part-filled block.
_LOG_LINGERS = 20.0


@dataclass(frozen=True, eq=False)
class SitlResult:
    log: FlightLog
    events: FlightEvents
    summary: dict[str, Any]
    bin_log: Path | None
    """None too where the autopilot logged nothing."""


def fly(
    binary: Path,
    aircraft: Aircraft,
    tune: Tune,
    *,
    bin_log: Path | None = None,
    tell: Callable[[str], None] = lambda text: None,
    view: "LiveView | None" = None,
    stopped: Callable[[], bool] = lambda: False,
) -> SitlResult:
    """ArduPilot's own log is copied to `bin_log`."""
    finished: list[FlightLog] = []
    events, failure, logbook = FlightEvents(), None, Logbook(aircraft, finished.append)
    aircraft.ticked = logbook.note
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qrbp-sitl-")))
        bridge = stack.enter_context(contextlib.closing(Bridge(aircraft, "127.0.0.1", 0, lambda text: None)))
        station = stack.enter_context(contextlib.closing(Station(bridge)))
        began, spent = time.monotonic(), os.times()
        with process.running(binary, folder, tune | pilot.SETTINGS, bridge.address[1], station.port) as autopilot:

            def check() -> None:
                if view is not None:
                    view.show(logbook)
                if stopped():
                    raise FlightEndedError("it was stopped")
                if aircraft.wrecked:
                    raise FlightEndedError(f"it crashed after {aircraft.time:.1f} s")
                if finished:
                    raise FlightEndedError("the autopilot started afresh" if bridge.restarts else "its log is full")
                if autopilot.poll() is not None:
                    raise FlightEndedError(f"the autopilot ended, with code {autopilot.returncode}")
                if bridge.silence > _LONGEST_SILENCE and not bridge.serve():
                    raise FlightEndedError(f"the autopilot sent nothing for {_LONGEST_SILENCE:g} s")

            station.check = check
            try:
                pilot.Pilot(station, circuit.waypoints(aircraft.vehicle), events, tell).fly(tune)
                if bin_log is not None:
                    aircraft.ticked, view = lambda: None, None
                    station.wait(_LOG_LINGERS)
            except FlightEndedError as error:
                failure = str(error)
        costs = _costs(bridge, time.monotonic() - began, spent, os.times())
        if failure is not None and not stopped() and events.take_off is None and not aircraft.wrecked:
            raise InputError(f"{binary} never flew: {failure}.{_last_words(folder, events)}")
        kept = bin_log and _keep_newest_log(folder, bin_log)
    log = finished[0] if finished else logbook.log()
    summary: dict[str, Any] = (
        score(log, events, aircraft.vehicle, failure) | {"unknown_parameters": events.unknown_parameters} | costs
    )
    return SitlResult(replace(log, outcome=summary["outcome"]), events, summary, kept)


def _costs(bridge: Bridge, seconds: float, before: os.times_result, after: os.times_result) -> dict[str, Any]:
    """Ours includes the script's MAVLink and the log."""
    user, system, its_user, its_system = (now - then for now, then in zip(after[:4], before, strict=False))
    frames = max(bridge.frames, 1)
    return {
        "frames": bridge.frames,
        "real_time_multiple": bridge.aircraft.time / seconds,
        "processor_time_a_frame": {"bridge": (user + system) / frames, "autopilot": (its_user + its_system) / frames},
    }


def _last_words(folder: Path, events: FlightEvents) -> str:
    printed = (folder / process.OUTPUT).read_text(encoding="utf-8", errors="replace").splitlines()
    lines = [line.strip()[:200] for line in events.said or printed if line.strip()][-3:]
    return f" It last said: {'; '.join(lines)}" if lines else ""


def _keep_newest_log(folder: Path, target: Path) -> Path | None:
    if not (logs := sorted(folder.glob("logs/*.BIN"))):
        return None
    with logs[-1].open("rb") as source, atomic_file(target) as stream:
        shutil.copyfileobj(source, stream)
    return target
