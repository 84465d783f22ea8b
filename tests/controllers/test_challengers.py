"""Small samples of the leaderboard, on other seeds. docs/controllers.md has the full one."""

import functools

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import evaluate, registry

both_missions = pytest.mark.parametrize("scenario", registry.PAPER_SCENARIOS)


@both_missions
@pytest.mark.parametrize(("name", "position", "velocity"), [("incremental", 0.08, 0.2), ("mpc", 0.03, 0.1)])
def test_calm_tracking_is_closer_than_the_papers(name, scenario, position, velocity):
    score = evaluate(name, scenario)
    assert score.max_position_error[0] < position and score.max_velocity_error[0] < velocity


@both_missions
def test_in_wind_they_beat_the_reference(scenario):
    flown = functools.partial(evaluate, scenario=scenario, conditions="gusty", episodes=100, seed=7000, logs=0)
    reference, incremental, learned = flown("feedforward"), flown("incremental"), flown("learned")
    assert incremental.success_rate >= 0.98 and learned.success_rate >= 0.95
    assert incremental.rms_position_error.mean() < reference.rms_position_error.mean() / 3
    assert learned.rms_position_error.mean() < reference.rms_position_error.mean()
    assert flown("incremental", conditions="harsh").success_rate >= 0.85
    assert flown("mpc", episodes=2).success_rate == 1


@pytest.mark.parametrize("eighth", [0, 3, 6])
def test_the_round_trip_from_any_heading(eighth):
    heading = eighth * np.pi / 4
    log = evaluate("incremental", "round-trip", heading=heading).logs[0]
    assert log.outcome == "success"
    assert log.velocity[700] == pytest.approx(12.86 * np.array([np.cos(heading), np.sin(heading), 0]), abs=0.1)
    assert np.linalg.norm(log.velocity[-600:][log.position[-600:, 2] < 0.55], axis=1).max() < 0.5


def test_the_round_trip_in_gusts():
    assert evaluate("incremental", "round-trip", conditions="gusty", episodes=16, seed=7000, logs=0).success_rate > 0.9


def test_a_hard_landing_is_no_success():
    mission = qrbp_gym.load_mission("round-trip")
    plan = qrbp_gym.plan_mission(mission.replace(round_trip={"touchdown_speed": 0.9}))
    assert evaluate("feedforward", plan).outcomes == ("missed-goal",)
