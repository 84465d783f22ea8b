"""Control laws compiled by the same back end as the plant, for one observation or a batch."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError, as_numbers
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.onboard.observation import OBSERVATION_SIZE, Observation


class Law(Protocol):
    def __call__(self, program: Program, obs: Observation, fresh: Expr, /) -> Expr:
        """`fresh` is true on an episode's first call, for a law that keeps state."""


class Compiled:
    """A law's values for each observation. Further arrays, by keyword, feed the ports that the law reads.

    A member's memory starts afresh at `reset()`, and when its progress is zero, as after an autoreset.
    """

    def __init__(self, law: Law, precision: Precision = "float64") -> None:
        self._law, self._precision = law, precision
        self.threads: int | None = None
        # For one vehicle and for a batch. Laws that are the same may share this.
        self.kernels: dict[bool, Kernel] = {}
        self._machine: Machine | None = None
        self._run: Callable[[], None] | None = None

    def reset(self) -> None:
        if self._machine is not None:
            self._machine.set("begun", 0)

    def __call__(self, observation: Array, **further: Array) -> Array:
        observation = checked_observations(observation)
        count = observation.size // OBSERVATION_SIZE
        if self._machine is None or self._machine.count != count:
            if (batch := count > 1) not in self.kernels:
                self.kernels[batch] = Kernel.of(self.program(), batch=batch)
            self._machine = Machine(self.kernels[batch], count, self.threads)
            self._run = None
        machine = self._machine
        self._run = self._run or machine.entry("run")
        for name, values in further.items():
            machine.ports[name][...] = values
        if count == 1:
            machine.ports["observation"][...] = observation
            self._run()
            return np.array(machine.ports["result"] if observation.ndim == 2 else machine.ports["result"][0])
        machine.feed("observation", observation)
        results = machine.renew("result")
        self._run()
        return results

    def program(self) -> Program:
        program = Program(self._precision)
        begun = program.state("begun")
        with program.entry("run"):
            obs = Observation.split(program.read("observation", OBSERVATION_SIZE, "float32"))
            program.write("result", self._law(program, obs, is_fresh(begun, obs)), "float32")
            program.assign((begun, 1))
        return program

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_run": None, "kernels": {}}


def is_fresh(begun: Expr, obs: Observation) -> Expr:
    return begun * obs.progress == 0


def checked_observations(observation: Any) -> Array:
    array = as_numbers("an observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != OBSERVATION_SIZE or not array.size:
        shapes = f"({OBSERVATION_SIZE},) or (n, {OBSERVATION_SIZE})"
        raise InputError(f"an observation should have shape {shapes}, not {array.shape}")
    return array
