"""Each part's share of a batch's step, from the time that is saved when it is left out.

python benchmarks/shares.py [float32|float64] [CONDITIONS]
"""

import contextlib
import sys
import time
from unittest import mock

import casadi as ca
import gymnasium as gym
import numpy as np

from qrbp_gym.disturbances.actuators import Actuators
from qrbp_gym.disturbances.sensors import Sensors
from qrbp_gym.disturbances.settings import tables
from qrbp_gym.disturbances.wind import WindModel
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.engine.episode import Episode, build_program
from qrbp_gym.envs.engine.obstacles import Obstacles
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant.integrator import Integrator

COUNT, ROUNDS, CALLS = 4096, 60, 4
LOOKUP = Program.lookup


def nothing(*_, **__):
    return ca.SX(0)


def first_row(program, name, table, row, **keywords):
    return LOOKUP(program, name, table, row, **keywords | {"alike": True})


# Each is left out on top of those before it.
PARTS = {
    "resets": [(Episode, "draw", nothing), (Episode, "prime", nothing)],
    "the observation, its noise, and its copy into rows": [(Episode, "publish", nothing)],
    "wind and delays": [(WindModel, "advance", nothing), (Sensors, "record", nothing), (Actuators, "advance", nothing)],
    "obstacles": [(Obstacles, "scan", nothing)],
    "the reference's lookups": [(Program, "lookup", first_row)],
    "the plant": [(Integrator, "advance", nothing)],
}


def main(precision="float32", conditions="calm"):
    envs = gym.make_vec("QRBP/HoverToForward-v2", COUNT, precision=precision, conditions=conditions, num_threads=1)
    simulator, actions = simulator_of(envs), np.random.default_rng(0).uniform(-1, 1, (COUNT, 4)).astype(np.float32)
    envs.reset(seed=0)
    for _ in range(400):
        envs.step(np.random.default_rng(_).permutation(actions))
    task, memory = simulator.task, simulator.machine.memory.copy()
    timed = [(simulator.machine, lambda: envs.step(actions)), (simulator.machine, simulator.machine.entry("step"))]
    with contextlib.ExitStack() as patches:
        for part in PARTS.values():
            for patch in part:
                patches.enter_context(mock.patch.object(*patch))
            # The flags of what is kept between episodes lie last, and only a reset declares them.
            machine = Machine(Kernel.of(build_program(task, simulator.outputs), batch=True), COUNT, 1)
            machine.feed("action", actions)
            for name, table in tables(task.conditions, task.starts).items():
                if name in machine.ports:
                    machine.retable(name, table)
            timed.append((machine, machine.entry("step")))
    seconds = np.empty((ROUNDS, len(timed)))
    for row in seconds:
        for column, (machine, call) in enumerate(timed):
            machine.memory[:] = memory[:, : machine.memory.shape[1]]
            call()
            start = time.thread_time()
            for _ in range(CALLS):
                call()
            row[column] = time.thread_time() - start
    left = np.append(np.median(seconds / seconds[:, :1], axis=0), 0)
    print(f"{precision}, {conditions}: {1e9 * np.median(seconds[:, 0]) / CALLS / COUNT:.0f} ns a step")
    for name, share in zip(["Python and infos", *PARTS, "reward, endings and the rest"], -np.diff(left), strict=True):
        print(f"  {name:52}{share:5.0%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
