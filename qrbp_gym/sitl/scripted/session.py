"""One run of the user's SITL binary, with a bridge and a ground station, from its start to what it cost."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.sitl.bridge.lockstep import Bridge, Stepped
from qrbp_gym.sitl.scripted import process
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.pilot import Pilot
from qrbp_gym.sitl.scripted.station import FlightEndedError, Station
from qrbp_gym.sitl.tuning.parameter_file import Tune

_LONGEST_SILENCE = 30.0

SomePilot = TypeVar("SomePilot", bound=Pilot)


@dataclass(frozen=True)
class Setup:
    """The autopilot's own log is copied to `own_log`. `stopped` says whether the user has asked for an end."""

    binary: Path
    tune: Tune
    own_log: Path | None = None
    tell: Callable[[str], None] = lambda text: None
    stopped: Callable[[], bool] = lambda: False


@dataclass(frozen=True)
class Session:
    events: FlightEvents
    failure: str | None
    """Why the script stopped short."""
    figures: dict[str, Any]
    own_log: Path | None
    """None too where the autopilot logged nothing."""


def run(
    kind: type[SomePilot],
    setup: Setup,
    aircraft: Stepped,
    script: Callable[[SomePilot], None],
    watch: Callable[[], None] = lambda: None,
) -> Session:
    """`watch` is called all through the `script`, and either may raise `FlightEndedError`."""
    failure = None
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qrbp-sitl-")))
        bridge = stack.enter_context(contextlib.closing(kind.BRIDGE(aircraft, "127.0.0.1", 0, lambda text: None)))
        station = stack.enter_context(contextlib.closing(Station(bridge)))
        pilot, began, spent = kind(station, setup.tune, setup.tell), time.monotonic(), os.times()
        with pilot.launch(setup.binary, folder, logging=setup.own_log is not None) as autopilot:

            def check() -> None:
                if setup.stopped():
                    raise FlightEndedError("it was stopped")
                if bridge.restarts:
                    raise FlightEndedError("the autopilot started afresh")
                if autopilot.poll() is not None:
                    raise FlightEndedError(f"the autopilot ended, with code {autopilot.returncode}")
                if bridge.silence > _LONGEST_SILENCE and not bridge.serve():
                    raise FlightEndedError(f"the autopilot sent nothing for {_LONGEST_SILENCE:g} s")

            station.checks = [check, watch]
            try:
                script(pilot)
                if setup.own_log is not None:
                    station.checks = [check]
                    station.wait(kind.LOG_LINGERS)
            except FlightEndedError as error:
                failure = str(error)
        costs = _costs(bridge, time.monotonic() - began, spent, os.times())
        events = pilot.events
        if failure is not None and not setup.stopped() and events.take_off is None and not aircraft.wrecked:
            raise InputError(f"{setup.binary} never flew: {failure}.{_last_words(folder, events)}")
        kept = setup.own_log and _keep_newest(sorted(folder.glob(kind.LOGS)), setup.own_log)
    return Session(events, failure, {"unknown_parameters": events.unknown_parameters} | costs, kept)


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


def _keep_newest(logs: list[Path], target: Path) -> Path | None:
    if not logs:
        return None
    with logs[-1].open("rb") as source, atomic_file(target) as stream:
        shutil.copyfileobj(source, stream)
    return target
