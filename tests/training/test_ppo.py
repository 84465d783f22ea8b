import gymnasium as gym
import pytest

import qrbp_gym

pytest.importorskip("stable_baselines3", reason="needs the sb3 extra: run `make learning`")


def test_training_runs_and_writes_weights_that_fly(tmp_path):
    from qrbp_gym.cli import train as training

    training.command(tmp_path / "weights.npz", tmp_path / "curve.png", rollouts=1, num_envs=32)
    env = gym.make("QRBP/Hover-v1")
    assert qrbp_gym.make_policy("learned", env, weights=tmp_path / "weights.npz")(env.reset()[0]) in env.action_space
    assert (tmp_path / "curve.png").stat().st_size > 10_000
