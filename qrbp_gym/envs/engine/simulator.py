"""The compiled program of a task, with its vehicles' memory. Each environment holds one."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym import registry
from qrbp_gym.aliases import Array
from qrbp_gym.disturbances.conditions import Conditions
from qrbp_gym.disturbances.rng import seed_digits
from qrbp_gym.disturbances.settings import tables
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.envs.engine.episode import Outputs, build_program
from qrbp_gym.envs.engine.telemetry import Telemetry, TelemetryReader
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.errors import InputError, as_numbers, unknown_name
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.planning.mission import forecast

RENDER_MODES = ["human", "rgb_array"]
OUTPUTS = ("observation", "reward", "flags", "info")
_OFFSETS = ("position_offset", "velocity_offset")
_LARGEST_OFFSET = 1000.0


class Simulator:
    """Scoring and training work with this, so that an environment's own surface can stay small."""

    def __init__(
        self, task: Task, outputs: Outputs, count: int, render_mode: str | None, threads: int | None = None
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown_name("render mode", render_mode, RENDER_MODES)
        self.task, self.threads, self.started = task, threads, False
        self.outputs = outputs
        self.viewer = None if render_mode is None else registry.resolve(registry.VIEWER)(task, count, render_mode)
        self.count = count

    @functools.cached_property
    def machine(self) -> Machine:
        """Built on first use, since scoring a batch also makes one environment that only briefs the policy."""
        machine = self.machine = Machine(
            _kernel(self.task.compiled(), self.outputs, self.count > 1), self.count, self.threads
        )
        self.adopt(self.task.conditions, self.task.starts)
        return machine

    @functools.cached_property
    def reader(self) -> TelemetryReader:
        return TelemetryReader(
            self.machine, np.array([forecast(each, in_world=True) for each in self.task.context.missions])
        )

    def adopt(self, conditions: Conditions, starts: Starts) -> None:
        """For the episodes that begin from now on."""
        self.task = replace(self.task, conditions=conditions, starts=starts)
        for name, table in tables(conditions, starts).items() if self.task.varied else ():
            self.machine.retable(name, table)

    def request(self, chosen: Array, options: Mapping[str, Any]) -> Array:
        """What `restart` takes, to reset the `chosen` vehicles with these options."""
        for name in options:
            if name not in _OFFSETS:
                raise unknown_name("reset option", name, _OFFSETS)
        offsets, shape = [], (self.machine.count, 3)
        for name in _OFFSETS:
            offset = as_numbers(name, options.get(name, (0, 0, 0)))
            if offset.shape not in ((3,), shape) or not np.all(np.abs(offset) <= _LARGEST_OFFSET):
                raise InputError(f"{name} should be three finite numbers within ±{_LARGEST_OFFSET:g}")
            offsets.append(np.broadcast_to(offset, shape))
        return np.column_stack([chosen, *offsets])

    def restart(self, request: Array, seeds: Array) -> None:
        """A seed of -1 carries on with that vehicle's own sequence."""
        machine = self.machine
        seeded = ((request[:, 0] > 0) & (seeds >= 0))[:, None]
        if seeded.any():
            machine.set("seed", np.where(seeded, seed_digits(seeds), machine.get("seed")))
            machine.set("episode", np.where(seeded, 0, machine.get("episode")))
        machine.ports["restart"][:] = request
        machine.entry("reset")()
        self.started = True

    def observe(self, moved: Array | None = None) -> Array:
        """Fresh observations, after the memory was written to. `moved` indexes those whose state was set."""
        machine = self.machine
        machine.ports["restart"][:] = 0
        machine.ports["restart"][[] if moved is None else moved, 0] = -1
        # A batch has handed its last outputs to the caller.
        for name in () if self.outputs.full_info else OUTPUTS:
            machine.renew(name)
        machine.entry("reset")()
        return machine.ports["observation"].copy()

    def telemetry(self) -> Telemetry:
        return self.reader.split(self.reader.rows(self.machine))

    def watch(self) -> None:
        if self.viewer is not None:
            self.viewer.watch(self.telemetry())

    def frames(self) -> tuple[Array, ...] | None:
        if self.viewer is None:
            gym.logger.warn('render() draws nothing: make the environment with render_mode="rgb_array" or "human"')
            return None
        if not self.started:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames: tuple[Array, ...] | None = self.viewer.frames(self.telemetry())
        return frames

    def close(self) -> None:
        if self.viewer is not None:
            self.viewer.close()


@functools.lru_cache(maxsize=16)
def _kernel(task: Task, outputs: Outputs, batch: bool) -> Kernel:
    """Building a program takes most of `gym.make`, so environments that are alike share one."""
    return Kernel.of(build_program(task, outputs), batch=batch)
