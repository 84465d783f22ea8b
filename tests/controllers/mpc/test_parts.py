import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import evaluate, make_policy
from qrbp_gym.controllers.mpc.horizon import INTERVAL, Guess, Horizon
from qrbp_gym.controllers.mpc.prediction import Predictor
from qrbp_gym.envs.task.keywords import make_task

STILL_AIR = np.array([0, 0, 0, 1, 1, 1, 0, 0, 0])


def test_the_predictors_slopes_are_casadis_exact_ones():
    context = make_task("cruise", dt=INTERVAL).context
    plant = context.plant
    state, command = plant.trim(forward_speed=9)
    action = 2 * command / context.model.max_speed - 1
    end, by_state, by_action = Predictor(context.model, INTERVAL, 1).linearise(state[None], action[None], STILL_AIR)
    a, b = plant.linearize(state, command, discrete=True)
    np.testing.assert_allclose(end[0], ca.vec(plant.step(state, command, 0)).full().ravel(), atol=1e-9)
    np.testing.assert_allclose(by_state[0], a, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(by_action[0], b * context.model.max_speed / 2, rtol=1e-3, atol=1e-3)


def test_a_few_steps_give_a_flight_that_is_flyable_bounded_and_homing():
    context = make_task("hover", dt=INTERVAL, vehicle="crc-20").context
    horizon = Horizon(context)
    guess = horizon.planned(0)
    start, last_action = guess.states[0] + np.eye(21)[2] * -1.5, guess.actions[0]
    for _ in range(8):
        guess = horizon.improve(guess, start, STILL_AIR, last_action)
    commands = (guess.actions + 1) / 2 * context.model.max_speed
    flown = context.plant.step.mapaccum(len(commands))(start, commands.T, 0).full().T
    np.testing.assert_allclose(flown[:, :6], guess.states[1:, :6], atol=0.01)
    assert guess.actions.max() == pytest.approx(1) and abs(flown[-1, 2] - 30) < 0.1


def test_a_guess_is_shifted_in_time_and_held_at_its_end():
    table = np.arange(4.0)[:, None]
    assert Guess(1.0, table, table).at(1 + 1.5 * INTERVAL).states.ravel() == pytest.approx([1.5, 2.5, 3, 3])


def test_mpc_steers_round_an_obstacle_that_the_plan_runs_into():
    plan = qrbp_gym.plan_mission("cruise")
    in_the_way = plan.mission.replace(obstacles=[{"x": 25, "altitude": 29.2, "radius": 1}])
    blocked = qrbp_gym.Plan(**vars(plan) | {"mission": in_the_way})
    assert evaluate("feedforward", blocked).outcomes == ("collision",)
    score = evaluate("mpc", blocked)
    assert score.outcomes == ("success",) and score.min_clearance[0] > 0.15


def test_mpc_falls_back_when_its_solves_fail(monkeypatch):
    policy = make_policy("mpc", gym.make("QRBP/HoverToForward-v2"))
    monkeypatch.setattr(policy._horizon._predictor, "linearise", lambda *given: [np.array([np.nan])] * 3)
    assert evaluate(policy).max_position_error[0] == pytest.approx(
        evaluate("incremental").max_position_error[0], abs=1e-3
    )
    assert policy.failures == len(policy.solve_times) > 100
