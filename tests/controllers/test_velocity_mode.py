import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.rendering.output.piloting import PilotedFlight


def batch(vehicle="crc-20-v2", **keywords):
    return gym.make_vec(
        "QRBP/Hover-v2",
        8,
        vehicle=vehicle,
        action_mode="velocity",
        stop_on_failure=False,
        autoreset_mode="Disabled",
        **keywords,
    ).unwrapped


def hold(envs, wanted, seconds):
    """The states over that time."""
    action = np.tile(np.array(wanted) / envs.action_range[1], (envs.num_envs, 1))
    return np.array([(envs.step(action), envs.state)[1] for _ in range(100 * seconds)])


@pytest.mark.parametrize("vehicle", ["crc-20-v2", "mini-2-v2"])
def test_steps_and_a_reversal_settle_in_gusts_and_keep_their_height(vehicle, optimised):
    envs = batch(vehicle, conditions="gusty")
    envs.reset(seed=0)
    cruise = 0.8 * envs.action_range[1, 0]
    for velocity, seconds in (((cruise, 0, 0), 5), ((-cruise, 0, 0), 10), ((0, 0, 0), 6), ((1, -1, 2), 3)):
        states = hold(envs, (*velocity, 0), seconds)
        assert np.linalg.norm(states[-50:, :, 3:6] - velocity, axis=2).max() < 1
        assert (states[0, :, 2] - states[..., 2]).max() < 5
    rates = hold(envs, (0, 0, 0, 0.5), 4)[-50:, :, 10:13]
    assert np.linalg.norm(rates.mean(axis=0), axis=1) == pytest.approx(0.5, abs=0.1)


def test_a_long_hover_does_not_upset_the_cruise_after_it(optimised):
    envs = batch("mini-2-v2", conditions="gusty")
    envs.reset(seed=0)
    hold(envs, (0, 0, 0, 0), 40)  # long enough for the estimator to drift, were it free to
    cruise = (0.8 * envs.action_range[1, 0], 0, 0)
    states = hold(envs, (*cruise, 0), 10)
    assert np.linalg.norm(states[450:, :, 3:6] - cruise, axis=2).max() < 1


def test_it_steers_by_the_measurements_and_starts_afresh_with_each_episode(optimised):
    envs = batch(conditions={"bias": {"velocity": 1.0}})
    observations = envs.reset(seed=0)[0]
    bias = observations[:, 3:6] - envs.state[:, 3:6]
    first = hold(envs, (3, 0, 0, 0), 4)
    assert np.corrcoef((first[-1, :, 3:6] - [3, 0, 0]).ravel(), bias.ravel())[0, 1] < -0.8
    envs.reset(seed=0)
    assert np.array_equal(hold(envs, (3, 0, 0, 0), 1), first[:100])


def test_the_built_in_policies_refuse_it_by_name(optimised):
    with pytest.raises(qrbp_gym.InputError, match="velocity"):
        qrbp_gym.make_policy("incremental", batch())


def test_a_person_takes_off_turns_and_lands():
    flight = PilotedFlight(0, scenario="round-trip", conditions="gusty")
    env = flight._env

    def press(keys, seconds):
        for _ in range(50 * seconds):
            flight.advance(set(keys.split()))
        return env.state

    assert press("w", 4)[2] > 7 and press("up", 3)[3] > 8 and press("left", 4)[4] > 5
    assert flight.frame().shape == (544, 960, 3)
    press("down", 3)
    assert np.linalg.norm(press("", 3)[3:6]) < 0.5
    assert press("s", 14)[2] < 0.6 and flight._ending is None and env.state[13:17].max() < 50
    assert press("w", 3)[2] > 3


@pytest.mark.parametrize("mode", ["rotor-speed", "thrust-rates"])
def test_the_actions_range_is_what_a_hover_takes(mode):
    env = gym.make("QRBP/Hover-v2", action_mode=mode, starts="trim").unwrapped
    low, high = env.action_range
    action = qrbp_gym.make_policy("feedforward", env)(env.reset(seed=0)[0])
    expected = env.state[13] if mode == "rotor-speed" else env.plan.thrust[0]
    assert low[0] + (action[0] + 1) / 2 * (high[0] - low[0]) == pytest.approx(expected, rel=0.02)
