import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import OBSERVATION_SLICES as PARTS
from qrbp_gym import registry
from qrbp_gym.plant import rotations

every_id = pytest.mark.parametrize("env_id", registry.ENVIRONMENTS)
HOVER = "QRBP/Hover-v2"
ACTIONS = np.random.default_rng(0).uniform(-0.2, 0.6, (40, 4)).astype(np.float32)


def fly(env, policy, **reset):
    observation, info = env.reset(seed=0, **reset)
    rewards, done = [], False
    while not done:
        observation, reward, done, _, info = env.step(policy(observation))
        rewards.append(reward)
    return info, rewards


def trace(env):
    return np.array([env.step(action)[0] for action in ACTIONS])


@every_id
def test_gymnasium_accepts_it(env_id):
    check_env(gym.make(env_id).unwrapped)


@every_id
def test_a_seed_repeats_the_flight_and_so_does_a_copy(env_id):
    used = gym.make(env_id, conditions="harsh")
    fresh = copy.deepcopy(used)
    used.reset(seed=1)
    other = trace(used)
    np.testing.assert_array_equal(used.reset(seed=7)[0], fresh.reset(seed=7)[0])
    np.testing.assert_array_equal(first := trace(used), trace(fresh))
    assert not np.array_equal(first, other)
    copies = [copy.deepcopy(used), pickle.loads(pickle.dumps(used))]
    expected, next_start = trace(used), used.reset()[0]
    for each in copies:
        np.testing.assert_array_equal(trace(each), expected)
        np.testing.assert_array_equal(each.reset()[0], next_start)


def test_results_share_no_memory():
    env = gym.make(HOVER)
    results = [env.reset(seed=0), env.step(ACTIONS[0]), env.step(ACTIONS[1]), env.reset()]
    arrays = [each for result in results for each in (result[0], *result[-1].values()) if isinstance(each, np.ndarray)]
    assert not any(np.shares_memory(a, b) for index, a in enumerate(arrays) for b in arrays[:index])


@pytest.mark.parametrize(
    "action",
    [
        np.array([0, np.nan, 0, 0]),
        [np.inf, 0, 0, 0],
        np.zeros(3),
        np.zeros((1, 4)),
        np.zeros((4, 1)),
        0.5,
        None,
        "abcd",
        np.ones(4) * 1j,
    ],
)
def test_a_bad_action_raises_and_changes_nothing(action):
    env = gym.make(HOVER)
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    np.testing.assert_array_equal(trace(env), trace(untouched))


@pytest.mark.parametrize("action", [[5, -5, 1, -1], np.array([1e308, -1e308, 1e308, -2.0]), (1.0, -1.0, 1.0, -1.0)])
def test_finite_actions_are_clipped(action):
    env = gym.make(HOVER)
    env.reset(seed=0)
    np.testing.assert_array_equal(copy.deepcopy(env).step(action)[0], env.step(np.array([1.0, -1, 1, -1]))[0])


def test_step_before_reset_says_so():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(HOVER).step(ACTIONS[0])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"scenario": "hovr"}, "Did you mean 'hover'"),
        ({"scenario": "absent.toml"}, "absent.toml"),
        ({"plant": "real"}, "unknown plant"),
        ({"vehicle": 3}, "vehicle should be"),
        ({"conditions": "windy"}, "unknown conditions"),
        ({"action_mode": "torque"}, "unknown action mode"),
        ({"dt": 0}, "dt should be"),
        ({"heading": float("nan")}, "heading"),
        ({"stop_on_failure": "no"}, "stop_on_failure"),
    ],
)
def test_a_bad_keyword_is_named(keywords, cause):
    with pytest.raises(qrbp_gym.InputError, match=cause):
        gym.make(HOVER, **keywords)


def test_offsets_move_the_start_for_one_episode():
    env = gym.make("QRBP/Cruise-v2", starts="trim")
    observation, info = env.reset(options={"position_offset": [1, 2, 3], "velocity_offset": [0, 0.5, 0]})
    assert info["position"].tolist() == [1, 2, 33]
    assert info["velocity"] == pytest.approx([12.86, 0.5, 0])
    assert observation[PARTS["position_error"]].tolist() == [-1, -2, -3]
    assert env.reset()[1]["position"].tolist() == [0, 0, 30]
    for options in ({"position_offset": [1, 2]}, {"velocity_offset": [np.nan, 0, 0]}, {"offset": [0, 0, 0]}):
        with pytest.raises(ValueError, match="offset"):
            env.reset(options=options)


