import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import OUTCOMES, InputError, evaluate, load_mission, make_policy
from qrbp_gym.scenarios import track

HOVER, TRACK, RECOVER = "QRBP/Hover-v2", "QRBP/Track-v2", "QRBP/Recover-v2"
OUTBOUND = load_mission("hover-to-forward")
ACTIONS = np.random.default_rng(0).uniform(-0.1, 0.4, (40, 4))


def attitudes(states):
    return Rotation.from_quat(states[..., 6:10], scalar_first=True)


def starts_of(name, **keywords):
    envs = gym.make_vec(name, 2000, **keywords).unwrapped
    envs.reset(seed=0)
    return envs.state, envs.plan


def test_scattered_starts_fill_their_balls_evenly():
    states, plan = starts_of(HOVER)
    turns = (Rotation.from_quat(plan.attitude[0], scalar_first=True).inv() * attitudes(states)).as_rotvec()
    for offsets, radius in (
        (states[:, :3] - plan.position[0], 0.5),
        (states[:, 3:6], 0.5),
        (turns, 0.2),
        (states[:, 10:13], 0.3),
    ):
        sizes = np.linalg.norm(offsets, axis=1)
        assert stats.kstest((sizes / radius) ** 3, "uniform").pvalue > 1e-3
        assert all(stats.kstest(part / sizes, "uniform", (-1, 2)).pvalue > 1e-3 for part in offsets.T)


def test_ranges_are_kept_and_the_ground_is_not_entered():
    states, _ = starts_of(HOVER, starts={"position": [[1, 2], [0, 0], [-60, 0]], "velocity": [0.1, 0.2, 0.3]})
    np.testing.assert_allclose([states[:, :2].min(axis=0), states[:, :2].max(axis=0)], [[1, 0], [2, 0]], atol=0.01)
    np.testing.assert_allclose(np.abs(states[:, 3:6]).max(axis=0), [0.1, 0.2, 0.3], rtol=0.01)
    assert 0.5 < states[:, 2].min() < 2 and not states[:, 10:13].any()
    standing, plan = starts_of("QRBP/RoundTrip-v2")
    assert standing[:, :2].std() > 0.1 and np.ptp(standing[:, 2:], axis=0).max() == 0
    assert standing[0, 2] == plan.position[0, 2]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"starts": "random"}, "unknown starts"),
        ({"starts": {"postion": 1}}, "did you mean position"),
        ({"starts": {"position": [2, 1]}}, "position: .*low end"),
        ({"starts": {"attitude": 30}}, "attitude: .*within"),
        ({"starts": {"velocity": [[1], [2, 3]]}}, "velocity: should be a radius"),
        ({"observation": "pixels"}, "unknown observation"),
        ({"references": "test"}, "only QRBP/Track-v2"),
    ],
)
def test_a_bad_keyword_is_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(HOVER, **keywords)


def test_recover_starts_anyhow_and_incremental_comes_to_a_hover():
    states, _ = starts_of(RECOVER)
    assert np.histogram(attitudes(states).apply([1, 0, 0])[:, 2], 4, (-1, 1))[0].min() > 200
    assert 12.5 < np.linalg.norm(states[:, 3:6], axis=1).max() < 12.9 and states[:, 2].min() > 70
    score = evaluate("incremental", RECOVER, conditions="gusty", episodes=32, logs=0)
    assert score.success_rate >= 0.9 and np.median(score.max_position_error) > 4


def test_actions_replayed_blind_succeed_only_from_their_own_start():
    envs = gym.make_vec(HOVER, 2000, autoreset_mode="Disabled")
    for command in evaluate("incremental", HOVER).logs[0].command[1:]:
        if not envs.unwrapped._simulator.started:
            envs.reset(seed=0)
        infos = envs.step(np.tile(envs.unwrapped.plant.action(command), (2000, 1)))[-1]
    won = infos["outcome_code"] == OUTCOMES.index("success")
    assert won[0] and won.mean() < 0.05


def test_the_splits_are_apart_span_the_envelope_and_obey_newton():
    train, test = (gym.make(TRACK, references=each).unwrapped.references for each in ("train", "test"))
    assert len(train) >= 500 and len({plan.position[-1].tobytes() for plan in train + test}) == len(train + test)
    for plans in (train, test):
        first, last = (np.array([np.linalg.norm(plan.velocity[row]) > 10 for plan in plans]) for row in (0, -1))
        assert np.bincount(2 * first + last).min() >= len(plans) / 7
        climb, roll = np.concatenate([np.c_[plan.velocity[:, 2], plan.euler_angles[:, 0]] for plan in plans]).T
        assert min(climb.max(), -climb.min()) > 5 and min(roll.max(), -roll.min()) > 0.25
    for plan in test[:12]:
        force = plan.thrust[:, None] * attitudes(np.c_[plan.position, plan.position, plan.attitude]).apply([1, 0, 0])
        missing = (force + plan.aerodynamic_force) / qrbp_gym.load_vehicle().mass - [0, 0, 9.80665] - plan.acceleration
        assert np.sqrt(np.mean(missing**2)) < 0.3


