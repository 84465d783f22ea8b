import gymnasium as gym
import numpy as np
import pytest

import qrbp_gym

torch = pytest.importorskip("torch", reason="needs the torch extra: run `make learning`")
from qrbp_gym.torch import DifferentiableEnv, rollout  # noqa: E402

TASK = {"conditions": "harsh", "action_mode": "thrust-rates", "observation": "body", "max_episode_steps": 12}


def test_a_rollout_passes_pytorchs_own_check():
    plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
    state, command = map(torch.tensor, plant.trim(7.0))
    arguments = state.repeat(2, 1).requires_grad_(), command.repeat(3, 2, 1).requires_grad_()
    assert torch.autograd.gradcheck(lambda *given: rollout(plant, *given), arguments, fast_mode=True)


def test_a_closed_loops_gradient_is_its_central_difference_through_wind_delay_and_a_reset():
    envs, random = DifferentiableEnv("QRBP/HoverToForward-v2", 5, **TASK), np.random.default_rng(0)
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
    plain = gym.make_vec("QRBP/HoverToForward-v2", 5, **TASK)
    plain.reset(seed=0), envs.reset(seed=0)
    np.testing.assert_array_equal(plain.step(np.zeros((5, 4)))[0], envs.step(torch.zeros(5, 4))[0])


def test_a_second_or_forward_derivative_raises_and_is_never_zeros():
    plant, envs = qrbp_gym.Plant(qrbp_gym.load_vehicle()), DifferentiableEnv("QRBP/HoverToForward-v2", 5, **TASK)
    state, command = map(torch.tensor, plant.trim(7.0))

    def rolled(commands):
        return rollout(plant, state.repeat(2, 1), commands)[-1, 0, 2]

    def stepped(actions):
        envs.reset(seed=0)
        return sum(envs.step(actions)[1].sum() for _ in range(8))

    functional = torch.autograd.functional
    for flown, point in ((rolled, command.repeat(3, 2, 1)), (stepped, torch.zeros(5, 4))):
        assert functional.jacobian(flown, point, create_graph=True).any()
        for derivative in (functional.jvp, functional.hvp, functional.vhp):
            with pytest.raises(NotImplementedError, match="first derivatives"):
                derivative(flown, point, torch.ones_like(point))
        with pytest.raises(NotImplementedError, match="first derivatives"):
            functional.hessian(flown, point)
    halves = [each.bfloat16().requires_grad_() for each in (state.repeat(2, 1), command.repeat(3, 2, 1))]
    flown = rollout(plant, *halves)
    flown[-1, 0, 2].backward()
    assert torch.equal(flown, rollout(plant, *(each.double() for each in halves))) and halves[1].grad.any()


@pytest.mark.filterwarnings("error")
def test_a_forgotten_detach_warns_and_runs_on():
    envs = DifferentiableEnv("QRBP/HoverToForward-v2", 5, **TASK)
    actions = torch.zeros(5, 4, dtype=torch.bfloat16, requires_grad=True)
    envs.reset(seed=0)
    envs.step(actions)[1].sum().backward(retain_graph=True)
    envs.step(actions)[1].sum().backward()
    with pytest.warns(UserWarning, match=r"detach\(\)"):
        envs.step(actions)[1].sum().backward()
    envs.detach()
    envs.step(actions)[1].sum().backward()
    envs.close()
    assert envs.env.closed and actions.grad.any()
