"""How a flight ends does not depend on how often the policy is asked."""

import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym


def outcome_and_clearance(mission, dt, action, **options):
    score = qrbp_gym.evaluate(lambda _: action, mission, dt=dt, options=options, vehicle="crc-20")
    return score.outcomes[0], score.min_clearance[0], score.energy[0]


def test_a_drop_onto_the_feet_ends_alike_at_any_step():
    seen = {}
    for dt in (0.01, 0.05, 0.1):
        envs = gym.make_vec("QRBP/RoundTrip-v2", 60, dt=dt, autoreset_mode="Disabled")
        envs.reset(seed=0, options={"position_offset": np.outer(np.linspace(0.05, 0.9, 60), [0, 0, 1])})
        for _ in range(round(1 / dt)):
            infos = envs.step(np.full((60, 4), -1))[-1]
        seen[dt] = [qrbp_gym.OUTCOMES[code] for code in infos["outcome_code"]]
    assert seen[0.01] == seen[0.05] == seen[0.1]
    assert (seen[0.01][0], seen[0.01][-1]) == ("flying", "crash")


def test_an_obstacle_grazed_between_two_steps_is_a_collision():
    plan = qrbp_gym.plan_mission("cruise", vehicle="crc-20")
    plant = qrbp_gym.Plant(qrbp_gym.load_vehicle("crc-20"))
    wire = {"x": 12.86 * 0.25, "altitude": 30.6, "radius": 0.01}
    grazing = qrbp_gym.Plan(**vars(plan) | {"mission": plan.mission.replace(obstacles=[wire])})
    fine, coarse = (outcome_and_clearance(grazing, dt, plant.action(plant.trim(12.86)[1] * 1.02)) for dt in (0.01, 0.1))
    assert fine[0] == coarse[0] == "collision"
    assert fine[1:] == pytest.approx(coarse[1:])
