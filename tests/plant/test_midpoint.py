"""The fast integrator."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qrbp_gym
from qrbp_gym import Plant

VEHICLE = qrbp_gym.load_vehicle()
PLANT = Plant(VEHICLE, integrator="fast")
RANDOM = np.random.default_rng(0)


def test_it_is_of_second_order_against_scipy():
    state, command = PLANT.trim(8.0)
    command = command + np.array([12, 8, -5, -9])
    rates = PLANT.dynamics
    exact = solve_ivp(lambda _, x: rates(x, command, 0).full().ravel(), (0, 0.4), state, rtol=1e-9, atol=1e-9).y[:, -1]
    coarse, fine = (
        np.abs(Plant(VEHICLE, dt=dt).rollout([state], [[command]] * round(0.4 / dt), integrator="fast")[-1, 0] - exact)
        for dt in (0.01, 0.0025)
    )
    assert coarse[:3].max() < 2e-4 and 10 < coarse[:13].max() / fine[:13].max() < 25


def test_its_gradient_is_that_of_the_scheme_that_flew_in_the_air_and_onto_the_feet():
    states = np.array([PLANT.trim(6.0)[0], PLANT.trim(0, -1, 0.5)[0]])
    commands = PLANT.trim()[1] + RANDOM.normal(0, 25, (15, 2, 4))
    weights = RANDOM.normal(size=(16, 2, 21))
    by_states, by_commands = PLANT.rollout_gradient(states, commands, weights)
    along = [RANDOM.normal(size=each.shape) for each in (states, commands)]
    ahead, behind = (PLANT.rollout(states + step * along[0], commands + step * along[1]) for step in (1e-7, -1e-7))
    np.testing.assert_allclose(
        np.sum(by_states * along[0], axis=1) + np.sum(by_commands * along[1], axis=(0, 2)),
        np.sum(weights * (ahead - behind), axis=(0, 2)) / 2e-7,
        rtol=1e-5,
    )


def test_quick_motors_small_rotors_and_a_light_long_wing_stay_stable():
    stiff = VEHICLE.replace(
        inertia=(0.08, 0.55, 0.55),
        motor=VEHICLE.motor.replace(time_constant=0.005, max_speed=2000),
        propeller=VEHICLE.propeller.replace(diameter=0.15, solidity=0.2),
    )
    state = PLANT.trim(16.0)[0]
    state[3], state[10] = 25, 1
    commands = [[[1900.0] * 4] * 2] * 60
    fast, exact = (Plant(stiff).rollout([state] * 2, commands, integrator=each)[-1] for each in ("fast", "rk4"))
    np.testing.assert_allclose(fast, exact, atol=0.05, rtol=0.01)


def test_it_follows_rk4_through_a_push_a_failure_a_new_state_and_a_restore():
    ends, actions = [], RANDOM.uniform(-0.2, 0.7, (20, 4))
    for integrator in ("fast", "rk4"):
        env = gym.make("QRBP/Hover-v2", integrator=integrator).unwrapped
        env.reset(seed=0)
        env.step(np.ones(4))
        env.set_state(start := PLANT.trim(10.0, altitude=env.state[2])[0])
        for action in actions:
            env.step(action)
        commands = (actions[:, None] + 1) * VEHICLE.motor.max_speed / 2
        np.testing.assert_allclose(env.state, env.plant.rollout([start], commands)[-1, 0], atol=1e-9)
        env.push([0, 60, 0], [2, 0, 3])
        env.fail_rotor(2)
        before = env.snapshot()
        for _ in range(2):
            env.restore(before)
            ends.append([env.step(action) and env.state for action in actions][-1])
    assert np.array_equal(ends[0], ends[1])
    np.testing.assert_allclose(ends[0][:10], ends[2][:10], atol=3e-3)


@pytest.mark.parametrize("keywords", [{}, {"integrator": "rk4"}, {"vehicle": "mini-2-v2"}])
def test_a_standing_vehicle_does_not_creep_in_the_wind(keywords):
    mission = qrbp_gym.load_mission("hover").replace(duration=62.0)
    env = gym.make("QRBP/Hover-v2", scenario=mission, stop_on_failure=False, **keywords).unwrapped
    env.reset(seed=0)
    standing = np.zeros(21)
    standing[2], standing[6:10] = env.vehicle.frame.tail_length - 0.008, [0.5**0.5, 0, -(0.5**0.5), 0]
    env.set_state(standing)
    env.set_parameters(wind=[3.8, 1.25, 0])
    for _ in range(6000):
        env.step(-np.ones(4))
    assert 0 < np.linalg.norm(env.state[:2]) < 0.01


def test_an_unknown_integrator_is_named():
    with pytest.raises(qrbp_gym.InputError, match="integrator 'euler'"):
        gym.make("QRBP/Hover-v2", integrator="euler")
