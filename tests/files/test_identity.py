"""Which vehicle a description, a plan or a network is of."""

import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym.controllers.learned.policy import WEIGHTS
from qrbp_gym.planning.provenance import planned_for
from qrbp_gym.vehicle.identity import BUILT_IN, built_in_name


def spelt_out(vehicle):
    return vehicle.replace(
        name="mine",
        products_of_inertia=(0, 0, 0),
        motor=vehicle.motor.replace(time_constant_down=vehicle.motor.time_constant),
        frame=vehicle.frame.replace(spin=1, centre_y=0.0, cant_z=0.0),
        wings=vehicle.wings.replace(count=2, incidence=0.0),
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_keys_at_their_defaults_make_no_stranger(name):
    vehicle = qrbp_gym.load_vehicle(name)
    assert built_in_name(spelt_out(vehicle)) == name
    assert built_in_name(vehicle.replace(frame=vehicle.frame.replace(spin=-1))) is None
    assert planned_for(qrbp_gym.plan_mission("hover", vehicle=spelt_out(vehicle))) == vehicle


@pytest.mark.parametrize("policy", ["incremental", "learned"])
def test_a_vehicle_that_is_spelt_out_is_flown_alike(policy):
    envs = gym.make("QRBP/Hover-v0"), gym.make("QRBP/Hover-v0", vehicle=spelt_out(qrbp_gym.load_vehicle("crc-20")))
    observation = envs[0].reset(seed=0, options={"position_offset": [0.3, 0.2, 0]})[0]
    np.testing.assert_allclose(*(qrbp_gym.make_policy(policy, env)(observation) for env in envs), atol=1e-6)


def test_a_stored_plan_and_stored_weights_bring_their_vehicle(qrbp):
    qrbp_gym.plan_mission("hover", vehicle="crc-20-v1").save("old.npz")
    assert qrbp_gym.evaluate("feedforward", "old.npz").vehicle == "crc-20-v1"
    assert qrbp_gym.evaluate("feedforward", "old.npz", vehicle="crc-20-v2").vehicle == "crc-20-v2"
    for arguments in (("--scenario", "old.npz"), ("--scenario", "hover", "--weights", WEIGHTS[1])):
        code, out, err = qrbp("evaluate", "--policy", "feedforward", *arguments)
        assert code == 0 and "crc-20-v1" in out and "warning" not in err


@pytest.mark.parametrize(
    ("keywords", "options", "cause"),
    [
        ({"vehicle": "mini-2-v2"}, {}, "for crc-20-v2, not for mini-2-v2.*qrbp train --vehicle"),
        ({"dt": 0.02}, {}, "at dt = 0.01 s.*qrbp train --dt"),
        ({"plant": "paper"}, {}, "on the high-fidelity plant"),
        ({}, {"weights": WEIGHTS[1]}, "before crc-20-v2"),
    ],
)
def test_weights_say_when_they_were_trained_for_something_else(keywords, options, cause):
    with pytest.warns(UserWarning, match=cause):
        qrbp_gym.make_policy("learned", gym.make("QRBP/Hover-v2", **keywords), **options)
