"""float32, rollouts and gradients, as ratios to the float64 -v0 batch on one thread. 4,096 vehicles, whole calls.

python benchmarks/precision.py [--errors]     # QRBP_VECTOR_BITS=256 gives the figures for AVX2
"""

import itertools
import sys
import warnings

import gymnasium as gym
import numpy as np

import qrbp_gym
from qrbp_gym.scoring.throughput import calls_a_second

COUNT, STEPS = 4096, 50
RANDOM = np.random.default_rng(0)
PLANT = qrbp_gym.Plant(qrbp_gym.load_vehicle())


def stepping(name, **keywords):
    envs = gym.make_vec(f"QRBP/HoverToForward-{name}", COUNT, **keywords)
    actions = itertools.cycle(list(RANDOM.uniform(-1, 1, (16, COUNT, 4)).astype(np.float32)))
    envs.reset(seed=0)
    for _ in range(400):
        envs.step(next(actions))
    return 1, lambda: envs.step(next(actions))


def flights(steps):
    states, commands = map(np.array, zip(*(PLANT.trim(speed) for speed in (0, 5, 13, 16)), strict=True))
    return np.tile(states, (COUNT // 4, 1)), np.tile(commands, (COUNT // 4, 1)) + RANDOM.normal(
        0, 20, (steps, COUNT, 4)
    )


def speeds():
    states, commands = flights(STEPS)
    short, weights = commands.astype(np.float32), RANDOM.normal(size=(STEPS + 1, *states.shape))
    light, one = weights.astype(np.float32), {"num_threads": 1}
    cases = {
        "-v0 step, float64": stepping("v0", **one),
        "step, float64": stepping("v1", **one),
        "step, float32": stepping("v1", precision="float32", **one),
        "step, float32, gusty": stepping("v1", precision="float32", conditions="gusty", **one),
        "step, float32, two threads": stepping("v1", precision="float32", num_threads=2),
        "rollout, float64": (STEPS, lambda: PLANT.rollout(states, commands, **one)),
        "rollout, float32": (STEPS, lambda: PLANT.rollout(states, short, "float32", **one)),
        "with its gradient, float64": (STEPS, lambda: PLANT.rollout_gradient(states, commands, weights, **one)),
        "with its gradient, float32": (STEPS, lambda: PLANT.rollout_gradient(states, short, light, "float32", **one)),
    }
    # A shared machine's speed drifts, so each case is timed right beside the first.
    first = next(iter(cases.values()))
    for label, case in cases.items():
        rates = np.array(
            [[COUNT * steps * calls_a_second(call, 0.1) for steps, call in (first, case)] for _ in range(15)]
        )
        low, middle, high = np.percentile(rates[:, 1] / rates[:, 0], [25, 50, 75])
        rate = np.median(rates[:, 1]) / 1e6
        print(f"{label:28} {rate:6.2f} M steps a second, {middle:.2f} times ({low:.2f} to {high:.2f})")


def errors():
    states, commands = flights(100)
    for distance in (0, 1000):
        states[:, :2] = distance
        apart = np.abs(PLANT.rollout(states, commands, "float32") - PLANT.rollout(states, commands))
        told = (
            f"{name} {apart[1, :, span].max():.0e}, {np.median(apart[-1, :, span].max(axis=1)):.0e}"
            for name, span in PLANT.state_slices.items()
        )
        print(f"{distance} m out; the most after a step, the median after 1 s:", "; ".join(itertools.islice(told, 4)))
    envs = gym.make_vec("QRBP/HoverToForward-v2", COUNT, precision="float32", conditions="harsh")
    envs.reset(seed=0)
    results = (envs.step(RANDOM.uniform(-1, 1, (COUNT, 4))) for _ in range(10**8 // COUNT + 1))
    print(
        "calls with NaN in 100 M harsh steps:", sum(not np.isfinite(each[0].sum() + each[1].sum()) for each in results)
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*out of date")
    (errors if "--errors" in sys.argv else speeds)()
