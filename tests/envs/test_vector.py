import copy
import functools
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

import qrbp_gym
from qrbp_gym import registry
from qrbp_gym.envs.task.outcomes import CRASH

HOVER = "QRBP/Hover-v2"
SHORT = qrbp_gym.load_mission("hover").replace(duration=0.2)


def actions(steps, count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (steps, count, 4)).astype(np.float32)


def assert_infos_agree(ours, theirs):
    for key in ours.keys() - {"final_obs", "final_info"}:
        np.testing.assert_array_equal(ours[key], theirs[key], strict=True)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_batch_is_gymnasiums_own_vector_of_single_environments(mode):
    keywords = {"id": "QRBP/HoverToForward-v2", "conditions": "harsh"}
    ours = gym.make_vec(num_envs=3, autoreset_mode=mode, **keywords)
    theirs = SyncVectorEnv([functools.partial(gym.make, **keywords)] * 3, autoreset_mode=mode)
    np.testing.assert_array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    endings = 0
    for action in actions(600, 3):
        (*got, info), (*expected, their_info) = ours.step(action), theirs.step(action)
        for first, second in zip(got, expected, strict=True):
            np.testing.assert_array_equal(first, second)
        assert_infos_agree(info, their_info)
        over = got[2]
        endings += over.sum()
        if mode is AutoresetMode.SAME_STEP and over.any():
            np.testing.assert_array_equal(np.stack(info["final_obs"][over]), np.stack(their_info["final_obs"][over]))
            info, their_info = info["final_info"], their_info["final_info"]
            assert_infos_agree(info, their_info)
        if mode is AutoresetMode.DISABLED and over.any():
            observations, infos = zip(*(env.reset(options={"reset_mask": over}) for env in (ours, theirs)), strict=True)
            np.testing.assert_array_equal(*observations)
            assert_infos_agree(*infos)
    assert endings >= 6


def last_observations(count, threads):
    env = gym.make_vec(HOVER, count, scenario=SHORT, conditions="harsh", num_threads=threads)
    env.reset(seed=3)
    return [env.step(action[:count])[0] for action in actions(50, 333)][-1]


def test_neither_threads_nor_the_batchs_size_change_a_member():
    expected = last_observations(333, 1)
    with ThreadPoolExecutor(2) as pool:
        for got in pool.map(last_observations, [333, 333, 77, 1], [2, 5, 2, 1]):
            np.testing.assert_array_equal(got, expected[: len(got)])


def child_steps(results):
    results.put(last_observations(333, 2))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_steps_after_its_parent_has():
    expected, context = last_observations(333, 2), multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=child_steps, args=(results,), daemon=True)
    child.start()
    np.testing.assert_array_equal(results.get(timeout=60), expected)
    child.join()


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_environments_build_in_workers(method):
    envs = gym.make_vec(HOVER, 2, vectorization_mode="async", vector_kwargs={"context": method}, starts="trim")
    observations, _ = envs.reset(seed=0)
    assert envs.step(qrbp_gym.make_policy("feedforward", envs)(observations))[1] == pytest.approx(1, abs=0.01)
    envs.close()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("limit", "length"), [(None, 20), (7, 7)])
def test_episode_lengths_over_three_episodes(mode, limit, length):
    env = gym.make_vec(HOVER, 5, scenario=SHORT, conditions="harsh", autoreset_mode=mode, max_episode_steps=limit)
    env.reset(seed=0)
    ends, pause = [], mode is AutoresetMode.NEXT_STEP
    for step in range(1, 3 * (length + pause) + 1):
        _, _, terminated, truncated, _ = env.step(np.full((5, 4), 0.3))
        assert not (terminated if limit else truncated).any()
        if (terminated | truncated).all():
            ends.append(step)
            if mode is AutoresetMode.DISABLED:
                env.reset(options={"reset_mask": terminated | truncated})
    assert ends == [length + episode * (length + pause) for episode in range(3)]


def test_a_masked_reset_and_a_blow_up_leave_the_others_bit_for_bit():
    env = gym.make_vec(HOVER, 11, conditions="harsh")
    env.reset(seed=0)
    for action in actions(5, 11):
        seen = env.step(action)[0]
    undisturbed, chosen = copy.deepcopy(env), np.isin(np.arange(11), [1, 9])
    after, _ = env.reset(seed=99, options={"reset_mask": chosen})
    np.testing.assert_array_equal(after[~chosen], seen[~chosen])
    assert not after[chosen, qrbp_gym.OBSERVATION_SLICES["progress"]].any()
    state = env.state
    state[chosen, 10:13] = 1e4
    env._simulator.machine.set("state", state)
    for step, action in enumerate(actions(5, 11)):
        observation, reward, terminated, _, info = env.step(action)
        np.testing.assert_array_equal(observation[~chosen], undisturbed.step(action)[0][~chosen])
        assert np.isfinite(observation).all() and np.isfinite(reward).all()
        if step == 0:
            assert terminated.tolist() == chosen.tolist() and set(info["outcome_code"][chosen]) == {CRASH}


@pytest.mark.parametrize(
    "keywords", [{"conditions": "harsh"}, {"plant": "paper"}, {"vehicle": "mini-2-v2", "scenario": "cruise"}]
)
def test_a_million_random_steps_stay_finite_and_never_blow_up(keywords):
    env = gym.make_vec(HOVER, 2000, **keywords)
    env.reset(seed=0)
    # Half the members hold each action for a while, which spins them far faster.
    for fast, slow in zip(actions(500, 1000), np.repeat(actions(10, 1000, 1), 50, axis=0), strict=True):
        observation, reward, _, _, info = env.step(np.vstack([fast, slow]))
        assert np.isfinite(observation).all() and np.isfinite(reward).all()
    assert observation in env.observation_space
    # From 30 m up a vehicle is lost before it meets the ground, so a crash would be the integrator's.
    assert CRASH not in info["outcome_code"]


@pytest.mark.parametrize("env_id", registry.ENVIRONMENTS)
def test_every_id_has_a_native_batch_that_takes_the_wrappers(env_id):
    native = gym.make_vec(env_id, 3, max_episode_steps=4)
    assert type(native).__name__ == "QrbpVectorEnv"
    env = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(wrappers.ClipAction(native)))
    env.reset(seed=0)
    assert [env.step(action)[-1] for action in actions(4, 3)][-1]["episode"]["l"].tolist() == [4] * 3
    assert [info["position"].shape for info in wrappers.DictInfoToList(native).reset()[1]] == [(3,)] * 3


def test_a_batchs_results_share_no_memory():
    env = gym.make_vec(HOVER, 3)
    results = [env.reset(seed=0), *(env.step(action) for action in actions(2, 3))]
    arrays = [each for *values, info in results for each in (*values, *info.values())]
    assert not any(np.shares_memory(a, b) for index, a in enumerate(arrays) for b in arrays[:index])


def test_bad_input_to_a_batch_is_refused_whole():
    for count in (0, -1, 10**12, 2.5):
        with pytest.raises(ValueError, match="num_envs"):
            gym.make_vec(HOVER, count)
    env = gym.make_vec(HOVER, 3)
    env.reset(seed=0)
    before, bad = env.state, np.zeros((3, 4))
    bad[2, 1] = np.nan
    for action in (bad, np.zeros(4), np.zeros((4, 3))):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    np.testing.assert_array_equal(env.state, before)
