"""The gradient of one step of a batch: it is flown again from the memory that it began with, and then run back."""

import functools

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.disturbances.settings import tables
from qrbp_gym.envs.engine.episode import Episode, Outputs
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.kernels.autodiff.tape import Tape
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine

# The fields through which one step's action reaches a later step.
_CARRIED = (
    "state",
    "specific_force",
    "command",
    "applied",
    "delayed",
    "actions",
    "observation",
    "wind",
    "dryden_filters",
    "loads",
    "last_rates",
    "sticking",
    "sensor_line",
)


class Pullback:
    def __init__(self, task: Task, outputs: Outputs, count: int, threads: int | None) -> None:
        self._machine = Machine(_kernel(task.compiled(), outputs, count > 1), count, threads)
        self.carried = self._machine.ports["by_before"].shape[1]

    def __call__(self, task: Task, memory: Array, actions: Array, **weights: Array) -> tuple[Array, Array]:
        """From the slopes by what is carried on, the observation and the reward, to those by what came before."""
        machine = self._machine
        np.copyto(machine.memory, memory)
        for name, table in tables(task.conditions, task.starts).items() if task.varied else ():
            machine.retable(name, table)
        for name, values in (weights | {"action": actions}).items():
            machine.feed(name, values)
        results = machine.renew("by_before"), machine.renew("by_action")
        machine.entry("run")()
        return results


@functools.lru_cache(maxsize=8)
def _kernel(task: Task, outputs: Outputs, batch: bool) -> Kernel:
    program = Program(precision := task.context.precision)
    episode, tape = Episode(program, task, outputs), Tape(program)
    carried = ca.vertcat(*(program.field(name) for name in _CARRIED if name in program.states))

    def weigh(name: str, value: Expr) -> None:
        with tape.on_return():
            tape.seed(value, program.read(name, value.numel(), precision))

    with program.entry("run"), tape.recording():
        action = program.read("action", 4, precision)
        with tape.on_return():
            program.write("by_before", tape.gradient(carried), precision)
            program.write("by_action", tape.gradient(action), precision)
        terms, _, begins = episode.advance_or_end(action)
        weigh("by_reward", program.let(ca.sum1(terms)))
        with program.when(begins):
            episode.begin(program.let(ca.SX.zeros(6)))
        weigh("by_observation", program.let(episode.shown(episode.observe())))
        weigh("by_after", carried)
    return Kernel.of(program, batch=batch)
