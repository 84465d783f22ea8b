"""The flight log of a vehicle that an autopilot flies."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.task.outcomes import CRASH, FLYING, OUTCOMES
from qrbp_gym.planning.mission import Mission, Start
from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.sitl.bridge.aircraft import TICK, TRUTH, Aircraft

MAX_DURATION = 1200.0
OPEN_FIELD = Mission(name="sitl", duration=MAX_DURATION, start=Start(altitude=0, forward_speed=0, climb_rate=0))
"""Stands for the mission, which only the autopilot knows."""

_ENDS = list(itertools.accumulate(TRUTH.values(), initial=1))


class Logbook:
    """A row each tick. A restart begins a new log, and so does a full one; `finished` then gets the old."""

    def __init__(
        self,
        aircraft: Aircraft,
        autopilot: str,
        finished: Callable[[FlightLog], None] = lambda log: None,
        seconds: float = MAX_DURATION,
    ) -> None:
        self._aircraft, self._autopilot, self._finished = aircraft, autopilot, finished
        self._table, self.rows, self._wrecked = np.empty((round(seconds / TICK), _ENDS[-1])), 0, False
        self.note()

    def note(self) -> None:
        aircraft = self._aircraft
        if self.rows == len(self._table) or (self.rows and not aircraft.time):
            self.finish()
        row = self._table[self.rows]
        row[0], row[1:], self._wrecked = aircraft.time, aircraft.truth(), aircraft.wrecked
        self.rows += 1

    def finish(self) -> None:
        if self.rows > 1:
            self._finished(self.log())
        self.rows = 0

    def log(self, stride: int = 1) -> FlightLog:
        """The autopilot's targets are not known here, so the reference is the flight itself."""
        table = self._table[np.append(np.arange(0, self.rows - 1, stride), self.rows - 1)]
        series: dict[str, Array] = {
            name: table[:, start] if TRUTH[name] == 1 else table[:, start:end]
            for name, (start, end) in zip(TRUTH, itertools.pairwise(_ENDS), strict=True)
        }
        return FlightLog(
            self._autopilot,
            OPEN_FIELD.name,
            OUTCOMES[CRASH if self._wrecked else FLYING],
            self._aircraft.seed,
            time=table[:, 0] - self._table[0, 0],
            **series,
            reference_position=series["position"],
            reference_velocity=series["velocity"],
            feedforward=np.zeros((len(table), 3)),
            reward=np.zeros(len(table)),
        )


def saver(path: Path, tell: Callable[[str], None]) -> Callable[[FlightLog], None]:
    """Writes the first log to `path`, and later ones beside it, under numbers that no file has."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    paths = itertools.chain([path], (each for each in numbered if not each.exists()))

    def save(log: FlightLog) -> None:
        log.save(target := next(paths))
        tell(f"Log: {target} ({log.time[-1]:.1f} s)")

    return save
