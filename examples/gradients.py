"""Train your own PyTorch network to hover in gusts, through the simulator's gradients. It needs the torch extra.

python examples/gradients.py [UPDATES]
"""

import sys

import casadi as ca
import torch

import qrbp_gym
from qrbp_gym.torch import DifferentiableEnv


def reward(s):  # ours is nearly flat a metre off, which gives a gradient little to follow
    return -ca.sqrt(ca.sumsqr(s.position_error + 0.5 * s.velocity_error) + 0.01) - 0.02 * ca.sumsqr(s.body_rates)


torch.manual_seed(0)
torch.set_num_threads(1)
task = {"conditions": "gusty", "action_mode": "thrust-rates", "observation": "body", "dt": 0.02}
envs = DifferentiableEnv("QRBP/Hover-v2", 128, reward=reward, precision="float32", **task)
network = torch.nn.Sequential(torch.nn.Linear(69, 64), torch.nn.Tanh(), torch.nn.Linear(64, 4))
torch.nn.init.zeros_(network[-1].weight), torch.nn.init.zeros_(network[-1].bias)
optimiser = torch.optim.Adam(network.parameters(), 3e-3)

observations, _ = envs.reset(seed=10**6)
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 600):
    envs.detach()
    observations, loss = observations.detach(), 0
    for _ in range(50):
        observations, rewards, *_ = envs.step(network(observations))
        loss = loss - rewards.mean()
    optimiser.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
    optimiser.step()


def policy(seen):
    return network(torch.from_numpy(seen)).detach().numpy()


policy.batched = True
print(f"success: {qrbp_gym.evaluate(policy, 'QRBP/Hover-v2', episodes=200, **task).success_rate:.0%}")