def test_the_observation_holds_the_plan_and_the_nearest_obstacles():
    env = gym.make("QRBP/HoverToForward-v2", starts="trim")
    plan, policy = env.unwrapped.plan, qrbp_gym.make_policy("feedforward", env)
    observation, _ = env.reset()
    assert observation[PARTS["obstacles"]].tolist() == [4, 1, 1, 9, 7.5, 1, 18, 7.5, 1]
    for _ in range(250):
        before = env.unwrapped.state
        observation, reward, _, _, info = env.step(policy(observation))
    assert observation[PARTS["feedforward"]] == pytest.approx(plan.aerodynamic_force[250], rel=1e-6)
    assert observation[PARTS["look_ahead"]][:3] == pytest.approx(plan.position[275] - info["position"], abs=1e-5)
    assert observation[PARTS["obstacles"]][0] == pytest.approx(18 - info["position"][0], abs=1e-5)
    felt = Rotation.from_quat(observation[PARTS["attitude"]], scalar_first=True).apply(
        observation[PARTS["specific_force"]]
    )
    assert felt == pytest.approx((info["velocity"] - before[3:6]) / 0.01 + [0, 0, 9.80665], abs=1e-4)
    assert reward == pytest.approx(sum(value for name, value in info.items() if name.startswith("reward_")))


@pytest.mark.parametrize("name", ["feedforward", "incremental", "learned"])
def test_all_is_continuous_through_90_degrees_of_pitch(name):
    env = gym.make(HOVER).unwrapped
    policy, rows = qrbp_gym.make_policy(name, env), []
    for pitch in np.pi / 2 + np.array([-1e-4, 0, 1e-4]):
        env.reset(seed=0)
        state = env.state
        state[6:10] = rotations.from_euler(0.01, pitch, 0.01).full().ravel()
        env.state = state
        observation, reward, *_ = env.step(ACTIONS[0])
        policy.reset()
        rows.append([*observation, reward, *policy(observation)])
    assert np.abs(np.diff(rows, axis=0)).max() < 0.01


def stopped(observation):
    return -np.ones(4)


@pytest.mark.parametrize(
    ("changes", "offset", "outcome"),
    [
        ({}, [0, 0, 0], "lost"),
        ({"duration": 0.3}, [0, 0, 0], "missed-goal"),
        ({"duration": 0.1}, [0, 0, 0], "success"),
        ({"start": {"altitude": 3, "forward_speed": 0, "climb_rate": 0}}, [0, 0, 0], "crash"),
        ({"obstacles": [{"x": 0, "altitude": 25, "radius": 1}]}, [0, 5, 0], "collision"),
    ],
)
def test_each_outcome_of_a_falling_vehicle(changes, offset, outcome):
    mission = qrbp_gym.load_mission("hover").replace(**changes)
    info, rewards = fly(gym.make(HOVER, scenario=mission), stopped, options={"position_offset": offset})
    assert info["outcome"] == outcome
    flown_on = gym.make(HOVER, scenario=mission, stop_on_failure=False)
    info, all_rewards = fly(flown_on, stopped, options={"position_offset": offset})
    assert (info["outcome"], len(all_rewards)) == (outcome, round(mission.duration * 100))
    # Every step before a failure earns something, and none costs, so ending early cannot pay.
    assert min(rewards[:-1]) >= 0.1
    assert min(all_rewards) >= 0


@pytest.mark.parametrize("mode", ["thrust-moments", "thrust-rates", "residual"])
def test_the_reference_flies_alike_in_every_action_mode(mode):
    direct, through = (qrbp_gym.evaluate("feedforward", action_mode=each) for each in ("rotor-speed", mode))
    assert np.abs(direct.logs[0].position - through.logs[0].position).max() < 0.01


def test_a_zero_residual_is_the_reference():
    env = gym.make("QRBP/HoverToForward-v2", action_mode="residual", starts="trim")
    assert sum(fly(env, lambda _: np.zeros(4))[1]) == pytest.approx(
        qrbp_gym.evaluate("feedforward").episode_return[0], rel=1e-4
    )


def test_commanded_body_rates_are_held():
    env = gym.make(HOVER, action_mode="thrust-rates")
    env.reset()
    for _ in range(50):
        observation, *_ = env.step(np.array([-0.2, 0.05, -0.1, 0.1]))
    assert observation[PARTS["body_rates"]] == pytest.approx([0.2, -0.4, 0.4], abs=0.05)
