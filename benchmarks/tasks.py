"""Whether the -v2 tasks can be passed without control, how the velocity mode settles, and what their features cost.

python benchmarks/tasks.py [--speed | --velocity]
"""

import itertools
import resource
import subprocess
import sys
import time

import casadi as ca
import gymnasium as gym
import numpy as np

import qrbp_gym
from qrbp_gym.scoring.throughput import calls_a_second

IN_THE_AIR = ["HoverToForward", "ForwardToHover", "Hover", "Cruise", "Track", "Recover"]
SEEDS = 500


def successes(envs, actions, seed):
    """Whether each member's first episode succeeds."""
    envs.reset(seed=seed)
    for action in actions:
        *_, over, _, infos = envs.step(np.broadcast_to(action, (envs.num_envs, 4)))
        if over.all():
            break
    return infos["outcome_code"] == qrbp_gym.OUTCOMES.index("success")


def good_episode(name):
    env = gym.make(name)
    policy, (observation, _), actions, over = qrbp_gym.make_policy("incremental", env), env.reset(seed=10**6), [], False
    while not over:
        actions.append(policy(observation))
        observation, _, over, _, info = env.step(actions[-1])
    assert info["outcome"] == "success"
    return actions


def best_constant(name):
    """A search by the cross-entropy method on the return, from the best of a sweep of equal rotors."""
    random, tries, each = np.random.default_rng(0), 128, 32
    envs = gym.make_vec(name, tries * each, autoreset_mode="Disabled")
    candidates = np.linspace(-0.8, 0.8, tries)[:, None].repeat(4, axis=1)
    for spread in (0.02, 0.005, 0.001, 0):
        envs.reset(seed=[*range(10**6, 10**6 + each)] * tries)
        returns, over = 0, np.zeros(1, dtype=bool)
        while not over.all():
            _, rewards, over, _, infos = envs.step(candidates.repeat(each, axis=0))
            returns = returns + rewards
        won = infos["outcome_code"] == qrbp_gym.OUTCOMES.index("success")
        best = candidates[(returns + 1000 * won).reshape(tries, each).mean(axis=1).argmax()]
        candidates = best + spread * random.normal(size=(tries, 4)) * (np.arange(tries) > 0)[:, None]
    return best


def blind():
    for name in (f"QRBP/{each}-v2" for each in IN_THE_AIR):
        envs, actions = gym.make_vec(name, SEEDS, autoreset_mode="Disabled"), good_episode(name)
        replayed = successes(envs, itertools.chain(actions, itertools.repeat(actions[-1])), 0).mean()
        constant = successes(envs, itertools.repeat(best_constant(name)), 0).mean()
        print(f"{name}, calm, {SEEDS} seeds: replayed blind {replayed:.1%}, the best constant action {constant:.1%}")


def like_ours(s):
    def near(error, half):
        return 1 / (1 + ca.sumsqr(error) / half**2)

    tracking = 0.6 * near(s.position_error, 0.25) + 0.2 * near(s.velocity_error, 0.5)
    return ca.if_else(s.failed, 0, 0.1 + tracking + 0.1 * near(s.action_change, 0.1) + 10 * s.succeeded)


def speed():
    cases = {
        "HoverToForward-v2": ("HoverToForward-v2", {}),
        "HoverToForward-v0": ("HoverToForward-v0", {}),
        "with a reward like ours": ("HoverToForward-v2", {"reward": like_ours}),
        "Track-v2, body": ("Track-v2", {"observation": "body"}),
    }
    actions, steps = itertools.cycle(np.random.default_rng(0).uniform(-1, 1, (16, 4096, 4)).astype(np.float32)), {}
    for label, (name, keywords) in cases.items():
        envs = gym.make_vec(f"QRBP/{name}", 4096, num_threads=1, **keywords)
        envs.reset(seed=0)
        steps[label] = lambda envs=envs: envs.step(next(actions))
        for _ in range(400):
            steps[label]()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    rates = 4096 * np.max([[calls_a_second(step, 0.3) for step in steps.values()] for _ in range(8)], axis=0)
    for label, rate in zip(cases, rates, strict=True):
        print(f"{label}: {rate / 1e6:.2f} M steps a second on one thread, {rate / rates[0]:.2f} of the first")
    print(f"memory grew by {(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024:.0f} MB meanwhile")
    started = time.perf_counter()
    script = "import gymnasium, qrbp_gym; gymnasium.make_vec('QRBP/Track-v2', 4096, observation='body').reset()"
    subprocess.run([sys.executable, "-c", script], check=True)
    print(f"from starting Python to Track-v2's first observations: {time.perf_counter() - started:.1f} s")


def steering():
    """The worst of 64 seeds, for each step of the commanded velocity."""
    keywords = {"action_mode": "velocity", "stop_on_failure": False, "autoreset_mode": "Disabled"}
    for vehicle in ("crc-20-v2", "mini-2-v2"):
        envs = gym.make_vec("QRBP/Hover-v2", 64, vehicle=vehicle, conditions="gusty", **keywords).unwrapped
        envs.reset(seed=0)
        for label, share in (("hover", 0), ("to cruise", 0.8), ("reversal", -0.8), ("to hover", 0)):
            action = np.tile([share, 0, 0, 0], (64, 1))
            states = np.array([(envs.step(action), envs.state)[1] for _ in range(1500)])
            errors = np.linalg.norm(states[..., 3:6] - (action * envs.action_range[1])[:, :3], axis=2).max(axis=1)
            settled = np.flatnonzero(errors > 1).max(initial=0) / 100
            lost = (states[0, :, 2] - states[..., 2]).max()
            print(f"{vehicle}, {label}: last over 1 m/s off at {settled:.1f} s of 15, {lost:.1f} m of height lost")


if __name__ == "__main__":
    if "--velocity" in sys.argv:
        steering()
    elif "--speed" in sys.argv:
        speed()
    else:
        blind()
        speed()