def test_the_stored_references_are_what_the_planner_gives():
    for stored in gym.make(TRACK).unwrapped.references[3:6:2]:
        planned = qrbp_gym.plan_mission(track.reference_mission(stored.mission.name, qrbp_gym.load_vehicle()))
        assert planned.duration == pytest.approx(stored.duration, abs=0.05)
        np.testing.assert_allclose(planned.position[:400], stored.position[:400], atol=0.3)


def test_members_fly_their_own_references_as_they_would_alone_and_straying_ends_it():
    envs, env = (
        make(TRACK, references="test", conditions="gusty")
        for make in (lambda *a, **k: gym.make_vec(*a, 9, **k), gym.make)
    )
    envs.reset(seed=5), env.reset(seed=13)
    assert len(set(envs.unwrapped.reference_index)) > 6
    endings = []
    for action in np.tile(ACTIONS, (8, 1)):
        together = envs.step(np.tile(action, (9, 1)))[0][8]
        if endings and endings[-1]:
            alone, info = env.reset()
        else:
            alone, *_, info = env.step(action)
        np.testing.assert_array_equal(together, alone)
        endings.append(info["outcome"] == "lost")
        assert endings[-1] == (np.linalg.norm(info["position"] - info["reference_position"]) > 2)
    assert any(endings) and env.unwrapped.reference_index == envs.unwrapped.reference_index[8]


def test_a_policy_made_for_one_split_flies_the_other():
    policy = make_policy("incremental", gym.make(TRACK))
    score = evaluate(policy, TRACK, references="test", conditions="gusty", episodes=48, logs=2)
    assert score.success_rate >= 0.9 and score.logs[0].scenario != score.logs[1].scenario


@pytest.mark.parametrize("policy", ["feedforward", "mpc"])
def test_a_users_references_fly_as_each_does_alone_with_its_own_obstacles(policy):
    missions = {"hover-to-forward": OUTBOUND.replace(heading=1.0), "hover": load_mission("hover").replace(duration=0.5)}
    score = evaluate(policy, TRACK, references=list(missions.values()), starts="trim", episodes=2, logs=2, seed=1)
    assert {log.scenario for log in score.logs} == set(missions)
    for log, clearance in zip(score.logs, score.min_clearance, strict=True):
        alone = evaluate(policy, missions[log.scenario])
        np.testing.assert_allclose(log.position, alone.logs[0].position, atol=0.02)
        assert clearance == pytest.approx(alone.min_clearance[0], abs=0.02)


def test_the_body_observation_knows_neither_place_nor_heading():
    def flown(heading, x):
        ends = {
            "start": OUTBOUND.start.replace(x=x),
            "obstacles": [each.replace(x=each.x + x) for each in OUTBOUND.obstacles],
        }
        plan = qrbp_gym.plan_mission(OUTBOUND)
        moved = qrbp_gym.Plan(
            **vars(plan) | {"mission": OUTBOUND.replace(**ends), "position": plan.position + np.array([x, 0, 0])}
        )
        wind = {"wind_speed": 4, "wind_heading": heading + 1, "turbulence": 4}
        env = gym.make(HOVER, scenario=moved, heading=heading, conditions=wind, observation="body")
        return np.array([env.reset(seed=2)[0], *(env.step(action)[0] for action in ACTIONS)]), env

    (here, env), (there, _) = flown(0, 0), flown(2.3, 700)
    np.testing.assert_allclose(here, there, atol=2e-6)
    parts, to_body = env.unwrapped.observation_slices, attitudes(env.unwrapped.state).inv()
    assert all(0.02 < np.abs(here[:, part]).max() < 4 for part in parts.values())
    np.testing.assert_allclose(here[-1, parts["up"]], to_body.apply([0, 0, 1]), atol=1e-6)
    np.testing.assert_allclose(here[-1, parts["actions"]], ACTIONS[:-5:-1].ravel(), atol=1e-6)
    with pytest.raises(InputError, match='observation="full"'):
        make_policy("incremental", env)


def test_a_scenario_is_scored_from_trim_and_an_id_from_its_own_starts():
    first = [evaluate("feedforward", each).logs[0].position_error[0] for each in ("hover", "QRBP/Hover-v0", HOVER)]
    assert not np.any(first[:2]) and first[2].all()
    results = qrbp_gym.sweep(["QRBP/Hover-v0", HOVER], policies="feedforward", num_threads=1)
    assert [each.score.vehicle for each in results] == ["crc-20", "crc-20-v2"]
    assert results[1].score.max_position_error[0] > 0.1
