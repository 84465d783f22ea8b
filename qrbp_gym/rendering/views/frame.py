"""The whole picture: where each part goes."""

import math
from collections.abc import Sequence

from qrbp_gym.aliases import Array
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.canvas import Box, Canvas
from qrbp_gym.rendering.scene import Scene, VehicleInstant
from qrbp_gym.rendering.views import maps, readout
from qrbp_gym.rendering.views.camera import cameras, is_wide
from qrbp_gym.rendering.views.chase import chase_view
from qrbp_gym.rendering.views.close_up import close_up

# Video encoders want multiples of 16.
WIDTH, HEIGHT = 960, 544
_EDGE, _GAP, _HEADING, _COLUMN, _INSTRUMENTS = 12, 8, 44, 300, 128


class FrameRenderer:
    """Draws a number of flights on one stage. The close-up and the instruments are the first one's."""

    def __init__(self, scene: Scene, flights: int) -> None:
        self._scene, self._canvas = scene, Canvas(WIDTH, HEIGHT)
        full = WIDTH - 2 * _EDGE
        legend = math.ceil(flights / readout.LEGEND_COLUMNS) * readout.LEGEND_ROW
        self._heading = Box(_EDGE, 0, full, _HEADING)
        self._legend = Box(_EDGE, HEIGHT - legend - 6, full, legend)
        top, bottom = _HEADING + _GAP, self._legend.top - 6

        def split(left: float, width: float, lower: float) -> tuple[Box, Box]:
            return Box(left, top, width, bottom - top - lower - _GAP), Box(left, bottom - lower, width, lower)

        views = split(_EDGE, full - _COLUMN - _GAP, 170 if is_wide(scene) or len(scene.shapes) else _INSTRUMENTS)
        # A flight in three dimensions is followed from behind, with the two flat views side by side below.
        self._chase = views[0] if is_wide(scene) or len(scene.shapes) else None
        if self._chase is not None:
            half = views[1]._replace(width=(views[1].width - _GAP) / 2)
            views = half, half._replace(left=half.right + _GAP)
        self.side, self.top = cameras(scene, *views)
        self.close_up, self._instruments = split(WIDTH - _EDGE - _COLUMN, _COLUMN, _INSTRUMENTS)

    def draw(self, moments: Sequence[VehicleInstant], note: str = "") -> Array:
        """A new RGB array. `note` goes beside the clock."""
        canvas, scene = self._canvas, self._scene
        canvas.fill(Box(0, 0, WIDTH, HEIGHT), palette.PAGE)
        readout.heading(canvas, self._heading, scene, max(moment.time for moment in moments), note)
        if self._chase is not None:
            chase_view(canvas, self._chase, scene, moments)
        maps.side_view(canvas, self.side, scene, moments)
        maps.top_view(canvas, self.top, scene, moments)
        close_up(canvas, self.close_up, scene, moments[0])
        readout.instruments(canvas, self._instruments, scene, moments[0])
        readout.legend(canvas, self._legend, moments)
        return canvas.pixels()
