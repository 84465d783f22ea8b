"""The fast integrator and float32, as ratios to the float64 -v1 batch on one thread. 4,096 vehicles, whole calls.

python benchmarks/precision.py [--errors]     # QRBP_VECTOR_BITS=256 gives the figures for AVX2
"""

import functools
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
        "-v1 step, float64": stepping("v1", **one),
        "step, rk4, float64": stepping("v2", integrator="rk4", **one),
        "step, float64": stepping("v2", **one),
        "step, float32": stepping("v2", precision="float32", **one),
        "step, float32, field": stepping("v2", precision="float32", conditions="field", **one),
        "step, float32, two threads": stepping("v2", precision="float32", num_threads=2),
    }
    for precision, given, by in (("float64", commands, weights), ("float32", short, light)):
        for name, arguments in (("rollout", (given,)), ("rollout_gradient", (given, by))):
            for scheme in ("rk4", "fast"):
                call = functools.partial(getattr(PLANT, name), states, *arguments, precision, integrator=scheme, **one)
                cases[f"{name}, {precision}, {scheme}"] = STEPS, call
    # A shared machine's speed drifts, so each case is timed right beside the first.
    first = next(iter(cases.values()))
    for label, case in cases.items():
        rates = np.array(
            [[COUNT * steps * calls_a_second(call, 0.1) for steps, call in (first, case)] for _ in range(9)]
        )
        low, middle, high = np.percentile(rates[:, 1] / rates[:, 0], [25, 50, 75])
        rate = np.median(rates[:, 1]) / 1e6
        print(f"{label:32} {rate:6.2f} M steps a second, {middle:.2f} times ({low:.2f} to {high:.2f})")


def from_rk4(vehicle, policy, conditions):
    """How far apart the schemes end, in mm, after each second of a transition is replayed open loop in still air."""
    envs = gym.make_vec("QRBP/HoverToForward-v2", 64, vehicle=vehicle, conditions=conditions, stop_on_failure=False)
    act, plant, (observations, _) = qrbp_gym.make_policy(policy, envs), envs.unwrapped.plant, envs.reset(seed=0)
    apart = []
    for _ in range(3):
        states, commands = envs.unwrapped.state, []
        for _ in range(100):
            actions = act(observations)
            commands.append((actions.astype(float) + 1) * plant.vehicle.motor.max_speed / 2)
            observations = envs.step(actions)[0]
        rk4, fast = (plant.rollout(states, commands, integrator=each)[-1, :, :3] for each in ("rk4", "fast"))
        apart.append(1000 * np.linalg.norm(rk4 - fast, axis=1))
    print(f"{vehicle}, {policy}, {conditions}: median {np.median(apart):.2f} mm, 95% in {np.percentile(apart, 95):.1f}")


def errors():
    for case in itertools.product(("crc-20-v2", "mini-2-v2"), ("feedforward", "incremental"), ("calm", "gusty")):
        from_rk4(*case)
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
