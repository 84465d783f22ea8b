"""The window on a flight that an autopilot is flying now."""

import functools
import time
from dataclasses import replace

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.rendering.output.replay import moment_of
from qrbp_gym.rendering.output.window import Window
from qrbp_gym.rendering.scene import Scene, caption, trail_stride
from qrbp_gym.rendering.views.frame import FrameRenderer
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.bridge.logbook import MAX_DURATION, OPEN_FIELD, Logbook

# Seconds of flight between pictures, and of the clock while nothing flies.
_EVERY, _IDLE = 1 / 30, 0.1
_SMALLEST_FIELD = 10.0


class LiveView:
    """`path` is the mission's corners. Without one, the view takes in a field that grows with the flight."""

    def __init__(self, aircraft: Aircraft, path: Array | None) -> None:
        try:
            self._window = Window("qrbp-gym: sitl")
        except InputError:
            raise InputError("there is no display to open a window on: leave out --window") from None
        self._aircraft, self._path, self._field = aircraft, path, 0.0
        self._picture: FrameRenderer | None = None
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
        log, aircraft = logbook.log(trail_stride(logbook.rows)), self._aircraft
        reach = max(float(np.abs(log.position).max()), _SMALLEST_FIELD)
        if self._picture is None or (self._path is None and not reach <= self._field <= 2 * reach):
            self._field = 1.5 * reach
            words = caption(aircraft.vehicle.name, DEFAULT_PLANT, aircraft.conditions.name)
            stage = Scene.of(OPEN_FIELD, aircraft.vehicle, words, MAX_DURATION, [self._outline()], log.feedforward)
            self._picture = FrameRenderer(stage, 1)
        now = moment_of(log, OPEN_FIELD, log.time[-1])
        return self._picture.draw([replace(now, reference_position=np.full(3, np.nan))], note)

    def _outline(self) -> Array:
        corners = self._field * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
        corners = corners if self._path is None else self._path
        return np.linspace(corners[:-1], corners[1:], 100, axis=1).reshape(-1, 3)
