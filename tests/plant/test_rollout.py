import casadi as ca
import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import InputError, Plant

PLANT = Plant(qrbp_gym.load_vehicle())
RANDOM = np.random.default_rng(0)


def flights(plant, steps=6):
    """Hover, stall and cruise; tumbling; on the feet; and at rest with stopped rotors."""
    states, commands = map(np.array, zip(*(plant.trim(speed) for speed in (0, 6, 13, 9, 0, 0)), strict=True))
    states[3, 3:6], states[3, 10:13] = [-3, 4, -6], [2, -3, 1]
    states[4, 2], states[4, 3:6] = plant.vehicle.frame.tail_length, [0.1, 0.2, -0.3]
    commands = commands + RANDOM.normal(0, 40, (steps, 6, 4))
    states[5, 13:], commands[:, 5] = 0, 0
    return states, commands


@pytest.mark.parametrize("integrator", ["rk4", "fast"])
def test_a_rollout_is_what_the_environment_flies(integrator):
    envs = gym.make_vec("QRBP/HoverToForward-v2", 11, integrator=integrator).unwrapped
    envs.reset(seed=0)
    actions, flown = RANDOM.uniform(-1.2, 1.2, (30, 11, 4)), [envs.state]
    flown += [(envs.step(action), envs.state)[1] for action in actions]
    commands = (actions + 1) / 2 * PLANT.vehicle.motor.max_speed
    np.testing.assert_allclose(PLANT.rollout(flown[0], commands, integrator=integrator), flown, atol=1e-9)
    assert PLANT.rollout(flown[0], commands[:0]).tolist() == [flown[0].tolist()]


# CasADi's step has no memory, and so no static friction. The central differences below take that in.
SLIDING = PLANT.vehicle.replace(frame=PLANT.vehicle.frame.replace(static_friction=False))


@pytest.mark.parametrize(
    "plant", [Plant(SLIDING), Plant(qrbp_gym.load_vehicle("mini-2"), "paper", 0.025)], ids=["full", "paper"]
)
def test_gradients_are_casadis_own(plant):
    states, commands = flights(plant)
    weights = RANDOM.normal(size=(7, *states.shape))
    state, command = ca.MX.sym("state", plant.state_size), ca.MX.sym("commands", 4, 6)
    path = ca.horzcat(state, plant.step.mapaccum(6)(state, command, 0))
    by_states, by_commands = plant.rollout_gradient(states, commands, weights)
    for member in range(6):
        total = ca.dot(path, weights[:, member].T)
        slopes = ca.Function("slopes", [state, command], [ca.gradient(total, each) for each in (state, command)])
        expected = slopes(states[member], commands[:, member].T)
        np.testing.assert_allclose(by_states[member], expected[0].full()[:, 0], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(by_commands[:, member], expected[1].full().T, rtol=1e-8, atol=1e-8)
    assert np.isfinite(by_states).all() and np.isfinite(by_commands).all()


def test_gradients_are_central_differences_on_any_number_of_threads():
    states, commands = (np.concatenate([each[..., 1:5, :]] * 33, axis=-2)[..., :131, :] for each in flights(PLANT, 40))
    weights, ways = (
        RANDOM.normal(size=(41, *states.shape)),
        [RANDOM.normal(size=each.shape) for each in (states, commands)],
    )
    by_states, by_commands = PLANT.rollout_gradient(states, commands, weights, num_threads=3)
    higher, lower = (PLANT.rollout(states + step * ways[0], commands + step * ways[1]) for step in (1e-7, -1e-7))
    along = np.sum(by_states * ways[0], axis=1) + np.sum(by_commands * ways[1], axis=(0, 2))
    np.testing.assert_allclose(np.sum(weights * (higher - lower), axis=(0, 2)) / 2e-7, along, rtol=1e-4, atol=1e-3)
    np.testing.assert_array_equal(PLANT.rollout_gradient(states, commands, weights, num_threads=1)[1], by_commands)


def test_float32_is_close_and_still_creeps_a_kilometre_out():
    states, commands = flights(PLANT, 20)
    np.testing.assert_allclose(PLANT.rollout(states, commands, "float32"), PLANT.rollout(states, commands), atol=2e-3)
    state, command = PLANT.trim(0.002)
    state[0] = 1000  # where float32 steps by three times what a step moves
    end = PLANT.rollout([state] * 2, np.tile(command, (100, 2, 1)), precision="float32")[-1, 0]
    assert end.dtype == np.float32 and end[0] - 1000 == pytest.approx(0.002, abs=2e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"states": np.zeros(21)}, r"states should have shape \(N, 21\)"),
        ({"commands": np.zeros((3, 5, 4))}, r"commands should have shape \(T, 2, 4\)"),
        ({"commands": np.full((3, 2, 4), np.nan)}, "commands should be finite"),
        ({"weights": np.zeros((3, 2, 21))}, "weights should have"),
        ({"precision": "half"}, "unknown precision"),
        ({"commands": np.broadcast_to(0, (10**9, 2, 4))}, "past the limit"),
        ({"commands": np.broadcast_to(0, (10**5, 2, 4))}, "gradient's limit"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    given = {"states": np.ones((2, 21)), "commands": np.zeros((3, 2, 4)), "weights": np.zeros((4, 2, 21))}
    with pytest.raises(InputError, match=cause):
        PLANT.rollout_gradient(**given | changes)
