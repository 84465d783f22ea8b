"""Bringing PX4 to the start of an episode, which may be in fast flight, with an estimate that it has earned."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BPoly
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.envs.engine.simulator import Simulator
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts import ground
from qrbp_gym.sitl.bridge import site
from qrbp_gym.sitl.px4.sensors import RATE
from qrbp_gym.vehicle.description import Vehicle

_NOISY = ("position", "velocity", "attitude", "body_rates", "specific_force")
# m/s², about the most with which it is carried; and the least seconds that this takes.
_GENTLY, _SHORTEST = 3.0, 6.0
_STANDING_FRAMES = 30 * RATE
_MEASURED = 16


class Rig:
    """Stands in for the aircraft before an episode: it holds the vehicle on the ground, then carries it to the start.

    Its sensors have that episode's errors. From then on, it passes on the readings that are put in `coming`.
    """

    def __init__(self, vehicle: Vehicle, seed: int) -> None:
        self.vehicle, self.seed = vehicle, seed
        self.time, self._random = 0.0, np.random.default_rng(seed)
        self.coming: deque[list[float]] = deque()
        self._felt = site.equivalent(self.vehicle.air_density)
        self.latest: list[float] = []
        self._standing: list[list[float]] = []

    @property
    def wrecked(self) -> bool:
        return bool(self.latest) and bool(self._simulator.machine.get("wrecked")[0, 0])

    def restart(self) -> None:
        """An episode cannot begin again, and the flight ends."""

    def step(self, seconds: float, throttles: Sequence[float]) -> list[float]:
        self.time += seconds
        if self.coming:
            self.latest = self.coming.popleft()
        elif self._standing:
            self.latest = self._standing[round(self.time * RATE) % len(self._standing)]
        return self.latest

    def stand(self, simulator: Simulator) -> Array:
        """After the episode's reset. Returns where."""
        self._simulator, start, context = simulator, simulator.telemetry(), simulator.task.context
        position, velocity, rest = (
            start.position[0],
            start.velocity[0],
            float(ground.resting_altitude(context.model.body)),
        )
        self._seconds = max(_SHORTEST, 1.5 * np.linalg.norm(velocity) / _GENTLY, math.sqrt(6 * position[2] / _GENTLY))
        place = np.append(position[:2] - velocity[:2] * self._seconds / 2, min(rest, position[2]))
        ends = [place, np.zeros(3), np.zeros(3)], [position, velocity, context.plan.acceleration[0]]
        self._path = BPoly.from_derivatives([0, self._seconds], ends)
        attitude = Rotation.from_quat(start.attitude[0], scalar_first=True)
        self._upright = Rotation.align_vectors([0, 0, 1], attitude.apply([1, 0, 0]))[0] * attitude
        self._turn = (self._upright.inv() * attitude).as_rotvec()
        self._standing = self._readings(np.zeros(_STANDING_FRAMES))
        return place

    def carry(self, short_by: float) -> None:
        """Fills `coming`, up to so many seconds before the start."""
        times = self._seconds - short_by - np.arange(0, self._seconds - short_by, 1 / RATE)[::-1]
        self.coming.extend(self._readings(times))
        self._standing = []

    def reading(self, observation: Array) -> list[float]:
        """As `Aircraft.step` gives it."""
        measured = observation[:_MEASURED].tolist()
        w, x, y, z = measured[6:10]
        nose = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)
        flow = measured[3:6] - self._simulator.machine.get("wind")[0]
        return [*measured, self._felt * max(float(flow @ nose), 0)]

    def _readings(self, times: Array) -> list[list[float]]:
        share = times[:, None] / self._seconds
        attitude = self._upright * Rotation.from_rotvec(self._turn * share**2 * (3 - 2 * share))
        rates = self._turn * 6 * share * (1 - share) / self._seconds
        force = attitude.inv().apply(self._path(times, 2) + np.array([0, 0, GRAVITY]))
        deviations = np.repeat([getattr(self._simulator.task.conditions.noise, name) for name in _NOISY], 3)
        errors = self._simulator.machine.get("sensor_bias") + deviations * self._random.normal(size=(len(times), 15))
        quaternions = (attitude * Rotation.from_rotvec(errors[:, 6:9])).as_quat(scalar_first=True)
        moving = np.hstack([self._path(times), self._path(times, 1)]) + errors[:, :6]
        rows = np.hstack([moving, quaternions, np.hstack([rates, force]) + errors[:, 9:]])
        return [self.reading(row) for row in rows]
