import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym

TASK = "QRBP/HoverToForward-v2"


def test_float32_draws_the_same_episodes_and_stays_close_through_resets():
    batches = [
        gym.make_vec(TASK, 19, conditions="harsh", max_episode_steps=20, precision=each)
        for each in ("float64", "float32")
    ]
    actions = np.random.default_rng(0).uniform(-0.3, 0.7, (50, 19, 4))
    wide, narrow = ([envs.reset(seed=2**45)[0], *(envs.step(action)[0] for action in actions)] for envs in batches)
    np.testing.assert_allclose(narrow, wide, atol=5e-3)
    assert not np.array_equal(narrow, wide)
    alone = gym.make(TASK, conditions="harsh", precision="float32")
    alone.reset(seed=2**45 + 18)
    np.testing.assert_array_equal([alone.step(action[18])[0] for action in actions[:20]], np.array(narrow)[1:21, 18])
    assert (
        np.isfinite(alone.step(np.full(4, 1e300))[0]).all()
        and np.isfinite(batches[1].step(actions[0] * 1e300)[0]).all()
    )


def test_a_policy_in_float32_holds_a_hover_kilometres_out_as_at_home():
    hover = qrbp_gym.load_mission("hover")
    far = hover.replace(start=hover.start.replace(x=3000))
    keywords = {"starts": "scattered", "conditions": "gusty", "episodes": 16, "logs": 0}
    here, there = (
        qrbp_gym.evaluate("incremental", hover, **keywords),
        qrbp_gym.evaluate("incremental", far, precision="float32", **keywords),
    )
    assert there.rms_position_error == pytest.approx(here.rms_position_error, abs=2e-3)
