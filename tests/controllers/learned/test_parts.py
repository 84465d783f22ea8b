import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import make_policy
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.controllers.learned.policy import WEIGHTS
from qrbp_gym.kernels.runtime.mapping import Mapped


@pytest.mark.parametrize("path", WEIGHTS, ids=["format-1", "format-2", "format-3"])
def test_the_network_is_its_formula_and_survives_its_file(tmp_path, path):
    Network.load(path).save(tmp_path / "copy.npz")
    w0, b0, w1, b1, w2, b2 = (np.load(path)[f"{part}_{layer}"] for layer in range(3) for part in ("weight", "bias"))
    features = np.random.default_rng(0).normal(0, 0.3, (13, w0.shape[1]))
    expected = [(row[:4] + w2 @ (w1 @ (w0 @ row + b0).clip(0) + b1).clip(0) + b2).clip(-1, 1) for row in features]
    np.testing.assert_allclose(
        Mapped(w0.shape[1], Network.load(tmp_path / "copy.npz").action)(features), expected, atol=1e-9
    )


def test_it_knows_no_heading_and_is_close_in_calm_air():
    errors = [qrbp_gym.evaluate("learned", heading=heading).max_position_error[0] for heading in (0.0, 2.0)]
    assert errors[0] == pytest.approx(errors[1], abs=1e-3) and errors[0] < 0.15
    assert qrbp_gym.evaluate("learned", "forward-to-hover").max_position_error[0] < 0.15


def test_it_flies_gusty_references_that_it_has_not_seen_in_float32_too():
    score = qrbp_gym.evaluate(
        "learned", "QRBP/Track-v2", references="test", conditions="gusty", episodes=64, precision="float32"
    )
    assert score.success_rate >= 0.9


def test_a_network_that_says_nothing_flies_the_plans_own_thrust_and_rates(tmp_path):
    Network(tuple(0 * layer for layer in Network.load(WEIGHTS[-1]).layers)).save(tmp_path / "silent.npz")
    env = gym.make("QRBP/Hover-v2", action_mode="thrust-rates", starts="trim")
    action = make_policy("learned", env, weights=tmp_path / "silent.npz")(env.reset()[0])
    assert action == pytest.approx([2 / 2.5 - 1, 0, 0, 0], abs=0.02)


def test_weights_that_do_not_fit_are_refused(tmp_path):
    arrays = dict(np.load(WEIGHTS[-1]))
    np.savez(tmp_path / "bad.npz", **arrays | {"weight_0": arrays["weight_0"][:, 1:]})
    with pytest.raises(qrbp_gym.InputError, match=r"bad\.npz: weight_0"):
        make_policy("learned", gym.make("QRBP/Hover-v2"), weights=tmp_path / "bad.npz")
