"""Playing flight logs together, in a window or as frames."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES
from qrbp_gym.planning.mission import Mission
from qrbp_gym.rendering.output.window import Window
from qrbp_gym.rendering.scene import Scene, VehicleInstant, drawable, local, local_rotation, trail_stride
from qrbp_gym.rendering.views.frame import FrameRenderer
from qrbp_gym.scoring.flight_log import FlightLog
from qrbp_gym.vehicle.description import Vehicle

LAST_FRAME_SECONDS = 1.5
_WINDOW_RATE = 60


class Replay:
    """`speed` is seconds of flight to each second of playback. A flight that ends early stays where it ended."""

    def __init__(
        self, logs: Sequence[FlightLog], mission: Mission, vehicle: Vehicle, caption: str, speed: float = 1.0
    ) -> None:
        longest = max(logs, key=lambda log: log.time[-1])
        caption += f" · {speed:g}× speed" if speed != 1 else ""
        paths = [longest.reference_position, *(log.position for log in logs)]
        self._scene = Scene.of(mission, vehicle, caption, longest.time[-1], paths, longest.feedforward)
        self._logs, self._speed = logs, speed
        self._picture = FrameRenderer(self._scene, len(logs))

    def times(self, rate: float) -> Array:
        """The flight's time in each frame, at this many frames a second. The last is the flight's end."""
        step, end = self._speed / rate, self._scene.duration
        return np.asarray(np.minimum(np.arange(math.ceil(end / step - 1e-9) + 1) * step, end))

    def frame(self, time: float, note: str = "") -> Array:
        return self._picture.draw([moment_of(log, self._scene.mission, time) for log in self._logs], note)

    def play(self, *, loop: bool) -> None:
        """Until the end, or until the user closes the window."""
        window = Window(f"qrbp-gym: {self._scene.mission.name}")
        times = [*self.times(_WINDOW_RATE), *[self._scene.duration] * round(LAST_FRAME_SECONDS * _WINDOW_RATE)]
        try:
            for time in itertools.cycle(times) if loop else times:
                window.show(functools.partial(self.frame, time), 1 / _WINDOW_RATE)
                if window.dismissed:
                    break
        finally:
            window.close()


def moment_of(log: FlightLog, mission: Mission, time: float) -> VehicleInstant:
    last = len(log.time) - 1
    row = int(np.searchsorted(log.time, time + 1e-9, side="right")) - 1
    rows = np.append(np.arange(0, row, trail_stride(len(log.time))), row)
    return VehicleInstant(
        label=log.policy,
        time=float(log.time[row]),
        outcome=log.outcome if row == last else OUTCOMES[FLYING],
        trail=local(mission, log.position[rows]),
        attitudes=log.attitude[rows],
        rotation=local_rotation(mission, log.attitude[row]),
        velocity=local(mission, log.velocity[row]),
        rotor_speeds=drawable(log.rotor_speeds[row]),
        thrust=float(drawable(log.thrust[row])),
        aerodynamic_force=local(mission, log.aerodynamic_force[row]),
        feedforward=local(mission, log.feedforward[row]),
        wind=local(mission, log.wind[row]),
        reference_position=local(mission, log.reference_position[row]),
    )
