"""Backpropagation through time (BPTT): one compiled call flies the network a while, and takes its loss's gradient."""

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.learned.features import FEATURES
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.disturbances.conditions import Conditions
from qrbp_gym.disturbances.rng import seed_digits
from qrbp_gym.disturbances.settings import tables
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.envs.engine.episode import Episode, Outputs
from qrbp_gym.envs.task import outcomes
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.kernels.autodiff.tape import Tape
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant.airframe import RIGID_BODY_SIZE
from qrbp_gym.training.loss import tracking_loss

STEPS, MEMBERS = 100, 64
# Stall makes some flights chaotic. Their gradients are held to this size, and all fade by this much a step.
_STEEPEST, _FADING = 5.0, 0.995


def bptt_kernel(task: Task, network: Network) -> Kernel:
    """`task` is in the `thrust-rates` mode."""
    program = Program("float32")
    episode, tape, features = Episode(program, task, Outputs()), Tape(program), FEATURES[network.version]
    state, table = episode.integrator.state, features.table(task.context)
    with program.entry("begin"):
        episode.begin(program.let(ca.SX.zeros(6)))
    with program.entry("fly"):
        tally = program.let(ca.SX.zeros(3))
        with tape.recording(), program.repeat(STEPS) as step:

            def tap(index: int, inputs: Expr, sums: Expr) -> None:
                program.write(f"inputs_{index}", inputs, "float32", step)
                with tape.on_return():
                    adjoints = tape.gradient(sums)
                    program.write(f"slopes_{index}", ca.if_else(ca.fabs(adjoints) < 1e3, adjoints, 0), "float32", step)

            with tape.on_return():
                size = ca.sqrt(ca.sumsqr(tape.adjoints(state)[:RIGID_BODY_SIZE]) + 1e-12)
                program.assign(
                    (
                        tape.adjoints(state),
                        ca.if_else(size < 1e9, tape.adjoints(state) * ca.fmin(_FADING, _STEEPEST / size), 0),
                    )
                )
            obs, before = episode.observe(), program.let(episode.command)
            row = program.lookup("plan", table, episode.trajectory.row(episode.step))
            given, dt = features.of(program, task.context, obs, row), task.context.plant.dt
            episode.advance(network.remembering(program, given, dt, episode.step == 0, tap))
            truth = episode.truth()
            loss = program.let(tracking_loss(episode, obs.reference_attitude, before))
            with tape.on_return():
                tape.seed(loss, episode.dt)
            won = episode.terminated * (episode.outcome == outcomes.SUCCESS)
            program.assign(
                (tally, tally + ca.vertcat(ca.norm_2(truth["position_error"]) / STEPS, episode.terminated, won))
            )
            with program.when(episode.terminated):
                episode.begin(program.let(ca.SX.zeros(6)))
        program.write("tally", tally, "float32")
    return Kernel.of(program, batch=True)


class RolloutBatch:
    """Vehicles that fly on from one window to the next."""

    def __init__(self, kernel: Kernel, first_seed: int) -> None:
        self._machine = machine = Machine(kernel, MEMBERS, threads=1)
        self._fly, self._begun = machine.entry("fly"), False
        self._taps = [
            [machine.stack(f"{part}_{index}", STEPS).reshape(STEPS * MEMBERS, -1) for part in ("inputs", "slopes")]
            for index in range(3)
        ]
        machine.set("seed", seed_digits(first_seed + np.arange(MEMBERS)))

    def meet(self, conditions: Conditions, starts: Starts) -> None:
        """In the episodes that begin from now on."""
        for name, table in tables(conditions, starts).items():
            self._machine.retable(name, table)

    def fly(self, network: Network) -> tuple[list[Array], Array]:
        """Each layer's gradient; and the mean position error, the episodes ended, and those won."""
        machine = self._machine
        for index, layer in enumerate(network.layers):
            machine.retable(f"layer_{index}", layer)
        if not self._begun:
            machine.entry("begin")()
            self._begun = True
        self._fly()
        ones = np.ones(STEPS * MEMBERS, dtype=np.float32)
        gradients = [np.vstack([inputs.T @ adjoints, ones @ adjoints]) / MEMBERS for inputs, adjoints in self._taps]
        return gradients, machine.ports["tally"].sum(axis=0) / [MEMBERS, 1, 1]
