import csv
import functools
import os

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import qrbp_gym
from qrbp_gym import FlightLog, InputError, evaluate, make_policy, sweep

SHORT = qrbp_gym.load_mission("hover").replace(name="short", duration=0.5)


def test_the_score_is_what_a_step_loop_measures():
    env = gym.make("QRBP/HoverToForward-v2", conditions="gusty")
    policy, (observation, info) = make_policy("feedforward", env), env.reset(seed=11)
    infos, rewards, saturated, done = [info], [], 0, False
    while not done:
        action = policy(observation)
        observation, reward, done, _, info = env.step(action)
        infos.append(info)
        rewards.append(reward)
        saturated += np.abs(action).max() > 0.998
    errors = np.linalg.norm([info["reference_position"] - info["position"] for info in infos], axis=1)
    nearest = min(np.hypot(*(info["position"][[0, 2]] - c)) for info in infos for c in [(4, 11), (9, 17.5), (18, 17.5)])
    score = evaluate("feedforward", "QRBP/HoverToForward-v2", conditions="gusty", seed=10, episodes=2)
    assert score.outcomes[1] == info["outcome"]
    assert score.max_position_error[1] == pytest.approx(errors.max())
    assert score.rms_position_error[1] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert score.min_clearance[1] == pytest.approx(nearest - 1 - 0.65)
    assert score.saturated_time[1] == pytest.approx(saturated / 100)
    assert score.episode_return[1] == pytest.approx(sum(rewards))


def test_an_environment_lends_its_settings():
    settings = {
        "conditions": "harsh",
        "plant": "paper",
        "action_mode": "thrust-rates",
        "heading": 1.0,
        "starts": "scattered",
    }
    env = gym.make("QRBP/Hover-v2", scenario=SHORT, **settings)
    assert evaluate("feedback", env).summary() == evaluate("feedback", SHORT, **settings).summary()
    with pytest.raises(InputError, match="wrappers"):
        evaluate("feedback", gym.wrappers.NormalizeObservation(env))


def test_energy_is_near_a_real_propellers_hover_power():
    ideal = (9.07 * 9.80665) ** 1.5 / np.sqrt(2 * 1.225 * 4 * np.pi * 0.2667**2)
    assert 0.55 < ideal * 0.5 / evaluate("feedforward", SHORT).energy[0] < 0.85


def test_a_plain_function_meets_the_same_episodes_as_a_batch():
    resets = []

    def factory(env):
        inner = make_policy("feedforward", env)

        def policy(observation):
            assert observation.shape == env.observation_space.shape
            return inner(observation)

        policy.reset = lambda: resets.append(1)
        return policy

    settings = {"scenario": SHORT, "conditions": "harsh", "episodes": 5, "seed": 3}
    batch, alone = evaluate("feedforward", **settings), evaluate(factory=factory, **settings)
    np.testing.assert_allclose(batch.rms_position_error, alone.rms_position_error, rtol=1e-14)
    assert len(resets) == 5
    values, successes = batch.energy, batch.outcomes.count("success")
    assert batch.interval("energy") == pytest.approx(stats.t.interval(0.95, 4, values.mean(), stats.sem(values)))
    assert batch.interval("success_rate") == pytest.approx(
        stats.binomtest(successes, 5).proportion_ci(method="wilson"), abs=1e-6
    )


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_log_reads_back_whole_and_a_cut_one_does_not(tmp_path, suffix):
    log, path = evaluate("feedforward", SHORT, name='=cmd|"x",y').logs[0], tmp_path / f"log.{suffix}"
    log.save(path)
    for name, value in vars(FlightLog.load(path)).items():
        np.testing.assert_array_equal(value, getattr(log, name))
    content = path.read_bytes()
    if suffix == "csv":
        assert next(csv.DictReader(content.decode().splitlines()))["policy"] == '\'=cmd|"x",y'
    path.write_bytes(content[: content.index(b"\n", len(content) // 2) + 1])
    with pytest.raises(InputError, match="cut off"):
        FlightLog.load(path)


def fatal(env):
    os._exit(1)


def assert_same_as_serial(results):
    failed = [result.error for result in results if result.score is None]
    assert len(results) == 6 and len(failed) == 4
    assert sum("unknown scenario 'nowhere'" in error for error in failed) == 3
    for result in results:
        if result.score is not None:
            serial = evaluate(result.policy, result.scenario, conditions="harsh", episodes=3)
            assert result.score.summary() == serial.summary()


run_sweep = functools.partial(sweep, [SHORT, "nowhere"], conditions="harsh", episodes=3)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_sweep_on_local_processes_survives_a_worker_that_dies():
    assert_same_as_serial(run_sweep(policies=[fatal, "feedforward", "feedback"]))


def test_a_sweep_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        results = run_sweep(policies=["feedforward", lambda env: 1 / 0, "feedback"], executor=client.get_executor())
    assert_same_as_serial(results)
    assert results[1].error.startswith("ZeroDivisionError")


@pytest.mark.parametrize("plant", ["paper", "high-fidelity"])
@pytest.mark.parametrize("scenario", ["cruise", "hover-to-forward"])
def test_the_shafts_do_more_work_than_the_thrust(plant, scenario):
    score = evaluate("feedforward", scenario, plant=plant)
    log = score.logs[0]
    nose = Rotation.from_quat(log.attitude, scalar_first=True).apply([1, 0, 0])
    useful = np.trapezoid(log.thrust * np.sum(nose * log.velocity, axis=1), log.time)
    against_drag = -np.trapezoid(np.sum(log.aerodynamic_force * log.velocity, axis=1), log.time)
    assert max(useful, against_drag) < 0.9 * score.energy[0] and score.energy[0] < 4 * useful
