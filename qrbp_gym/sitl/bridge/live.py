"""The window on a flight that an autopilot is flying now."""

import functools
import time

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.rendering.output.open_field import OpenField
from qrbp_gym.rendering.output.replay import moment_of
from qrbp_gym.rendering.output.window import Window
from qrbp_gym.rendering.scene import caption, trail_stride
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.logbook import MAX_DURATION, OPEN_FIELD, Logbook

# Seconds of flight between pictures, and of the clock while nothing flies.
_EVERY, _IDLE = 1 / 30, 0.1


class LiveView:
    """`path` is the mission's corners, if it is known."""

    def __init__(self, aircraft: Aircraft, path: Array | None) -> None:
        try:
            self._window = Window("qrbp-gym: sitl")
        except InputError:
            raise InputError("there is no display to open a window on: leave out --window") from None
        words = caption(aircraft.vehicle.name, DEFAULT_PLANT, aircraft.conditions.name)
        self._aircraft, self._field = aircraft, OpenField(OPEN_FIELD, aircraft.vehicle, words, MAX_DURATION, path)
        self._shown = self._clock = 0.0

    def show(self, logbook: Logbook) -> None:
        """It holds the flight to real time, for as long as the window is open."""
        flown = self._aircraft.time - self._shown
        if self._window.dismissed or (0 <= flown < _EVERY and time.monotonic() - self._clock < _IDLE):
            return
        self._window.show(functools.partial(self.frame, logbook), max(flown, 0))
        self._shown, self._clock = self._aircraft.time, time.monotonic()

    def dismiss(self) -> None:
        self._window.dismissed = True

    def close(self) -> None:
        self._window.close()

    def frame(self, logbook: Logbook, note: str = "") -> Array:
        log = logbook.log(trail_stride(logbook.rows))
        return self._field.frame(moment_of(log, OPEN_FIELD, log.time[-1]), note)
