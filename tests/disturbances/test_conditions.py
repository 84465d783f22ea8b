import gymnasium as gym
import numpy as np
import pytest
from scipy import signal, stats

import qrbp_gym
from qrbp_gym import OBSERVATION_SLICES as PARTS
from qrbp_gym import Conditions

HOVER = "QRBP/Hover-v2"
FOOT = 0.3048


def winds(conditions, count, steps, **keywords):
    """The wind at vehicles that are held still, one row a step."""
    env = gym.make_vec(HOVER, count, conditions=conditions, autoreset_mode="Disabled", **keywords)
    env.reset(seed=0)
    env._simulator.machine.set("wrecked", 1)
    history = [env._simulator.machine.get("wind")]
    for _ in range(steps):
        env.step(np.zeros((count, 4)))
        history.append(env._simulator.machine.get("wind"))
    return np.array(history)


def test_turbulence_has_drydens_variance_and_spectrum():
    speed, altitude, dt = 20.0, 10.0, 0.01
    mission = qrbp_gym.load_mission("hover").replace(start={"altitude": altitude, "forward_speed": 0, "climb_rate": 0})
    gusts = winds(Conditions(wind_speed=speed, wind_heading=0, turbulence=8), 512, 4095, scenario=mission) - [
        speed,
        0,
        0,
    ]
    base = 0.177 + 0.000823 * altitude / FOOT
    sigma, length = 0.8 * np.array([base**-0.4, base**-0.4, 1]), altitude * np.array([base**-1.2, base**-1.2, 1])
    for instant in (gusts[0], gusts[-1]):
        for axis in range(3):
            assert stats.kstest(instant[:, axis] / sigma[axis], "norm").pvalue > 0.001
    assert gusts.std(axis=(0, 1)) == pytest.approx(sigma, rel=0.04)
    frequency, power = signal.welch(gusts, 1 / dt, nperseg=4096, axis=0, detrend=False)
    squared = (2 * np.pi * frequency[:, None] * length / speed) ** 2
    shape = np.where([True, False, False], 2 / (1 + squared), (1 + 3 * squared) / (1 + squared) ** 2)
    ratio = power.mean(axis=1) / (2 * sigma**2 * length / speed * shape)
    for low, high in ((0.1, 0.3), (0.3, 1), (1, 3), (3, 10)):
        assert ratio[(frequency > low) & (frequency < high)].mean(axis=0) == pytest.approx(1, abs=0.06)


def test_the_wind_comes_from_any_heading_alike():
    wind = winds(Conditions(wind_speed=4), 2000, 0)[0]
    assert np.linalg.norm(wind, axis=1) == pytest.approx(4)
    assert stats.kstest(np.arctan2(wind[:, 1], wind[:, 0]), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001


def test_a_gust_is_one_minus_cosine():
    gust = {"speed": 6, "updraft": -2, "start": 0.2, "duration": 0.4, "heading": np.pi / 2}
    shape = (1 - np.cos(2 * np.pi * np.clip((np.arange(81) / 100 - 0.2) / 0.4, 0, 1))) / 2
    np.testing.assert_allclose(winds(Conditions(gusts=[gust]), 1, 80)[:, 0], np.outer(shape, [0, 6, -2]), atol=1e-9)


def test_noise_is_drawn_each_step_and_bias_each_episode():
    conditions = Conditions(noise={"position": 0.02, "attitude": 0.01}, bias={"velocity": 0.1})
    env = gym.make_vec(HOVER, 4000, conditions=conditions)
    env.reset(seed=0)
    errors = [env.step(np.zeros((4000, 4)))[0][:, :10] - env.state[:, :10] for _ in range(2)]
    assert errors[0][:, :6].std(axis=0) == pytest.approx([0.02] * 3 + [0.1] * 3, rel=0.05)
    assert np.sqrt(np.mean(np.sum((2 * errors[0][:, 6:]) ** 2, axis=1)) / 3) == pytest.approx(0.01, rel=0.05)
    assert abs(np.corrcoef(errors[0][:, 0], errors[1][:, 0])[0, 1]) < 0.06
    np.testing.assert_allclose(errors[0][:, 3:6], errors[1][:, 3:6], atol=1e-6)


@pytest.mark.parametrize(("delay", "shares"), [(0.03, [0, 0, 0, 1, 1]), (0.015, [0, 0.5, 1, 1, 1])])
def test_actions_arrive_late(delay, shares):
    env = gym.make(HOVER, plant="paper", conditions=Conditions(action_delay=delay))
    before = env.reset(seed=0)[0][PARTS["rotor_speeds"]][0]
    seen = [env.step(np.ones(4))[0][PARTS["rotor_speeds"]][0] for _ in shares]
    assert (np.array(seen) - before) / (1 - before) == pytest.approx(shares, abs=1e-6)


def test_a_weak_rotor_gives_its_share_of_thrust():
    env = gym.make(HOVER, plant="paper", conditions=Conditions(rotor_health=(1, 0.64, 1, 1)))
    env.reset(seed=0)
    assert ((env.step(np.ones(4))[0][PARTS["rotor_speeds"]] + 1) / 2) ** 2 == pytest.approx([1, 0.64, 1, 1])


def test_the_mass_is_drawn_for_each_episode():
    env = gym.make_vec(HOVER, 2000, plant="paper", conditions=Conditions(mass_spread=0.15))
    first, second = (
        9.80665 / np.linalg.norm(env.reset(seed=seed)[0][:, PARTS["specific_force"]], axis=1) for seed in (0, None)
    )
    assert stats.kstest(first, "uniform", (0.85, 0.3)).pvalue > 0.001
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
