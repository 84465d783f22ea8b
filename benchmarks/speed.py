"""Time qrbp-gym beside its peers in one run, then its scaling, memory and start-up.

python benchmarks/speed.py [--rounds N] [--peers PYTHON]

The peers are installed in an environment of their own, .venv-peers, unless --peers names one.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import gymnasium as gym
import numpy as np

from qrbp_gym.scoring.throughput import calls_a_second

ENVIRONMENT, NUM_ENVS, SECONDS = "QRBP/HoverToForward-v2", 4096, 1.5
PEERS = ["mujoco==4.2.0", "crazyflow==0.4.0", "gymnasium[mujoco]"]
RATIOS = [
    ("single", "mujoco_euler"),
    ("batch", "crazyflow_env"),
    ("batch", "crazyflow_rk4"),
    ("batch_float32", "crazyflow_euler"),
    ("batch_with_policy", "batch"),
    ("batch_gusty", "batch"),
]
HERE = Path(__file__).resolve().parent


def peers_python() -> Path:
    folder = HERE.parent / ".venv-peers"
    if not folder.is_dir():
        venv.create(folder, with_pip=True)
    subprocess.run([folder / "bin/python", "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return folder / "bin/python"


def output_of(*command: object, **variables: str) -> str:
    with tempfile.TemporaryDirectory() as folder:  # MuJoCo leaves a log where it runs
        arguments, environment = [str(part) for part in command], os.environ | variables
        return subprocess.run(
            arguments, check=True, stdout=subprocess.PIPE, text=True, cwd=folder, env=environment
        ).stdout


def compare(peers: Path, rounds: int) -> None:
    """Ours and theirs take turns, so that a busy spell on the machine falls on both."""
    runs = []
    for _ in range(rounds):
        theirs = json.loads(output_of(peers, HERE / "peers.py", NUM_ENVS, SECONDS).splitlines()[-1])
        ours = json.loads(output_of(sys.executable, "-m", "qrbp_gym", "bench", "--json", "--seconds", SECONDS))
        runs.append(ours["steps_per_second"] | theirs)
    print(f"Steps a second: median of {rounds} rounds (least, most); {ours['threads']} threads")
    medians = {name: statistics.median(run[name] for run in runs) for name in runs[0]}
    for name, median in medians.items():
        rates = [run[name] for run in runs]
        print(f"  {name:18} {median:12,.0f}  ({min(rates):,.0f}, {max(rates):,.0f})")
    for first, second in RATIOS:
        print(f"  {first} / {second}: {medians[first] / medians[second]:.2f}")
    print(f"  vector instructions: {ours['vector_instructions']}")


def stepper(count: int):
    env = gym.make_vec(ENVIRONMENT, count)
    actions = np.random.default_rng(0).uniform(-1, 1, (count, 4)).astype(np.float32)
    env.reset(seed=0)
    return lambda: env.step(actions)


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def scale() -> None:
    small = stepper(NUM_ENVS)
    small_rate = NUM_ENVS * calls_a_second(small, 3 * SECONDS)
    before, large = peak_bytes(), stepper(10 * NUM_ENVS)
    for _ in range(100):
        large()
    settled = peak_bytes()
    large_rate = 10 * NUM_ENVS * calls_a_second(large, 3 * SECONDS)
    for _ in range(10**8 // (10 * NUM_ENVS)):
        large()
    print(f"Cost of an env-step at {10 * NUM_ENVS:,} over that at {NUM_ENVS:,}: {small_rate / large_rate:.2f}")
    print(f"Peak memory an environment: {(settled - before) / (10 * NUM_ENVS):,.0f} bytes")
    print(f"Its growth over 100 M env-steps: {(peak_bytes() - settled) / 2**20:.1f} MiB")


def start_up() -> None:
    first_step = "import gymnasium as gym, qrbp_gym; e = gym.{}; e.reset(); e.step(e.action_space.sample())"
    for label, arguments in (
        ("Import to first step", ("-c", first_step.format(f"make('{ENVIRONMENT}')"))),
        ("The same for a batch", ("-c", first_step.format(f"make_vec('{ENVIRONMENT}', {NUM_ENVS})"))),
        ("qrbp evaluate", ("-m", "qrbp_gym", "evaluate")),
    ):
        with tempfile.TemporaryDirectory() as cache:
            times = []
            for _ in range(2):
                started = time.perf_counter()
                output_of(sys.executable, *arguments, QRBP_CACHE_DIR=cache)
                times.append(time.perf_counter() - started)
        print(f"{label}: {times[0]:.1f} s cold, {times[1]:.1f} s warm")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", type=Path, help="a Python that has the peers installed")
    options = parser.parse_args()
    compare(options.peers.absolute() if options.peers else peers_python(), options.rounds)
    scale()
    start_up()
