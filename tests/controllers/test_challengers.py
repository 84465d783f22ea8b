"""Small samples of the leaderboard, on other seeds. docs/controllers.md has the full one."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from qrbp_gym.controllers.learned import SHIPPED_WEIGHTS

import qrbp_gym
from qrbp_gym import Conditions, evaluate, make_policy, registry

both_missions = pytest.mark.parametrize("scenario", registry.PAPER_SCENARIOS)


@both_missions
@pytest.mark.parametrize(("name", "position", "velocity"), [("incremental", 0.05, 0.15), ("mpc", 0.03, 0.1)])
def test_calm_tracking_beats_the_paper(name, scenario, position, velocity):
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


def test_incremental_cancels_a_weak_rotor_and_a_steady_wind():
    conditions = Conditions(rotor_health=(1, 0.8, 1, 1), wind_speed=5, wind_heading=2.0)
    ours, reference = (
        evaluate(name, "hover", conditions=conditions).logs[0] for name in ("incremental", "feedforward")
    )
    assert np.linalg.norm(ours.position_error[-1]) < 0.1 < 0.3 < np.linalg.norm(reference.position_error[-1])


def test_mpc_steers_round_an_obstacle_that_the_plan_runs_into():
    plan = qrbp_gym.plan_mission("cruise")
    in_the_way = plan.mission.replace(obstacles=[{"x": 25, "altitude": 29.2, "radius": 1}])
    blocked = qrbp_gym.Plan(**vars(plan) | {"mission": in_the_way})
    assert evaluate("feedforward", blocked).outcomes == ("collision",)
    score = evaluate("mpc", blocked)
    assert score.outcomes == ("success",) and score.min_clearance[0] > 0.15


def test_mpc_falls_back_when_its_solves_fail(monkeypatch):
    policy = make_policy("mpc", gym.make("QRBP/HoverToForward-v0"))
    monkeypatch.setattr(policy._horizon._predictor, "linearise", lambda *given: [np.array([np.nan])] * 3)
    assert evaluate(policy).max_position_error[0] == pytest.approx(
        evaluate("incremental").max_position_error[0], abs=1e-3
    )
    assert policy.failures == len(policy.solve_times) > 100


def test_weights_that_do_not_fit_are_refused(tmp_path):
    arrays = dict(np.load(SHIPPED_WEIGHTS))
    np.savez(tmp_path / "bad.npz", **arrays | {"weight_0": arrays["weight_0"][:, 1:]})
    with pytest.raises(qrbp_gym.InputError, match=r"bad\.npz: weight_0"):
        make_policy("learned", gym.make("QRBP/Hover-v0"), weights=tmp_path / "bad.npz")
