import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym.scoring.failures.shared import shared_by_failures

PARTS = qrbp_gym.OBSERVATION_SLICES


def hovering(sign=1.0, thrust=1.0, gain=6.0):
    def make(env):
        mass, (low, high) = env.unwrapped.vehicle.mass, env.unwrapped.action_range

        def policy(obs):
            feedback = 3.0 * sign * obs[:, PARTS["position_error"]] + 3.0 * obs[:, PARTS["velocity_error"]]
            to_body = Rotation.from_quat(obs[:, PARTS["attitude"]], scalar_first=True).inv()
            wanted = to_body.apply(feedback + np.array([0, 0, 9.81]) - obs[:, PARTS["feedforward"]] / mass)
            rates = gain * np.cross([1, 0, 0], wanted / np.linalg.norm(wanted, axis=1, keepdims=True))
            rates[:, 0] = 2.0 * to_body.apply([0, 1, 0])[:, 2]
            return 2 * (np.c_[thrust * mass * wanted[:, 0], rates] - low) / (high - low) - 1

        policy.batched = True
        return policy

    return make


def hover(factory, **keywords):
    return qrbp_gym.evaluate(
        factory=factory, scenario="QRBP/Hover-v2", episodes=6, action_mode="thrust-rates", **keywords
    )


SIGNS = {
    "a wrong sign": "pushed it away from the reference",
    "too little thrust": r"m below\).* the thrust averaged .* no rotor was commanded past",
    "too much gain": "60 ms of delay.* oscillated at",
    "a dead rotor": "rotor 2 turned at [0-9]% of its commanded speed",
}
FAULTS = {
    "a wrong sign": (hovering(sign=-1), {}),
    "too little thrust": (hovering(thrust=0.45), {}),
    "too much gain": (hovering(gain=60), {"action_delay": 0.06}),
    "a dead rotor": (hovering(), {"rotor_failure": {"rotor": 2, "time": 1.0}}),
}


def test_the_controller_under_the_faults_is_sound():
    score = hover(hovering())
    assert score.success_rate == 1 and score.failures == score.failures_share == ()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_cause_points_to_the_planted_fault_and_to_no_other(fault):
    factory, conditions = FAULTS[fault]
    score = hover(factory, conditions=conditions)
    assert len(score.failures) >= 4
    for failure in score.failures:
        assert [name for name, sign in SIGNS.items() if re.search(sign, failure.cause)][:1] == [fault], failure.cause


def test_a_path_through_an_obstacle_is_told_from_a_flight_that_strayed_into_one():
    plan = qrbp_gym.plan_mission("cruise")
    ahead = {"x": 30.0, "altitude": plan.position[0, 2] + 0.5, "radius": 1.0}
    blocked = replace(plan, mission=plan.mission.replace(obstacles=[ahead | {"altitude": 90.0}, ahead]))
    (failure,) = qrbp_gym.evaluate("feedforward", blocked).failures
    assert failure.outcome == "collision" and "obstacle 2 (a cylinder at x = 30," in failure.cause
    assert "itself passes 1.15 m too near" in failure.cause
    assert "which clears it by" in qrbp_gym.evaluate("feedback", "hover-to-forward").failures[0].cause


def test_a_named_seed_fails_alone_in_the_same_way_and_the_worst_keep_their_logs(monkeypatch):
    monkeypatch.setattr("qrbp_gym.scoring.evaluation._MOST_LOGGED_ROWS", 5000)
    flight = {"policy": "feedforward", "scenario": "QRBP/HoverToForward-v2", "conditions": "field"}
    score = qrbp_gym.evaluate(**flight, episodes=40, seed=5, failure_logs=4)
    assert [each.seed for each in score.failures] == [5 + i for i, end in enumerate(score.outcomes) if end != "success"]
    logged = [each for each in score.failures if each.log]
    assert len(logged) == 4 and all((each.log.seed, each.log.outcome) == (each.seed, each.outcome) for each in logged)
    for failure in (*logged, *score.failures[:4]):
        alone = qrbp_gym.evaluate(**flight, seed=failure.seed)
        assert alone.failures == (failure,)
        assert failure.log is None or np.array_equal(alone.logs[0].position, failure.log.position)
    summary = score.summary()
    assert summary["worst"]["peak_electrical_power"] > summary["peak_electrical_power"]
    assert summary["worst"]["outcome"] == logged[0].outcome and set(summary["failures"][0]) == {
        "seed",
        "time",
        "outcome",
        "cause",
    }


def test_the_failures_share_what_made_them_fail():
    failing = {"rotor_failure": {"probability": 0.3, "time": 1.0}, "mass_spread": 0.05}
    score = qrbp_gym.evaluate("incremental", "QRBP/Hover-v2", episodes=40, conditions=failing)
    assert score.failures_share == ("the number of rotors that fail averaged 1, against 0 in the successes",)


def test_chance_is_seldom_told_as_a_shared_condition():
    random = np.random.default_rng(0)
    told = [
        shared_by_failures({str(draw): random.uniform(size=100) for draw in range(20)}, random.uniform(size=100) < 0.3)
        for _ in range(100)
    ]
    assert sum(map(bool, told)) <= 6


def test_the_command_names_failures_logs_them_and_gives_a_replay_that_fails_alike(qrbp, tmp_path):
    flight = [
        "--scenario",
        "QRBP/HoverToForward-v2",
        "--policy",
        "feedforward",
        "--conditions",
        "field",
        "--episodes",
        12,
    ]
    code, out, _ = qrbp("evaluate", *flight, "--logs", "logs", "--plot", "errors.png")
    seed, outcome = re.search(r"Seed (\d+), (\S+) at", out).groups()
    assert code == 0 and (tmp_path / "errors.png").stat().st_size > 20_000
    log = qrbp_gym.FlightLog.load(tmp_path / "logs" / f"hover-to-forward.feedforward.seed-{seed}.npz")
    replay = shlex.split(re.search("Replay: qrbp (.*)", out)[1])
    (again,) = json.loads(qrbp(*replay, "--gif", "again.gif", "--speed", 50, "--json")[1])["flights"]
    assert again["outcome"] == outcome == log.outcome
    assert again["max_position_error"] == pytest.approx(np.linalg.norm(log.position_error, axis=1).max())
