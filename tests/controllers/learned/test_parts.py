import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import make_policy
from qrbp_gym.controllers.learned.features import FEATURES, compile_features
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.controllers.learned.policy import SHIPPED_WEIGHTS
from qrbp_gym.envs.base import simulator_of


@pytest.mark.parametrize("rows", [1, 5, 100])
def test_the_network_is_its_formula_and_survives_its_file(tmp_path, rows):
    network, features = Network.load(SHIPPED_WEIGHTS), np.random.default_rng(0).normal(size=(rows, FEATURES))
    network.save(tmp_path / "copy.npz")
    w0, b0, w1, b1, w2, b2 = network.arrays
    expected = [w2 @ (w1 @ (w0 @ row + b0).clip(0) + b1).clip(0) + b2 for row in features]
    np.testing.assert_allclose(Network.load(tmp_path / "copy.npz")(features), expected, atol=1e-10)


def test_the_features_are_of_order_one_and_know_no_heading():
    seen = []
    for heading in (0.0, 2.0):
        env = gym.make("QRBP/HoverToForward-v1", heading=heading)
        policy, (observation, _) = make_policy("feedforward", env), env.reset(seed=0)
        for _ in range(200):
            observation = env.step(policy(observation))[0]
        seen.append(compile_features(simulator_of(env).task.briefing)(observation))
    np.testing.assert_allclose(*seen, atol=1e-3)
    assert 1 < np.abs(seen[0]).max() < 5


def test_a_network_that_says_nothing_flies_the_plans_own_thrust_and_rates(tmp_path):
    Network(tuple(0 * array for array in Network.load(SHIPPED_WEIGHTS).arrays)).save(tmp_path / "silent.npz")
    env = gym.make("QRBP/Hover-v1", action_mode="thrust-rates")
    action = make_policy("learned", env, weights=tmp_path / "silent.npz")(env.reset()[0])
    assert action == pytest.approx([2 / 2.5 - 1, 0, 0, 0], abs=0.02)


def test_weights_that_do_not_fit_are_refused(tmp_path):
    arrays = dict(np.load(SHIPPED_WEIGHTS))
    np.savez(tmp_path / "bad.npz", **arrays | {"weight_0": arrays["weight_0"][:, 1:]})
    with pytest.raises(qrbp_gym.InputError, match=r"bad\.npz: weight_0"):
        make_policy("learned", gym.make("QRBP/Hover-v1"), weights=tmp_path / "bad.npz")
