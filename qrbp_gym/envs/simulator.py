"""What one environment and a batch share: the compiled program, seeding, and the reset options."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from qrbp_gym import registry
from qrbp_gym.aliases import Array
from qrbp_gym.envs.episode import build_program
from qrbp_gym.envs.observation import OBSERVATION_SLICES
from qrbp_gym.envs.task import Task
from qrbp_gym.envs.telemetry import Telemetry
from qrbp_gym.errors import InputError, as_numbers, unknown_name
from qrbp_gym.kernels.machine import Kernel, Machine
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.public import Plant
from qrbp_gym.vehicle.description import Vehicle

RENDER_MODES = ["human", "rgb_array"]
_OFFSETS = ("position_offset", "velocity_offset")
_LARGEST_OFFSET = 1000.0
# A float64 holds such a seed exactly.
_SEEDS = 2**52


class Simulator:
    """The part of an environment that does not depend on Gymnasium's kind of it."""

    def __init__(
        self,
        task: Task,
        count: int,
        render_mode: str | None,
        autoreset: AutoresetMode = AutoresetMode.DISABLED,
        max_steps: float = np.inf,
        threads: int | None = None,
        *,
        full_info: bool,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown_name("render mode", render_mode, RENDER_MODES)
        self._task = task
        self._viewer = None if render_mode is None else registry.resolve(registry.VIEWER)(task, count, render_mode)
        self._machine = Machine(_kernel(task, autoreset, max_steps, full_info, count > 1), count, threads)
        self._started = False
        self._bind()

    @property
    def dt(self) -> float:
        """The step, in seconds."""
        return self.plant.dt

    @property
    def plant(self) -> Plant:
        """The nominal vehicle's equations."""
        return self._task.briefing.plant

    @property
    def vehicle(self) -> Vehicle:
        """The nominal vehicle."""
        return self.plant.vehicle

    @property
    def plan(self) -> Plan:
        """The reference, with one row a step."""
        return self._task.briefing.plan

    @property
    def mission(self) -> Mission:
        """The mission that the plan flies."""
        return self.plan.mission

    @property
    def observation_slices(self) -> Mapping[str, slice]:
        """Where each named part lies in an observation."""
        return OBSERVATION_SLICES

    def _frame_rate(self) -> float:
        rate = round(1 / self.dt, 6)
        return int(rate) if rate.is_integer() else rate

    def _bind(self) -> None:
        self._step = self._machine.entry("step")

    def _restart(self, seeds: Array, chosen: Array, options: Mapping[str, Any]) -> None:
        """Reset the `chosen` vehicles. A seed of -1 carries on with that vehicle's own sequence."""
        machine = self._machine
        request = np.column_stack([chosen, *self._offsets(options)])
        if not self._started:
            seeds = np.where(seeds < 0, np.random.default_rng().integers(_SEEDS, size=machine.count), seeds)
        seeded = (chosen & (seeds >= 0))[:, None]
        if seeded.any():
            machine.set("seed", np.where(seeded, seeds[:, None], machine.get("seed")))
            machine.set("episode", np.where(seeded, 0, machine.get("episode")))
        machine.ports["restart"][:] = request
        machine.entry("reset")()
        self._started = True

    def _offsets(self, options: Mapping[str, Any]) -> list[Array]:
        for name in options:
            if name not in _OFFSETS:
                raise unknown_name("reset option", name, _OFFSETS)
        offsets = []
        for name in _OFFSETS:
            offset = as_numbers(name, options.get(name, (0, 0, 0)))
            if offset.shape not in ((3,), (self._machine.count, 3)) or not np.all(np.abs(offset) <= _LARGEST_OFFSET):
                raise InputError(f"{name} should be three finite numbers within ±{_LARGEST_OFFSET:g}")
            offsets.append(np.broadcast_to(offset, (self._machine.count, 3)))
        return offsets

    def _telemetry(self) -> Telemetry:
        return Telemetry.read(self._machine)

    def _watch(self) -> None:
        if self._viewer is not None:
            self._viewer.watch(self._telemetry())

    def _frames(self) -> tuple[Array, ...] | None:
        if self._viewer is None:
            gym.logger.warn('render() draws nothing: make the environment with render_mode="rgb_array" or "human"')
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames: tuple[Array, ...] | None = self._viewer.frames(self._telemetry())
        return frames

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    def __getstate__(self) -> dict[str, Any]:
        # Names that `_bind` sets point into the machine's memory.
        return {name: value for name, value in vars(self).items() if not name.startswith("_port")} | {"_step": None}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._bind()


@functools.lru_cache(maxsize=16)
def _kernel(task: Task, autoreset: AutoresetMode, max_steps: float, full_info: bool, batch: bool) -> Kernel:
    """Building a program takes most of `gym.make`, so environments that are alike share one."""
    return Kernel.of(build_program(task, autoreset, max_steps, full_info=full_info), batch=batch)


def seed_array(seed: int | Sequence[int | None] | None, count: int) -> Array:
    """One seed a vehicle, with -1 for none. A single number `s` gives s, s + 1, and so on."""
    if seed is None:
        return np.full(count, -1)
    if isinstance(seed, int | np.integer):
        if 0 <= seed < _SEEDS - count:
            return int(seed) + np.arange(count)
        seed = [int(seed) + index for index in range(count)]
    if not isinstance(seed, Sequence | np.ndarray) or len(seed) != count:
        raise InputError(f"seed should be a whole number, or a list of {count}")
    return np.array([_folded(each) for each in seed])


def _folded(seed: int | None) -> int:
    if seed is None:
        return -1
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed should be a whole number from 0, not {seed!r}")
    return int(seed) if seed < _SEEDS else int.from_bytes(hashlib.sha256(hex(seed).encode()).digest()) % _SEEDS


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    array = as_numbers("an action", actions)
    if array.shape != shape:
        raise InputError(f"an action should have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("an action should be finite, but this one holds NaN or infinity")
    return array
