"""A control law compiled by the same back end as the plant, for one observation or a batch."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from qrbp_gym import registry
from qrbp_gym.aliases import Array, Expr
from qrbp_gym.envs.observation import OBSERVATION_SIZE, Observation
from qrbp_gym.envs.task import Briefing
from qrbp_gym.errors import InputError, as_numbers
from qrbp_gym.kernels.machine import Machine
from qrbp_gym.kernels.program import Program
from qrbp_gym.plant.symbolic import clip


class Law(Protocol):
    def __call__(self, program: Program, seen: Observation, fresh: Expr, /) -> Expr:
        """Four rotor speeds. `fresh` is true on an episode's first call, for a law that keeps state."""


def checked_observations(observation: Any) -> Array:
    array = as_numbers("an observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != OBSERVATION_SIZE or not array.size:
        raise InputError(
            f"an observation should have shape ({OBSERVATION_SIZE},) or (n, {OBSERVATION_SIZE}), not {array.shape}"
        )
    return array


class CompiledPolicy:
    """Each member's memory starts afresh at `reset()`, and when its progress is zero, as after an autoreset."""

    batched = True

    def __init__(self, briefing: Briefing, law: Law) -> None:
        self._briefing, self._law = briefing, law
        self._machine: Machine | None = None
        self._act: Callable[[], None] | None = None

    def reset(self) -> None:
        if self._machine is not None:
            self._machine.set("begun", 0)

    def __call__(self, observation: Array) -> Array:
        observation = checked_observations(observation)
        count = observation.size // OBSERVATION_SIZE
        if self._machine is None or self._machine.count != count:
            self._machine, self._act = Machine(self._program(), count), None
        machine = self._machine
        self._act = self._act or machine.entry("act")
        if count == 1:
            machine.ports["observation"][...] = observation
            self._act()
            return np.array(machine.ports["action"] if observation.ndim == 2 else machine.ports["action"][0])
        machine.feed("observation", observation)
        actions = machine.renew("action")
        self._act()
        return actions

    def _program(self) -> Program:
        program = Program()
        begun = program.state("begun")
        with program.entry("act"):
            seen = Observation.split(program.read("observation", OBSERVATION_SIZE, "float32"))
            speeds = self._law(program, seen, begun * seen.progress == 0)
            mode = registry.resolve(registry.ACTION_MODES[self._briefing.action_mode])(program, self._briefing)
            program.write("action", clip(mode.action(speeds, seen), -1, 1), "float32")
            program.assign((begun, 1))
        return program

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_act": None}
