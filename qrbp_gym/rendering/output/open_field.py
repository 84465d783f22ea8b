"""The picture of a flight that follows no plan."""

from dataclasses import replace

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning.mission import Mission
from qrbp_gym.rendering.scene import Scene, VehicleInstant
from qrbp_gym.rendering.views.frame import FrameRenderer
from qrbp_gym.vehicle.description import Vehicle

_SMALLEST_FIELD = 10.0


class OpenField:
    """`path` is the corners of a route. Without one, the view takes in a field that grows with the flight."""

    def __init__(
        self, mission: Mission, vehicle: Vehicle, caption: str, duration: float, path: Array | None = None
    ) -> None:
        self._setting, self._path, self._field = (mission, vehicle, caption, duration), path, 0.0
        self._picture: FrameRenderer | None = None

    def frame(self, now: VehicleInstant, note: str = "") -> Array:
        reach = max(float(np.abs(now.trail).max()), _SMALLEST_FIELD)
        if self._picture is None or (self._path is None and not reach <= self._field <= 2 * reach):
            self._field = 1.5 * reach
            self._picture = FrameRenderer(Scene.of(*self._setting, [self._outline()], np.zeros((1, 3))), 1)
        return self._picture.draw([replace(now, reference_position=np.full(3, np.nan), feedforward=np.zeros(3))], note)

    def _outline(self) -> Array:
        corners = self._field * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
        corners = corners if self._path is None else self._path
        return np.linspace(corners[:-1], corners[1:], 100, axis=1).reshape(-1, 3)
