"""One scripted flight, from its start to its score."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.logbook import Logbook
from qrbp_gym.sitl.scripted import session
from qrbp_gym.sitl.scripted.events import FlightEvents
from qrbp_gym.sitl.scripted.pilot import Pilot
from qrbp_gym.sitl.scripted.route import LONGEST, Route
from qrbp_gym.sitl.scripted.score import score
from qrbp_gym.sitl.scripted.station import FlightEndedError

if TYPE_CHECKING:
    from qrbp_gym.sitl.bridge.live import LiveView


@dataclass(frozen=True, eq=False)
class SitlResult:
    log: FlightLog
    events: FlightEvents
    summary: dict[str, Any]
    own_log: Path | None


def fly(
    kind: type[Pilot], setup: session.Setup, aircraft: Aircraft, route: Route, view: "LiveView | None" = None
) -> SitlResult:
    finished: list[FlightLog] = []
    logbook = Logbook(aircraft, kind.BRIDGE.AUTOPILOT, finished.append, 1.1 * LONGEST)
    aircraft.ticked = logbook.note

    def script(pilot: Pilot) -> None:
        pilot.fly(route)
        aircraft.ticked = lambda: None

    def watch() -> None:
        if view is not None:
            view.show(logbook)
        if aircraft.wrecked:
            raise FlightEndedError(f"it crashed after {aircraft.time:.1f} s")
        if finished:
            raise FlightEndedError("its log is full")

    ran = session.run(kind, setup, aircraft, script, watch)
    log = finished[0] if finished else logbook.log()
    summary = score(log, ran.events, aircraft.vehicle, route, ran.failure) | ran.figures
    return SitlResult(replace(log, outcome=summary["outcome"]), ran.events, summary, ran.own_log)
