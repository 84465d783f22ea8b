"""Measuring steps a second, as `qrbp bench` reports them."""

import itertools
import re
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from qrbp_gym.aliases import Progress
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.envs.policies import make_policy

_ENVIRONMENT = "QRBP/HoverToForward-v2"
_WINDOWS = 5
# Long enough for the first episodes to have ended, so that resets are spread as in a long run.
_WARM_UP_STEPS = 400


def calls_a_second(call: Callable[[], object], seconds: float) -> float:
    """The best of several windows, since other programs only ever slow one down."""
    best = 0.0
    for _ in range(_WINDOWS):
        calls, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds / _WINDOWS or not calls:
            for _ in range(1 + calls // 8):
                call()
            calls += 1 + calls // 8
        best = max(best, calls / elapsed)
    return best


def measure(num_envs: int, threads: int | None, seconds: float, progress: Progress, **keywords: Any) -> dict[str, Any]:
    """Steps a second of whole `step` calls with their resets, under random actions or the reference policy."""

    def batch(**more: Any) -> Any:
        return gym.make_vec(_ENVIRONMENT, num_envs, num_threads=threads, **keywords, **more)

    progress("Compiling", 0, 1)
    calm = batch()
    machine = simulator_of(calm).machine
    cases: dict[str, tuple[int, Callable[[], Callable[[], object]]]] = {
        "single": (1, lambda: _single_steps(gym.make(_ENVIRONMENT, **keywords))),
        "batch": (num_envs, lambda: _random_steps(calm)),
        "batch_float32": (num_envs, lambda: _random_steps(batch(precision="float32"))),
        "kernel": (num_envs, lambda: machine.entry("step")),
        "batch_with_policy": (num_envs, lambda: _policy_steps(calm)),
        "batch_gusty": (num_envs, lambda: _random_steps(batch(conditions="gusty"))),
    }
    rates = {}
    for done, (name, (count, prepare)) in enumerate(cases.items()):
        progress(f"Timing {name.replace('_', ' ')}", done, len(cases))
        call = prepare()
        for _ in range(min(_WARM_UP_STEPS, 1 + 10**7 // count)):
            call()
        rates[name] = count * calls_a_second(call, seconds)
    return {
        "num_envs": num_envs,
        "threads": machine.threads,
        "steps_per_second": rates,
        "vector_instructions": _vector_instructions(machine.assembly()),
    }


def _single_steps(env: gym.Env[Any, Any]) -> Callable[[], None]:
    actions = itertools.cycle(list(np.random.default_rng(0).uniform(-1, 1, (1024, 4)).astype(np.float32)))
    env.reset(seed=0)

    def step() -> None:
        if env.step(next(actions))[2]:
            env.reset()

    return step


def _random_steps(env: Any) -> Callable[[], object]:
    actions = itertools.cycle(list(np.random.default_rng(0).uniform(-1, 1, (16, env.num_envs, 4)).astype(np.float32)))
    env.reset(seed=0)
    return lambda: env.step(next(actions))


def _policy_steps(env: Any) -> Callable[[], None]:
    policy, (observation, _) = make_policy("feedforward", env), env.reset(seed=0)

    def step() -> None:
        nonlocal observation
        observation = env.step(policy(observation))[0]

    return step


def _vector_instructions(assembly: str) -> dict[str, int]:
    """How many of the kernel's instructions work on vector registers, by their width."""
    widths = {"zmm": "512-bit", "ymm": "256-bit", "xmm": "128-bit", ".2d": "128-bit"}
    packed = re.findall(r"^\t(?:v?\w+pd\t.*%([xyz]mm)|f\w+.*(\.2d))", assembly, flags=re.MULTILINE)
    return dict(Counter(widths[x86 or arm] for x86, arm in packed).most_common())
