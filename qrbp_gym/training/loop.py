"""Training `learned` through the simulator's own gradients."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from qrbp_gym.aliases import Progress, no_progress
from qrbp_gym.controllers.learned.features import FEATURES
from qrbp_gym.controllers.learned.network import FORMAT_VERSION, Network, TrainedFor
from qrbp_gym.disturbances.conditions import Conditions
from qrbp_gym.envs.task.keywords import Task
from qrbp_gym.plant.public import Plant
from qrbp_gym.training.bptt import MEMBERS, STEPS, RolloutBatch, bptt_kernel
from qrbp_gym.training.optimiser import Soap

_WIDTH, _BATCHES = 64, 4
_LEARNING_RATE, _WARM_UP = 2e-3, 50
_CHECKS = 40
# Far from the seeds of any score.
_FIRST_SEED = 10**9


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The network after so many updates, and how the training flights went since the check before."""

    updates: int
    steps: int
    seconds: float
    success_rate: float
    position_error: float
    network: Network


def train(
    tasks: Sequence[Task],
    airs: Sequence[Conditions],
    updates: int,
    seed: int,
    threads: int,
    progress: Progress = no_progress,
) -> Iterator[Checkpoint]:
    """The tasks are in the `thrust-rates` mode. Episodes take turns at the `airs`.

    The result does not depend on `threads`.
    """
    started, network = time.monotonic(), _first_network(np.random.default_rng(seed), tasks[0].context.plant)
    kernels = {task: bptt_kernel(task, network) for task in dict.fromkeys(tasks)}
    flown = list(itertools.islice(itertools.cycle(tasks), max(_BATCHES, len(tasks))))
    batches = [
        RolloutBatch(kernels[task], _FIRST_SEED * (seed + 1) + MEMBERS * index) for index, task in enumerate(flown)
    ]
    optimisers, tallies, usual = [Soap(layer.shape) for layer in network.layers], [], math.inf
    # BLAS's own threads would fight the batches for the cores, and take ten times as long.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        label = "Training"
        for update in range(updates):
            progress(label, update, updates)
            for index, batch in enumerate(batches):
                batch.meet(airs[(update + index) % len(airs)], flown[index].starts)
            each, tally = zip(*pool.map(RolloutBatch.fly, batches, [network] * len(batches)), strict=True)
            gradients = [np.nan_to_num(np.mean(layer, axis=0, dtype=float)) for layer in zip(*each, strict=True)]
            size = math.sqrt(sum(np.sum(gradient**2) for gradient in gradients)) + 1e-12
            share, usual = min(1, 2 * usual / size), 0.95 * min(usual, 10 * size) + 0.05 * min(size, 2 * usual)
            rate = _LEARNING_RATE * min((update + 1) / _WARM_UP, 1, 1.3 * (1 - update / updates))
            steps = (
                rate * optimiser.direction(share * gradient)
                for optimiser, gradient in zip(optimisers, gradients, strict=True)
            )
            network = replace(
                network, layers=tuple(layer + step for layer, step in zip(network.layers, steps, strict=True))
            )
            tallies.append(np.mean(tally, axis=0))
            if (update + 1) * _CHECKS % updates < _CHECKS:
                (error, ended, won), tallies = np.mean(tallies, axis=0), []
                label = f"Training: {error:.2f} m off"
                taken = (update + 1) * len(batches) * MEMBERS * STEPS
                yield Checkpoint(
                    update + 1, taken, time.monotonic() - started, won / ended if ended else math.nan, error, network
                )


def _first_network(random: np.random.Generator, plant: Plant) -> Network:
    """It adds nothing to the plan's own action."""
    sizes = FEATURES[FORMAT_VERSION].inputs, _WIDTH, _WIDTH
    hidden = [
        random.normal(0, 1 / math.sqrt(inputs), (inputs + 1, outputs)) for inputs, outputs in itertools.pairwise(sizes)
    ]
    return Network((*hidden, np.zeros((_WIDTH + 1, 4))), trained_for=TrainedFor.of(plant))
