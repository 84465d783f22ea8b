import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import OBSERVATION_SLICES, Conditions

MEASURED = slice(0, OBSERVATION_SLICES["rotor_speeds"].stop)
ACTIONS = np.random.default_rng(0).uniform(0, 0.5, (30, 4))


def measurements(delay):
    env = gym.make("QRBP/Hover-v2", conditions={"sensor_delay": delay})
    return np.array([env.reset(seed=3)[0], *(env.step(action)[0] for action in ACTIONS)])[:, MEASURED]


@pytest.mark.parametrize("steps", [0.5, 1, 2.25, 5, 10])
def test_every_measurement_is_late_by_the_delay_and_starts_at_the_first(steps):
    prompt, rows = measurements(0.0), np.arange(len(ACTIONS) + 1)
    expected = np.transpose([np.interp(rows - steps, rows, column) for column in prompt.T])
    np.testing.assert_allclose(measurements(steps / 100), expected, atol=2e-5)


def test_delays_are_drawn_within_their_ranges_and_leave_the_other_draws_alone():
    drawn = {}
    for name in ("field", "gusty"):
        envs = gym.make_vec("QRBP/Hover-v2", 200, conditions=name).unwrapped
        envs.reset(seed=0)
        drawn[name] = envs.parameters
    for name, (low, high) in {"action_delay": (0.01, 0.03), "sensor_delay": (0.005, 0.02)}.items():
        values = drawn["field"].pop(name)
        assert low <= values.min() < low + 0.001 and high - 0.001 < values.max() <= high
    np.testing.assert_equal(drawn["field"], {name: drawn["gusty"][name] for name in drawn["field"]})


def test_a_delay_that_is_lengthened_in_flight_holds_its_reading_until_it_has_caught_up():
    env = gym.make("QRBP/Hover-v2").unwrapped
    env.reset(seed=3)
    last = [env.step(action)[0] for action in ACTIONS[:10]][-1]
    env.set_parameters(sensor_delay=0.03)
    seen = np.array([env.step(action)[0] for action in ACTIONS[10:15]])
    np.testing.assert_allclose(seen[:, MEASURED], [*[last[MEASURED]] * 3, *measurements(0.0)[11:13]], atol=2e-5)


@pytest.mark.parametrize(
    ("delay", "cause"), [([0.02, 0.01], "low end"), (20, "0.1 s"), ([0.01], "low, high"), (True, "0.1 s")]
)
def test_a_wrong_delay_is_named(delay, cause):
    with pytest.raises(qrbp_gym.InputError, match=f"sensor_delay: .*{cause}"):
        Conditions(sensor_delay=delay)
