"""What an environment renders through. It keeps the trails, and loads pygame only when it first draws."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.engine.telemetry import Telemetry
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES
from qrbp_gym.errors import InputError
from qrbp_gym.planning.mission import Mission
from qrbp_gym.rendering.draw.palette import FLIGHTS
from qrbp_gym.rendering.scene import Scene, VehicleInstant, caption, drawable, local, local_rotation, trail_stride

if TYPE_CHECKING:
    from qrbp_gym.rendering.output.window import Window
    from qrbp_gym.rendering.views.frame import FrameRenderer

MAX_FRAMES = 256


class Viewer:
    def __init__(self, task: Task, count: int, mode: str) -> None:
        self._live = mode == "human"
        if not self._live and count > MAX_FRAMES:
            raise InputError(
                f'num_envs: render_mode="rgb_array" draws a 1.6 MB frame for each member, so it takes at most '
                f"{MAX_FRAMES}, not {count:,}. Record a smaller batch with the same seed: its members fly alike."
            )
        plant, self._plans = task.context.plant, task.context.plans
        self._vehicle, self._dt, self._count = plant.vehicle, plant.dt, count
        # One window has one reference.
        self._shown = min(count, len(FLIGHTS) if len(self._plans) == 1 else 1) if self._live else count
        self._words = caption(plant.vehicle.name, plant.name, task.conditions.name)
        self._words += f" · first {self._shown} of {count:,}" if self._shown < count else ""
        self._picture: FrameRenderer | None = None
        self._turn_to(task.choices.start)
        # Positions and attitudes by step, so that a new episode overwrites the last and nothing grows.
        self._stride = trail_stride(task.context.steps + 1)
        self._trails = np.zeros((self._shown, (task.context.steps + 1) // self._stride + 1, 7))
        self._ended = self._unseen = False
        self._window: Window | None = None

    def watch(self, now: Telemetry) -> None:
        """After every reset and step."""
        steps = now.step[: self._shown]
        due = np.flatnonzero((steps % self._stride == 0) & (steps // self._stride < self._trails.shape[1]))
        self._trails[due, steps[due] // self._stride] = np.hstack([now.position[due], now.attitude[due]])
        if self._live and not self._unseen:
            self._show(now)

    def frames(self, now: Telemetry) -> tuple[Array, ...] | None:
        if self._live:
            return None
        return tuple(self._draw(now, range(member, member + 1)) for member in range(self._shown))

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._window = self._picture = None

    def __getstate__(self) -> dict[str, Any]:
        # A copy keeps the trails, and opens a window of its own.
        return vars(self) | {"_picture": None, "_window": None}

    def _turn_to(self, index: int) -> None:
        self._index, self._plan = index, (plan := self._plans[index])
        self._scene = Scene.of(
            plan.mission, self._vehicle, self._words, plan.duration, [plan.position], plan.aerodynamic_force
        )
        self._picture = None

    def _show(self, now: Telemetry) -> None:
        if self._window is None:
            from qrbp_gym.rendering.output.window import Window

            try:
                self._window = Window(f"qrbp-gym: {self._scene.mission.name}")
            except InputError as error:
                # A script that watches on a desktop still runs on a server, as Gymnasium's checker expects.
                logging.getLogger("qrbp_gym").warning("qrbp-gym draws nothing, as %s", error)
                self._unseen = True
                return
        had_ended, self._ended = self._ended, bool(now.outcome[0] != FLYING)
        members = range(self._shown)
        self._window.show(lambda note: self._draw(now, members, note), self._dt, always=self._ended > had_ended)

    def _draw(self, now: Telemetry, members: range, note: str = "") -> Array:
        if (index := int(now.reference_index[members[0]])) != self._index:
            self._turn_to(index)
        if self._picture is None:
            from qrbp_gym.rendering.views.frame import FrameRenderer

            self._picture = FrameRenderer(self._scene, len(members))
        return self._picture.draw([self._moment(now, member) for member in members], note)

    def _moment(self, now: Telemetry, member: int) -> VehicleInstant:
        mission, step = self._scene.mission, int(now.step[member])
        past = self._trails[member, : -(-step // self._stride)]
        label = f"member {member}" if self._count > 1 else "flown"
        feedforward = self._plan.aerodynamic_force[min(step, len(self._plan.time) - 1)]
        return instant_of(now, member, mission, label, step * self._dt, past, feedforward)


def instant_of(
    now: Telemetry, member: int, mission: Mission, label: str, time: float, past: Array, feedforward: Array
) -> VehicleInstant:
    """`past` has a row of position and attitude for each point of the trail."""
    rotation = local_rotation(mission, now.attitude[member])
    return VehicleInstant(
        label=label,
        time=time,
        outcome=OUTCOMES[now.outcome[member]],
        trail=local(mission, np.vstack([past[:, :3], now.position[member]])),
        attitudes=np.vstack([past[:, 3:], now.attitude[member]]),
        rotation=rotation,
        velocity=local(mission, now.velocity[member]),
        rotor_speeds=drawable(now.rotor_speeds[member]),
        thrust=float(drawable(now.thrust[member])),
        aerodynamic_force=rotation @ drawable(now.body_aerodynamic_force[member]),
        feedforward=local(mission, feedforward),
        wind=local(mission, now.wind[member]),
        reference_position=local(mission, now.reference_position[member]),
    )
