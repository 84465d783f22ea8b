import functools
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from qrbp_gym import InputError, evaluate, make_policy, sweep
from qrbp_gym.kernels.runtime import machine

MEMBERS = [
    functools.partial(gym.make, "QRBP/Hover-v2"),
    functools.partial(gym.make, "QRBP/HoverToForward-v2"),
    functools.partial(gym.make, "QRBP/Hover-v2", vehicle="mini-2"),
    functools.partial(gym.make, "QRBP/Hover-v2", action_mode="thrust-rates"),
    functools.partial(gym.make, "QRBP/HoverToForward-v2", dt=0.02),
    functools.partial(gym.make, "QRBP/Hover-v2"),
]


@pytest.mark.parametrize("kind", [SyncVectorEnv, functools.partial(AsyncVectorEnv, context="fork")])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_members_that_differ_are_each_served_as_if_alone(kind):
    envs, alone = kind(MEMBERS), [make_policy("feedforward", make()) for make in MEMBERS]
    policy, (observations, _) = make_policy("feedforward", envs), envs.reset(seed=0)
    for _ in range(100):
        actions = policy(observations)
        np.testing.assert_array_equal(actions, [each(row) for each, row in zip(alone, observations, strict=True)])
        observations, rewards, *_ = envs.step(actions)
    assert np.median(rewards) > 0.5
    with pytest.raises(InputError, match="each of the 6"):
        policy(observations[0])
    envs.close()


def test_a_policy_brings_what_it_was_made_for_and_says_when_it_cannot():
    env = gym.make("QRBP/Hover-v2", vehicle="mini-2", action_mode="thrust-rates", dt=0.02)
    policy = make_policy("feedforward", env)
    score = evaluate(policy, "hover")
    assert (score.vehicle, score.outcomes, len(score.logs[0].time)) == ("mini-2", ("success",), 251)
    with pytest.raises(InputError, match="made for 'thrust-rates'"):
        evaluate(policy, "hover", action_mode="rotor-speed")
    with pytest.warns(UserWarning, match="made for 'hover'.* flies 'cruise'"):
        evaluate(policy, "cruise")


@pytest.mark.parametrize("name", ["feedforward", "learned"])
def test_policies_and_evaluate_keep_to_num_threads(name, monkeypatch):
    used, run = set(), machine.run_together
    monkeypatch.setattr(machine, "available_cores", lambda: 8)
    monkeypatch.setattr(machine, "run_together", lambda *given: used.add(given[-1]) or run(*given[:-1], 1))
    envs = gym.make_vec("QRBP/Hover-v2", 1024, num_threads=3)
    make_policy(name, envs)(envs.reset()[0])
    short = envs.mission.replace(duration=0.1)
    evaluate(name, short, episodes=1024, num_threads=3)
    evaluate(factory=functools.partial(make_policy, name), scenario=short, episodes=1024, num_threads=3)
    assert used == {3}


def counting_threads(env):
    policy = make_policy("feedforward", env)
    policy(np.tile(env.reset()[0], (2048, 1)))
    raise RuntimeError(f"{sum(each.name == 'qrbp-kernel' for each in threading.enumerate())} helpers")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(("threads", "jobs", "helpers"), [(1, 1, 0), (2, 2, 0), (3, 1, 2)])
def test_a_sweeps_processes_share_num_threads(threads, jobs, helpers):
    results = sweep("hover", policies=[counting_threads] * jobs, num_threads=threads)
    assert [result.error for result in results] == [f"RuntimeError: {helpers} helpers"] * jobs
