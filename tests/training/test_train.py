import json

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import qrbp_gym
from qrbp_gym.training import loop
from qrbp_gym.training.optimiser import Soap


def test_it_learns_to_hover_and_ctrl_c_keeps_the_same_weights(qrbp, monkeypatch, tmp_path):
    code, out, _ = qrbp(
        "train", "--scenario", "QRBP/Hover-v1", "--updates", 160, "--episodes", 20, "--threads", 2, "--json"
    )
    assert code == 0 and json.loads(out)["scores"][0]["success_rate"] >= 0.9
    assert np.ptp(np.array(Image.open("policy.png").convert("L"))) > 200
    env = gym.make("QRBP/Hover-v1")
    assert qrbp_gym.make_policy("learned", env, weights="policy.npz")(env.reset()[0]) in env.action_space

    train, kept = loop.train, []

    def interrupted(*arguments):
        checks = train(*arguments)
        kept.extend(next(checks) for _ in range(3))
        yield from kept[-3:]
        raise KeyboardInterrupt

    monkeypatch.setattr(loop, "train", interrupted)
    for threads in (1, 2):
        code, _, err = qrbp("train", "--scenario", "QRBP/Hover-v1", "--threads", threads, "-o", f"{threads}.npz")
        assert code == 130 and f"{threads}.npz" in err
    best = min(kept, key=lambda check: check.position_error).network
    for threads in (1, 2):
        np.testing.assert_array_equal(np.load(f"{threads}.npz")["bias_2"], best.layers[2][-1].astype(np.float32))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("--scenario QRBP/Hover-v0", "use -v1"), ("-o weights.txt", "end in .npz"), ("--scenario hovver", "Did you mean")],
)
def test_a_bad_request_is_refused_before_any_work(qrbp, arguments, cause):
    code, _, err = qrbp("train", *arguments.split())
    assert code == 2 and cause in err


def test_the_optimiser_solves_a_badly_scaled_regression():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(200, 6)) * np.geomspace(0.03, 10, 6) @ np.linalg.qr(random.normal(size=(6, 6)))[0]
    wanted, found, optimiser = random.normal(size=(6, 3)), np.zeros((6, 3)), Soap((6, 3))
    for step in range(600):
        found += 0.05 * (1 - step / 600) * optimiser.direction(inputs.T @ inputs @ (found - wanted))
    np.testing.assert_allclose(found, wanted, atol=0.02)
