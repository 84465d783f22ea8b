import math
import pickle

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import OUTCOMES, InputError
from qrbp_gym.kernels.runtime.kernel import Kernel

HOVER, COUNT = "QRBP/Hover-v2", 11
VEHICLE = qrbp_gym.load_vehicle()
ACTIONS = np.random.default_rng(0).uniform(-0.2, 0.6, (30, COUNT, 4))


def batch(**keywords):
    envs = gym.make_vec(HOVER, COUNT, **{"starts": "trim"} | keywords).unwrapped
    envs.reset(seed=0)
    return envs


def trace(envs, actions=ACTIONS):
    return np.array([envs.step(action)[0] for action in actions])


def hold(envs, steps):
    trace(envs, np.tile(envs.plant.action(envs.plant.trim(altitude=30)[1]), (steps, COUNT, 1)))
    return envs.state


def test_a_snapshot_flies_on_bit_for_bit_through_resets_and_in_another_environment():
    envs = batch(conditions="harsh", starts="scattered", max_episode_steps=40)
    last, snapshot = trace(envs)[-1], pickle.loads(pickle.dumps(envs.snapshot()))
    third, expected = envs.snapshot([3]), trace(envs)
    envs.conditions = "calm"
    for each in (envs, gym.make_vec(HOVER, COUNT, max_episode_steps=40).unwrapped):
        np.testing.assert_array_equal(each.restore(snapshot), last)
        np.testing.assert_array_equal(trace(each), expected)
    alone = gym.make(HOVER).unwrapped
    alone.restore(third), envs.restore(third)
    np.testing.assert_array_equal(trace(alone, ACTIONS[:9, 3]), expected[:9, 3])
    assert np.all(trace(envs, ACTIONS[:, [3] * COUNT]) == expected[:, [3]])


def test_a_state_that_is_set_is_observed_and_flown_and_the_others_are_left():
    envs, other = batch(), batch()
    handed_out = envs.step(ACTIONS[0])[0]
    kept, state = handed_out.copy(), envs.plant.trim(13, 0, 50)[0]
    observations = envs.set_state(state, members=[2, 10])
    np.testing.assert_allclose(observations[[2, 10], :13], [state[:13]] * 2, rtol=1e-6)
    np.testing.assert_array_equal(handed_out, kept)
    envs.step(np.zeros((COUNT, 4))), trace(other, [ACTIONS[0], np.zeros((COUNT, 4))])
    expected = envs.plant.rollout([state], np.full((1, 1, 4), VEHICLE.motor.max_speed / 2), integrator="fast")
    np.testing.assert_allclose(envs.state[10], expected[-1, 0], atol=1e-9)
    np.testing.assert_array_equal(envs.state[3:10], other.state[3:10])


def test_nothing_compiles_and_changed_conditions_are_those_of_a_new_environment(monkeypatch):
    rough = qrbp_gym.Conditions(
        wind_speed=3, turbulence=3, action_delay=0.075, mass_spread=0.2, gusts=[{"speed": 4, "start": 0}]
    )
    envs, undisturbed, fresh = batch(), batch(), batch(conditions=rough, starts="scattered")
    monkeypatch.setattr(Kernel, "__init__", None)
    envs.conditions, envs.starts = rough, "scattered"
    np.testing.assert_array_equal(trace(envs), trace(undisturbed))
    envs.reset(seed=0)
    envs.set_parameters(**envs.parameters), envs.set_state(envs.state), envs.push(), envs.restore(envs.snapshot())
    np.testing.assert_array_equal(trace(envs), trace(fresh))
    monkeypatch.undo()
    twin = pickle.loads(pickle.dumps(envs))
    np.testing.assert_array_equal(twin.reset(seed=1)[0], fresh.reset(seed=1)[0])


def test_parameters_act_as_newton_says_and_are_kept_if_asked():
    envs, masses = batch(), np.linspace(0.8, 1.2, COUNT)
    envs.set_parameters(mass=masses, keep=True)
    envs.set_parameters([0], wind=[0, 1e-3, 0])
    np.testing.assert_allclose(hold(envs, 1)[:, 5], 0.01 * 9.80665 * (1 / masses - 1), atol=1e-4)
    assert envs.wind[0].tolist() == [0, 1e-3, 0] and not envs.wind[1:].any()
    envs.conditions = "gusty"
    envs.reset()
    np.testing.assert_array_equal(envs.parameters["mass"], masses)
    np.testing.assert_allclose(np.linalg.norm(envs.parameters["wind"], axis=1), 4)


def test_each_member_has_its_own_delay():
    envs, delays = batch(), np.arange(COUNT) * 2
    before = hold(envs, 1)[:, 13]
    envs.set_parameters(action_delay=delays / 100)
    speeds = [(envs.step(np.ones((COUNT, 4))), envs.state[:, 13])[1] for _ in range(22)]
    np.testing.assert_array_equal(np.argmax(np.array(speeds) > before + 0.5, axis=0), delays)


