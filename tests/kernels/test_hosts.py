"""Kernels suit the processor and the container that they find themselves in."""

import os
import pickle
import platform
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.kernels.runtime.cores import cpu_quota

_CARRY_ON = """
import pickle, sys
envs, policy, observations = pickle.load(sys.stdin.buffer)
machine = envs._simulator.machine
pickle.dump((envs.step(policy(observations))[0], machine.lanes, "zmm" in machine.assembly()), sys.stdout.buffer)
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has several widths")
def test_a_pickle_flies_on_in_mid_flight_on_a_narrower_processor():
    envs = gym.make_vec("QRBP/Hover-v2", 11, conditions="gusty")
    policy, (observations, _) = qrbp_gym.make_policy("feedforward", envs), envs.reset(seed=0)
    observations = envs.step(policy(observations))[0]
    stored = pickle.dumps((envs, policy, observations))
    assert b"llvm" not in stored
    narrow = os.environ | {"QRBP_VECTOR_BITS": "128"}
    run = subprocess.run(
        [sys.executable, "-c", _CARRY_ON], input=stored, env=narrow, stdout=subprocess.PIPE, check=True
    )
    there, lanes, wide = pickle.loads(run.stdout)
    assert (lanes, wide) == (2, False)
    np.testing.assert_allclose(there, envs.step(policy(observations))[0], atol=1e-5)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "400000 100000"}, 2),
        (
            "3:cpu,cpuacct:/docker/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ("nonsense", {}, np.inf),
    ],
)
def test_a_containers_quota_is_found(tmp_path, groups, files, cores):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{name}": files[name] for name in files}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == cores


def test_the_unoptimised_code_of_most_tests_gives_the_same_bits(monkeypatch):
    states = []
    for unoptimised in ("", "1"):
        monkeypatch.setenv("_QRBP_UNOPTIMISED", unoptimised)
        envs = gym.make_vec("QRBP/Hover-v2", 11, conditions="gusty")
        policy, (observations, _) = qrbp_gym.make_policy("feedforward", envs), envs.reset(seed=0)
        for _ in range(600):
            observations = envs.step(policy(observations))[0]
        states.append(envs.state)
    np.testing.assert_array_equal(*states)
