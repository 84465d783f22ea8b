"""A person flies, from the keyboard, through the `velocity` action mode."""

import math
from collections.abc import Set
from dataclasses import replace
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.single import QrbpEnv
from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES
from qrbp_gym.registry import VERSION
from qrbp_gym.rendering.output.open_field import OpenField
from qrbp_gym.rendering.output.viewer import instant_of
from qrbp_gym.rendering.output.window import Window
from qrbp_gym.rendering.scene import caption, local_rotation

KEYS = "Up and Down: faster and slower. Left and Right: turn. W and S: climb and sink. A and D: slide in a hover."
_HINT = "Arrows, W, A, S, D"
_DURATION, _STEPS_A_FRAME, _TRAIL_EVERY, _TRAIL_POINTS = 3600.0, 2, 10, 1500
# m/s² while a key is held; m/s of a slide or a move backward; and radians by which a turn's command leads the nose.
_ACCELERATION, _SLIDE, _TURN_LEAD = 4.0, 2.0, 0.35
# Slower near the ground, so that holding S lands.
_TOUCHDOWN, _FLARE = 0.35, 0.5


class PilotedFlight:
    """From the mission's start, among its obstacles, and on past the plan's end."""

    def __init__(self, seed: int, **keywords: Any) -> None:
        self._window = Window("qrbp-gym: keyboard")
        self._env = QrbpEnv(version=VERSION, action_mode="velocity", stop_on_failure=False, **keywords)
        self._env.reset(seed=seed)
        self._simulator, mission = simulator_of(self._env), self._env.mission
        self._speed = mission.start.forward_speed
        words = caption(self._env.vehicle.name, self._env.plant.name, self._env.conditions.name)
        self._field = OpenField(mission, self._env.vehicle, words, _DURATION)
        self._now, self._trail = self._simulator.telemetry(), np.zeros((0, 7))
        self._course, self._most = mission.heading, self._env.action_range[1]
        self._ending: str | None = None

    def fly(self) -> str:
        """Until the window is closed. Returns how it went."""
        try:
            while not self._window.dismissed:
                self.advance(self._window.held)
                self._window.show(self.frame, _STEPS_A_FRAME * self._env.dt)
        finally:
            self._window.close()
        return f"you: {self._ending or 'flying'} at {self._time:.1f} s"

    def advance(self, keys: Set[str]) -> None:
        action = self._action(keys)
        for _ in range(_STEPS_A_FRAME * (self._ending is None)):
            self._env.step(action)
            now = self._now = self._simulator.telemetry()
            if now.step[0] % _TRAIL_EVERY == 0:
                self._trail = np.vstack([self._trail[-_TRAIL_POINTS:], np.hstack([now.position, now.attitude])])
            if self._simulator.machine.get("wrecked").any():
                self._ending = "crash"
            elif now.obstacle_distance[0] < self._env.vehicle.collision_radius:
                self._ending = "collision"
            elif self._time >= _DURATION:
                self._ending = "ended"
            if self._ending:
                break

    def frame(self, note: str = "") -> Array:
        label = f"you: {self._speed:.1f} m/s asked"
        now = instant_of(self._now, 0, self._env.mission, label, self._time, self._trail, np.zeros(3))
        return self._field.frame(
            replace(now, outcome=self._ending or OUTCOMES[FLYING]), note if self._window.paused else _HINT
        )

    @property
    def _time(self) -> float:
        return float(self._now.step[0] * self._env.dt)

    def _action(self, keys: Set[str]) -> Array:
        faster, turn, climb, slide = (
            (more in keys) - (less in keys)
            for more, less in (("up", "down"), ("left", "right"), ("w", "s"), ("a", "d"))
        )
        elapsed, mission = _STEPS_A_FRAME * self._env.dt, self._env.mission
        # It moves backward only while the key is held.
        self._speed = float(
            np.clip(self._speed + faster * _ACCELERATION * elapsed, -_SLIDE * (faster < 0), self._most[0])
        )
        span = local_rotation(mission, self._now.attitude[0])[:, 1]
        hovering = self._speed <= _SLIDE
        if turn or hovering:
            self._course = mission.heading + math.atan2(-span[0], span[1]) + turn * _TURN_LEAD * (not hovering)
        level = complex(self._speed, slide * _SLIDE * hovering) * np.exp(1j * self._course)
        level *= min(1, max(abs(self._speed), _SLIDE) / max(abs(level), 1e-9))
        sink = min(
            _TOUCHDOWN + _FLARE * max(self._now.position[0, 2] - 2 * self._env.vehicle.frame.tail_length, 0),
            self._most[2],
        )
        return np.asarray(
            np.array([level.real, level.imag, climb * (self._most[2] if climb > 0 else sink), turn * self._most[3]])
            / self._most
        )