def test_a_push_gives_its_impulse_and_ends():
    envs = batch()
    envs.push(force=[0, 40, 0], members=[0], duration=0.02)
    envs.push(moment=[0, 1, 0], members=np.arange(COUNT) == 1)
    states = hold(envs, 4)
    assert states[0, 4] == pytest.approx(40 * 0.02 / VEHICLE.mass, rel=0.02) and np.abs(states[2, 3:6]).max() < 1e-6
    assert states[1, 11] == pytest.approx(0.04 / VEHICLE.inertia[1], rel=0.05)
    envs.reset()
    assert np.abs(hold(envs, 4)[:, 10:13]).max() < 1e-4


def test_a_rotor_fails_at_its_time_set_or_drawn():
    envs = batch()
    envs.fail_rotor(2, [0, 1], time=[0.1, 0.3], health=0.25)
    before, early, late = hold(envs, 10)[:, 13:17], hold(envs, 1)[:, 13:17], hold(envs, 80)[:, 13:17]
    assert np.argwhere(early < before - 0.5).tolist() == [[0, 1]]
    np.testing.assert_allclose(late[:2] / before[:2], [[1, 0.5, 1, 1]] * 2, atol=0.02)
    envs = gym.make_vec(
        HOVER, 2000, conditions={"rotor_failure": {"probability": 0.5}}, stop_on_failure=False
    ).unwrapped
    envs.reset(seed=0)
    for _ in range(250):  # half of the episode
        envs.step(np.full((2000, 4), 0.2))
    np.testing.assert_allclose(np.mean(envs.state[:, 13:17] < 0.5 * before.max(), axis=0), 1 / 16, atol=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda envs: envs.set_state(envs.state * np.nan), "state should be finite"),
        (lambda envs: envs.set_state(envs.state[:, :20]), r"state should have shape \(21,\) or \(11, 21\)"),
        (lambda envs: envs.set_state(np.zeros(13)), "quaternion"),
        (lambda envs: envs.set_state(envs.state[0], [11]), "members"),
        (lambda envs: envs.set_parameters(wind=[1, 0, 0], mass=0), "mass should be from"),
        (lambda envs: envs.set_parameters(mass=2, mas=1), "Did you mean 'mass'"),
        (lambda envs: envs.push([1, 0, 0], [0, np.inf, 0]), "moment should be finite"),
        (lambda envs: envs.fail_rotor(0), "rotor should be"),
        (lambda envs: envs.fail_rotor(1, health=2), "health should be"),
        (lambda envs: envs.restore(envs.snapshot([0, 1])), "holds 2 members"),
        (lambda envs: envs.restore(batch(scenario="cruise").snapshot()), "same keywords"),
        (lambda envs: setattr(envs, "conditions", "stormy"), "unknown conditions"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, cause):
    envs = batch()
    before = envs.snapshot()
    with pytest.raises(InputError, match=cause):
        call(envs)
    np.testing.assert_array_equal(envs.snapshot().rows, before.rows)


def test_a_users_reward_and_ending_are_those_written():
    def reward(s):
        return {"ours": s.reward, "mine": ca.log(s.position[2]) - ca.norm_2(s.action) * s.time - 5 * s.failed}

    env = gym.make(HOVER, reward=reward, ending=lambda s: s.position[2] < 29.5, starts="trim")
    env.reset(seed=0)
    for step in range(1, 100):
        _, total, over, _, info = env.step(np.full(4, -0.5))
        assert over == (info["position"][2] < 29.5)
        assert info["reward_mine"] == pytest.approx(math.log(info["position"][2]) - step / 100 - 5 * over)
        assert total == pytest.approx(info["reward_mine"] + info["reward_ours"])
        if over:
            break
    assert info["outcome"] == OUTCOMES[info["outcome_code"]] == "ended"
    won = qrbp_gym.evaluate("feedforward", "hover", ending=lambda s: {"success": s.time > 0.095})
    assert won.outcomes == ("success",) and len(won.logs[0].time) == 11


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"reward": lambda s: ca.erf(s.time)}, "reward: erf cannot be compiled"),
        ({"reward": lambda s: s.time**1.5}, "pow cannot be compiled"),
        ({"reward": lambda s: math.exp(s.time)}, "math's functions"),
        ({"reward": lambda s: 1 if s.time > 1 else 0}, "if_else"),
        ({"reward": lambda s: s.position}, "one value"),
        ({"reward": lambda s: s.speed}, "unknown symbol 'speed'"),
        ({"reward": lambda s: ca.SX.sym("mine")}, "mine"),
        ({"ending": lambda s: {"crash": 0}}, "unknown ending"),
    ],
)
def test_a_rule_that_cannot_be_compiled_is_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(HOVER, **keywords)


def test_a_batchs_infos_are_numeric():
    envs = batch(max_episode_steps=2)
    for infos in (envs.reset()[1], *(envs.step(action)[-1] for action in ACTIONS[:3])):
        assert all(value.dtype.kind in "fib" and len(value) == COUNT for value in infos.values())
