"""What Gymnasium documents of seeds and specs, for one environment and a batch."""

import collections
import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import qrbp_gym

both_kinds = pytest.mark.parametrize(
    "make", [gym.make, functools.partial(gym.make_vec, num_envs=3)], ids=["one", "batch"]
)


def two_starts(env, **first):
    return np.array([env.reset(**first)[0], env.reset()[0]])


@both_kinds
@pytest.mark.parametrize("asked_first", [False, True])
def test_np_random_seed_replays_unseeded_episodes(make, asked_first):
    env, other = (make("QRBP/Hover-v2", conditions="gusty") for _ in range(2))
    early = env.unwrapped.np_random_seed if asked_first else None
    unseeded = two_starts(env)
    assert early in (None, env.unwrapped.np_random_seed)
    assert not np.array_equal(unseeded, two_starts(other))
    np.testing.assert_array_equal(unseeded, two_starts(other, seed=env.unwrapped.np_random_seed))


@both_kinds
def test_setting_np_random_decides_the_next_episodes(make):
    env, starts = make("QRBP/Hover-v2", conditions="gusty"), []
    for seed in (1, 2, 1):
        env.unwrapped.np_random = np.random.default_rng(seed)
        starts.append(two_starts(env))
        assert env.unwrapped.np_random_seed == -1
    assert np.array_equal(starts[0], starts[2]) and not np.array_equal(starts[0], starts[1])


@both_kinds
@pytest.mark.parametrize(
    "keywords",
    [
        {"conditions": qrbp_gym.Conditions(wind_speed=3, gusts=[{"speed": 2}]), "heading": np.float32(0.5)},
        {"vehicle": qrbp_gym.load_vehicle("mini-2"), "scenario": qrbp_gym.load_mission("cruise")},
        {"scenario": qrbp_gym.plan_mission("cruise")},
        {"conditions": Path(__file__).parents[1] / "fixtures" / "format-1" / "conditions.toml"},
    ],
    ids=lambda keywords: "-".join(keywords),
)
def test_a_spec_with_our_objects_comes_back_from_json(make, keywords):
    extra = {"max_episode_steps": 9} if make is gym.make else {"autoreset_mode": AutoresetMode.SAME_STEP}
    env = make("QRBP/Hover-v2", **keywords, **extra)
    assert all(type(env.spec.kwargs[name]) is type(value) for name, value in keywords.items())
    twin = make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, twin):
        each.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    np.testing.assert_array_equal(env.step(action)[0], twin.step(action)[0])


def test_a_configuration_librarys_containers_serve_for_conditions():
    table = collections.UserDict(wind_speed=np.int64(3), gusts=collections.UserList([collections.UserDict(speed=2)]))
    made = qrbp_gym.Conditions(wind_speed=3, gusts=[{"speed": 2}])
    np.testing.assert_array_equal(
        *(gym.make("QRBP/Hover-v2", conditions=each).reset(seed=0)[0] for each in (table, made))
    )
    with pytest.raises(qrbp_gym.InputError, match=r"conditions: wind_sped: unknown key \(did you mean wind_speed"):
        gym.make("QRBP/Hover-v2", conditions={"wind_sped": 3})
