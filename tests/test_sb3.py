import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

import qrbp_gym

pytest.importorskip("stable_baselines3", reason="needs the sb3 extra: run `make learning`")


@pytest.mark.parametrize("made", [None, *AutoresetMode])
def test_the_adapter_is_stable_baselines_own_vector_of_single_environments(made):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from qrbp_gym.sb3 import Sb3VecEnv

    keywords = {"conditions": "harsh", "max_episode_steps": 170}
    if made is None:
        adapter = Sb3VecEnv("QRBP/Hover-v2", 2, **keywords)
    else:
        batch = gym.make_vec("QRBP/Hover-v2", 2, autoreset_mode=made, **keywords)
        adapter = Sb3VecEnv(wrappers.RecordEpisodeStatistics(wrappers.ClipAction(batch)))
    both = adapter, DummyVecEnv([lambda: gym.make("QRBP/Hover-v2", **keywords)] * 2)
    for envs in both:
        envs.seed(4)
    np.testing.assert_array_equal(*(envs.reset() for envs in both))
    truncations = set()
    for _ in range(350):
        (*ours, our_infos), (*theirs, their_infos) = (envs.step(np.float32([[0.3] * 4, [-1] * 4])) for envs in both)
        for got, expected in zip(ours, theirs, strict=True):
            np.testing.assert_array_equal(got, expected)
        for member in np.flatnonzero(ours[2]):
            for key in ("terminal_observation", "TimeLimit.truncated", "outcome"):
                np.testing.assert_array_equal(our_infos[member][key], their_infos[member][key])
            truncations.add(our_infos[member]["TimeLimit.truncated"])
    assert truncations == {True, False}


@pytest.mark.parametrize("mode", [None, "human", "rgb_array"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_renders_as_stable_baselines_own_does(mode):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from qrbp_gym.sb3 import Sb3VecEnv

    keywords = {"render_mode": mode, "dt": 0.02}
    both = Sb3VecEnv("QRBP/Hover-v2", 2, **keywords), DummyVecEnv([lambda: gym.make("QRBP/Hover-v2", **keywords)] * 2)
    for envs in both:
        envs.reset()
    for asked in (lambda envs: envs.render(), lambda envs: envs.get_images(), lambda envs: envs.env_method("render")):
        assert len({np.shape(asked(envs)) for envs in both}) == 1
    # VecVideoRecorder takes its frame rate from here.
    assert [envs.metadata["render_fps"] for envs in both] == [50, 50]
    for envs in both:
        envs.close()


def test_a_batch_that_it_cannot_serve_is_refused_by_name():
    from qrbp_gym.sb3 import Sb3VecEnv

    with pytest.raises(qrbp_gym.InputError, match="use VecNormalize"):
        Sb3VecEnv(wrappers.NormalizeObservation(gym.make_vec("QRBP/Hover-v2", 2)))
    with pytest.raises(qrbp_gym.InputError, match="conditions: this batch is made already"):
        Sb3VecEnv(gym.make_vec("QRBP/Hover-v2", 2), conditions="gusty")


def test_attributes_are_each_members_own_and_can_be_set():
    from stable_baselines3.common.vec_env import DummyVecEnv

    from qrbp_gym.sb3 import Sb3VecEnv

    keywords = {"max_episode_steps": 170}
    ours = Sb3VecEnv("QRBP/Hover-v2", 2, **keywords)
    theirs = DummyVecEnv([lambda: gym.make("QRBP/Hover-v2", **keywords).unwrapped] * 2)
    for envs in (ours, theirs):
        envs.set_attr("conditions", "gusty")
        envs.set_attr("label", "mine", 1)
        envs.seed(4)
        envs.reset()
        envs.env_method("set_parameters", mass=1.1, indices=[1])
    for name in ("observation_space", "action_space", "conditions", "state", "wind", "parameters", "mission", "dt"):
        np.testing.assert_equal(ours.get_attr(name), theirs.get_attr(name))
    assert ours.get_attr("wind", -1)[0].any() and ours.env_method("get_wrapper_attr", "label", indices=1) == ["mine"]
    assert not ours.has_attr("label")
    with pytest.raises(qrbp_gym.InputError, match="share conditions"):
        ours.set_attr("conditions", "calm", 0)
    for name in ("dt", "action_mode"):
        with pytest.raises(AttributeError, match="compiled"):
            ours.set_attr(name, 0.02)
