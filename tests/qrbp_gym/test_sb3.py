import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym

pytest.importorskip("stable_baselines3", reason="needs the sb3 extra: run `make learning`")


def test_the_adapter_is_stable_baselines_own_vector_of_single_environments():
    from stable_baselines3.common.vec_env import DummyVecEnv

    from qrbp_gym.sb3 import Sb3VecEnv

    keywords = {"conditions": "harsh", "max_episode_steps": 170}
    both = Sb3VecEnv("QRBP/Hover-v0", 2, **keywords), DummyVecEnv([lambda: gym.make("QRBP/Hover-v0", **keywords)] * 2)
    for envs in both:
        envs.seed(4)
    np.testing.assert_array_equal(*(envs.reset() for envs in both))
    truncations = set()
    for _ in range(350):
        (*ours, our_infos), (*theirs, their_infos) = (envs.step(np.array([[0.3] * 4, [-1] * 4])) for envs in both)
        for got, expected in zip(ours, theirs, strict=True):
            np.testing.assert_array_equal(got, expected)
        for member in np.flatnonzero(ours[2]):
            for key in ("terminal_observation", "TimeLimit.truncated", "outcome"):
                np.testing.assert_array_equal(our_infos[member][key], their_infos[member][key])
            truncations.add(our_infos[member]["TimeLimit.truncated"])
    assert truncations == {True, False}


def test_training_runs_and_writes_weights_that_fly(tmp_path):
    from qrbp_gym.controllers import training

    training.command(tmp_path / "weights.npz", tmp_path / "curve.png", rollouts=1, num_envs=32)
    env = gym.make("QRBP/Hover-v0")
    assert qrbp_gym.make_policy("learned", env, weights=tmp_path / "weights.npz")(env.reset()[0]) in env.action_space
    assert (tmp_path / "curve.png").stat().st_size > 10_000
