import dataclasses
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import Departures, evaluate, registry

both_missions = pytest.mark.parametrize("scenario", registry.PAPER_SCENARIOS)
OFFSETS = np.vstack([np.eye(3), -np.eye(3)])


@pytest.mark.parametrize(
    ("scenario", "position", "velocity"), [("hover-to-forward", 0.11, 0.15), ("forward-to-hover", 0.3, 0.6)]
)
def test_the_feedforward_orders_the_errors(scenario, position, velocity):
    optimal, perturbed, none = (evaluate(name, scenario) for name in registry.CASCADE_POLICIES)
    assert optimal.outcomes == ("success",)
    assert optimal.max_position_error[0] < position and optimal.max_velocity_error[0] < velocity
    assert 3 * optimal.max_position_error[0] < perturbed.max_position_error[0] < none.max_position_error[0]
    # The baseline is fair: it neither tumbles nor runs away.
    assert none.max_position_error[0] < 3.5 and np.abs(none.logs[0].body_rates).max() < 4.5


@both_missions
def test_on_the_papers_plant(scenario):
    optimal, none = (evaluate(name, scenario, plant="paper") for name in ("feedforward", "feedback"))
    assert optimal.outcomes == ("success",)
    assert optimal.max_position_error[0] < min(0.3, none.max_position_error[0] / 3)


@pytest.mark.parametrize("scenario", [*registry.PAPER_SCENARIOS, "hover", "cruise"])
def test_it_recovers_from_a_metre_off_along_any_axis(scenario):
    score = evaluate("feedforward", scenario, episodes=6, logs=6, options={"position_offset": OFFSETS})
    assert set(score.outcomes) == {"success"}
    assert max(np.linalg.norm(log.position_error[-1]) for log in score.logs) < 0.2


def test_a_long_cruise_settles_at_the_default_gains():
    mission = qrbp_gym.load_mission("cruise").replace(duration=15, gains={})
    score = evaluate("feedforward", mission, episodes=6, logs=6, options={"position_offset": OFFSETS})
    assert max(np.abs(log.position_error[-200:]).max() for log in score.logs) < 0.05


@pytest.mark.parametrize(("name", "options"), [("feedforward", {"omega_n": 3}), ("incremental", {})])
def test_far_above_its_path_it_keeps_attitude_authority(name, options):
    factory = functools.partial(qrbp_gym.make_policy, name, **options)
    log = evaluate(factory=factory, scenario="hover", options={"position_offset": [0, 0, 5]}).logs[0]
    assert log.thrust.min() < 30
    assert log.outcome == "success" and np.abs(log.attitude - log.attitude[0]).max() < 0.25


def test_with_no_thrust_to_give_the_allocator_still_turns_the_vehicle():
    env = gym.make("QRBP/Hover-v2", action_mode="thrust-moments", starts="trim")
    env.reset()
    for _ in range(30):
        observation, *_ = env.step(np.array([-1, 0, 0.1, 0]))
    wanted = 0.1 * 9.07 * 9.80665 / 2 * 0.36 / 0.55 * 0.3
    assert observation[qrbp_gym.OBSERVATION_SLICES["body_rates"]][1] == pytest.approx(wanted, rel=0.35)


@pytest.mark.parametrize("departure", [field.name for field in dataclasses.fields(Departures)])
def test_each_departure_can_be_switched_off(departure):
    def flown(**flags):
        factory = functools.partial(qrbp_gym.make_policy, "feedforward", departures=Departures(**flags))
        return evaluate(factory=factory, options={"position_offset": [0, 1, 1]}).logs[0].position

    assert np.abs(flown(**{departure: False}) - flown()).max() > 1e-4


@both_missions
def test_the_small_vehicle_flies_with_no_retuning(scenario):
    score = evaluate("feedforward", scenario, vehicle="mini-2")
    assert score.outcomes == ("success",) and score.max_position_error[0] < 0.2


@pytest.mark.parametrize("name", ["feedforward", "incremental", "learned"])
def test_a_batch_gets_each_members_own_action_and_a_copy_carries_on(name):
    envs = gym.make_vec("QRBP/HoverToForward-v2", 3, conditions="gusty", max_episode_steps=20)
    together, alone = qrbp_gym.make_policy(name, envs), qrbp_gym.make_policy(name, envs)
    observations, _ = envs.reset(seed=0)
    for step in range(50):
        actions = together(observations)
        np.testing.assert_allclose(alone(observations[2]), actions[2], atol=1e-6)
        assert actions in envs.action_space
        if step == 10:
            alone = pickle.loads(pickle.dumps(alone))
        if step == 20:  # the other policy has to notice the autoreset by itself
            alone.reset()
        observations = envs.step(actions)[0]
    with pytest.raises(ValueError, match="observation should have shape"):
        alone(observations[:, :5])
