"""Airframes as they are built are planned for, flown and drawn."""

import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import evaluate
from qrbp_gym.analysis import analyse_stability

BASE = qrbp_gym.load_vehicle("mini-2-v2")
# A monoplane with every key that a biplane does not need, in the form in which a Gazebo model gives them.
CANTED = BASE.replace(
    name="canted",
    products_of_inertia=(0.004, -0.003, 0.002),
    propeller={"diameter": 0.3048, "thrust_constant": 2.9e-5, "torque_constant": 5e-7},
    motor={"max_speed": 800, "time_constant": 0.0125, "time_constant_down": 0.025, "inertia": 1.2e-4},
    frame=BASE.frame.replace(cant_y=0.0, cant_z=0.17, centre_y=0.003, centre_z=-0.015, spin=-1),
    wings={"count": 1, "span": 1.3, "area": 0.25, "x": 0.0, "span_efficiency": 0.9},
)
WINGLESS = BASE.replace(name="wingless", wings={"count": 0}, airfoil=None)


@pytest.mark.parametrize("vehicle", [CANTED, WINGLESS], ids=lambda vehicle: vehicle.name)
def test_it_plans_and_flies_the_back_transition(vehicle):
    plan = qrbp_gym.plan_mission("forward-to-hover", vehicle=vehicle)
    assert evaluate("feedforward", plan, vehicle=vehicle).max_position_error[0] < 0.3
    assert evaluate("incremental", plan, vehicle=vehicle, conditions="gusty", episodes=40, logs=0).success_rate >= 0.9


@pytest.mark.parametrize("policy", ["feedforward", "incremental"])
def test_a_centre_of_mass_off_the_rotors_centre_is_cancelled_once(policy):
    lopsided = WINGLESS.replace(frame=BASE.frame.replace(centre_y=0.04, centre_z=-0.03))
    assert evaluate(policy, "hover", vehicle=lopsided).max_position_error[0] < 0.01


def test_the_analysis_and_the_picture_follow_the_file(tmp_path):
    short = qrbp_gym.load_mission("hover").replace(duration=0.5)
    assert analyse_stability(short, vehicle=CANTED, flights=4).missions[0].gain_limits.frozen_limit > 3
    frames = []
    for vehicle in (BASE, CANTED, WINGLESS):
        vehicle.save(tmp_path / "saved.toml")
        assert qrbp_gym.load_vehicle(tmp_path / "saved.toml") == vehicle
        env = gym.make("QRBP/Hover-v2", vehicle=vehicle.replace(name="same"), render_mode="rgb_array")
        env.reset(seed=0)
        frames.append(env.render())
    assert all(np.any(frames[0] != other, axis=2).sum() > 1000 for other in frames[1:])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"propeller": {"diameter": 0.3, "thrust_constant": 2.9e-5, "torque_constant": 0.06}}, "momentConstant"),
        ({"propeller": {"diameter": 0.3, "thrust_constant": 2.9e-5}}, r"propeller\.torque_constant: missing"),
        (
            {"wings": {"count": 1, "span": 1, "area": 0.2, "gap": 0.3, "x": 0, "span_efficiency": 0.9}},
            "gap: has no meaning",
        ),
        ({"frame": dict(BASE.frame) | {"centre_y": 0.3}}, "between the rotors"),
        ({"products_of_inertia": (0.08, 0, 0)}, "no rigid body"),
        ({"motor": dict(BASE.motor) | {"kv": None}}, r"motor\.kv: missing"),
        ({"airfoil": None}, "airfoil: missing"),
    ],
)
def test_what_cannot_be_built_is_named(changes, message):
    with pytest.raises(qrbp_gym.InputError, match=message):
        BASE.replace(**changes)
