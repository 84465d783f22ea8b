"""Many flights of the nominal plant under given commands, and their gradients, each in one compiled call."""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError, as_numbers, unknown_name
from qrbp_gym.kernels.autodiff.tape import Tape
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import PRECISIONS, Precision
from qrbp_gym.kernels.runtime.cores import available_cores, checked_threads
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant.airframe import NOMINAL
from qrbp_gym.plant.integrator import Integrator, Scheme
from qrbp_gym.plant.model import Model, substeps
from qrbp_gym.plant.symbolic import clip

MAX_STEPS_IN_ALL, MAX_TAPED_STEPS = 25_000_000, 50_000
# Fewer steps than this are done before another thread is awake.
_STEPS_A_THREAD = 2000


@dataclass(frozen=True)
class Stepping:
    model: Model
    dt: float
    scheme: Scheme


def rollout(
    stepping: Stepping, states: ArrayLike, commands: ArrayLike, precision: Precision, threads: int | None
) -> Array:
    machine, steps = _loaded(stepping, states, commands, precision, threads, None)
    flown = machine.stack("flown", steps + 1)
    machine.entry("run")()
    return flown


def rollout_gradient(
    stepping: Stepping,
    states: ArrayLike,
    commands: ArrayLike,
    weights: ArrayLike,
    precision: Precision,
    threads: int | None,
) -> tuple[Array, Array]:
    machine, steps = _loaded(stepping, states, commands, precision, threads, as_numbers("weights", weights))
    by_states, by_commands = machine.renew("by_states"), machine.stack("by_commands", steps)
    machine.entry("run")()
    return by_states, by_commands


def _loaded(
    stepping: Stepping,
    states: ArrayLike,
    commands: ArrayLike,
    precision: Precision,
    threads: int | None,
    weights: Array | None,
) -> tuple[Machine, int]:
    if precision not in PRECISIONS:
        raise unknown_name("precision", precision, PRECISIONS)
    given = {"states": as_numbers("states", states), "commands": as_numbers("commands", commands)}
    size, dt, shape = stepping.model.state_size, stepping.dt, given["states"].shape
    if len(shape) != 2 or shape[1] != size or not shape[0]:
        raise InputError(f"states should have shape (N, {size}), not {shape}")
    if given["commands"].shape[1:] != (count := shape[0], 4):
        raise InputError(f"commands should have shape (T, {count}, 4), not {given['commands'].shape}")
    steps = len(given["commands"])
    if count * steps > MAX_STEPS_IN_ALL:
        raise InputError(f"N × T is {count * steps:,}, past the limit of {MAX_STEPS_IN_ALL:,}: do it in parts")
    if weights is not None:
        if steps * substeps(dt) > MAX_TAPED_STEPS:
            raise InputError(
                f"T is {steps:,}, past a gradient's limit of {MAX_TAPED_STEPS // substeps(dt):,} at this dt"
            )
        if weights.shape != (steps + 1, count, size):
            raise InputError(
                f"weights should have the rollout's shape, {(steps + 1, count, size)}, not {weights.shape}"
            )
        given["weights"] = weights
    threads = checked_threads(threads) or max(1, min(available_cores(), count * steps // _STEPS_A_THREAD))
    machine = Machine(_kernel(stepping, precision, count > 1, weights is not None), count, threads)
    machine.retable("steps", np.array([steps]))
    for name, values in given.items():
        with np.errstate(over="ignore"):
            machine.feed(name, values)
        if not np.isfinite(machine.ports[name]).all():
            raise InputError(f"{name} should be finite in {precision}, but holds NaN or infinity")
    return machine, steps


@functools.lru_cache(maxsize=16)
def _kernel(stepping: Stepping, precision: Precision, batch: bool, with_gradient: bool) -> Kernel:
    program = Program(precision)
    model, tape = program.constant(stepping.model), Tape(program)
    integrator = Integrator(program, model, stepping.dt, reports=False, scheme=stepping.scheme)

    def advance(command: Expr, step: Expr) -> None:
        command = program.let(clip(command, 0, model.max_speed))
        if integrator.is_fast:
            with program.when(step == 0):
                integrator.prime(command, ca.SX.zeros(3), NOMINAL)
        integrator.advance(command, ca.SX.zeros(3), NOMINAL, 0)

    def weigh(step: Expr) -> None:
        with tape.on_return():
            tape.seed(integrator.state, program.read("weights", model.state_size, precision, step))

    with program.entry("run"):
        steps = program.lookup("steps", np.zeros((1, 1)), ca.SX(0))
        program.assign((integrator.state, program.read("states", model.state_size, precision)))
        if not with_gradient:
            program.write("flown", integrator.state, precision, 0)
            with program.repeat(steps) as step:
                advance(program.read("commands", 4, precision, step), step)
                program.write("flown", integrator.state, precision, step + 1)
        else:
            with tape.recording():
                with tape.on_return():
                    program.write("by_states", tape.gradient(integrator.state), precision)
                weigh(0)
                with program.repeat(steps) as step:
                    command = program.read("commands", 4, precision, step)
                    with tape.on_return():
                        program.write("by_commands", tape.gradient(command), precision, step)
                    advance(command, step)
                    weigh(step + 1)
    return Kernel.of(program, batch=batch)
