import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym

torch = pytest.importorskip("torch", reason="needs the torch extra: run `make learning`")
from qrbp_gym.torch import DifferentiableEnv, rollout  # noqa: E402


def test_a_rollout_passes_pytorchs_own_check():
    plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
    state, command = map(torch.tensor, plant.trim(7.0))
    arguments = state.repeat(2, 1).requires_grad_(), command.repeat(3, 2, 1).requires_grad_()
    assert torch.autograd.gradcheck(lambda *given: rollout(plant, *given), arguments, fast_mode=True)


def test_a_closed_loops_gradient_is_its_central_difference_through_wind_delay_and_a_reset():
    task = {"conditions": "harsh", "action_mode": "thrust-rates", "observation": "body", "max_episode_steps": 12}
    envs, random = DifferentiableEnv("QRBP/HoverToForward-v1", 5, **task), np.random.default_rng(0)
    gains, way = (torch.tensor(random.normal(0, 0.02, (69, 4))) for _ in range(2))

    def flown(gains):
        observations, total = envs.reset(seed=0)[0], 0
        for _ in range(20):
            observations, rewards, *_ = envs.step(observations.double() @ gains)
            total = total + rewards.sum()
        return total + observations.double().sum()

    flown(gains.requires_grad_()).backward()
    with torch.no_grad():
        expected = (flown(gains + 1e-3 * way) - flown(gains - 1e-3 * way)) / 2e-3
    assert abs(expected) > 1 and float((gains.grad * way).sum()) == pytest.approx(float(expected), rel=5e-3)
    plain = gym.make_vec("QRBP/HoverToForward-v1", 5, **task)
    plain.reset(seed=0), envs.reset(seed=0)
    np.testing.assert_array_equal(plain.step(np.zeros((5, 4)))[0], envs.step(torch.zeros(5, 4))[0])
