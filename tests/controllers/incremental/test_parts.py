import functools

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import Conditions, evaluate
from qrbp_gym.controllers.incremental.force_inversion import Inversion
from qrbp_gym.controllers.incremental.law import incremental
from qrbp_gym.controllers.incremental.tuning import tuning_for
from qrbp_gym.controllers.shared.compiled import Compiled
from qrbp_gym.envs.base import simulator_of
from qrbp_gym.plant.airframe import NOMINAL
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.steady.trim import trim_point_mass

PLANT = qrbp_gym.Plant(qrbp_gym.load_vehicle())
MODEL = build_model(PLANT.vehicle, PLANT.name)
TUNING = tuning_for(PLANT, MODEL)


def beliefs(law, program, seen, fresh):
    known = law.with_estimate(program, seen, fresh)[1]
    return ca.vertcat(known.wind, known.moment, known.position)


def last_belief(conditions):
    env = gym.make("QRBP/Hover-v2", conditions=conditions)
    watcher = Compiled(functools.partial(beliefs, incremental(simulator_of(env).task.context)))
    policy, (observation, _), errors = qrbp_gym.make_policy("incremental", env), env.reset(seed=0), []
    for _ in range(400):
        observation, *_, info = env.step(policy(observation))
        belief = watcher(observation)
        errors.append(belief[6:] - info["position"])
    return belief[:3], belief[3:6], np.std(errors[100:])


def test_the_estimator_finds_the_wind_and_smooths_the_position():
    wind, _, scatter = last_belief(Conditions(wind_speed=5, wind_heading=np.pi, noise={"position": 0.05}))
    assert wind == pytest.approx([-5, 0, 0], abs=0.7) and scatter < 0.05 / 2.5


def test_a_weak_motor_is_no_surprise_as_its_speed_is_measured():
    wind, moment, _ = last_belief(Conditions(rotor_health=(0.8, 1, 1, 1)))
    assert np.abs(wind).max() < 0.5 and np.abs(moment).max() < 0.05


@pytest.mark.parametrize("speed", [0, 4, 8, 15])
def test_inverting_the_weight_gives_the_trim_pitch(speed):
    pitch, thrust = trim_point_mass(MODEL, speed, 0)
    inversion = Inversion(MODEL, NOMINAL, TUNING, ca.DM([speed, 0, 0]), ca.DM([0, 0, MODEL.body.weight]), thrust)
    solve = Compiled(lambda program, *_: inversion.pitch(program, thrust / 2, pitch + 0.3, 1e-4))
    assert solve(np.zeros(56))[0] == pytest.approx(pitch, abs=0.02)


def test_slower_motors_slow_the_loops_and_keep_their_damping():
    vehicle = qrbp_gym.load_vehicle()
    slow = build_model(vehicle.replace(motor=vehicle.motor.replace(time_constant=0.15)), "high-fidelity")
    usual, slowed = TUNING, tuning_for(PLANT, slow)
    assert slowed.rate_gain < usual.rate_gain / 2 and slowed.attitude_lead > 2 * usual.attitude_lead
    assert slowed.velocity_gain**2 / slowed.position_gain == pytest.approx(usual.velocity_gain**2 / usual.position_gain)


def test_incremental_cancels_a_weak_rotor_and_a_steady_wind():
    conditions = Conditions(rotor_health=(1, 0.8, 1, 1), wind_speed=5, wind_heading=2.0)
    ours, reference = (
        evaluate(name, "hover", conditions=conditions).logs[0] for name in ("incremental", "feedforward")
    )
    assert np.linalg.norm(ours.position_error[-1]) < 0.1 < 0.3 < np.linalg.norm(reference.position_error[-1])
