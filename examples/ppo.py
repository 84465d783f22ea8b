"""Learn to hover in gusty air with Stable-Baselines3, in about a minute. It needs the sb3 extra.

python examples/ppo.py [STEPS] [FILE.onnx] [velocity]

With the onnx extra it saves the policy, for `qrbp evaluate --policy FILE.onnx` and `qrbp export --policy FILE.onnx`.
"""

import sys

import casadi as ca
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import qrbp_gym
from qrbp_gym.sb3 import Sb3VecEnv, save_onnx

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000
task = {"conditions": "gusty", "action_mode": "thrust-rates", "observation": "body"}
exploring = {"policy_kwargs": {"log_std_init": -1.5}}
if "velocity" in sys.argv[3:]:
    # Zero already hovers, so it starts far off. The command is in the world, and only slow noise in it moves anything.
    task |= {"action_mode": "velocity", "observation": "full", "starts": {"position": 3}}
    task |= {"reward": lambda s: 1 - ca.norm_2(s.position_error) / 10}
    exploring = {"policy_kwargs": {"log_std_init": -4}, "use_sde": True, "sde_sample_freq": 32, "gae_lambda": 0.99}
envs = VecNormalize(Sb3VecEnv("QRBP/Hover-v2", num_envs=256, **task))
model = PPO(
    "MlpPolicy", envs, n_steps=128, batch_size=2048, n_epochs=4, learning_rate=1e-3, seed=0, device="cpu", **exploring
)


def policy(obs):
    return model.predict(envs.normalize_obs(obs), deterministic=True)[0]


policy.batched = True  # evaluate may hand it every episode at once


def report(when):
    score = qrbp_gym.evaluate(policy, "hover", episodes=100, seed=10_000, **task)
    print(f"{when}: {score.success_rate:.0%} success, median RMS error {np.median(score.rms_position_error):.2f} m")


report("before")
model.learn(steps)
report("after")
if len(sys.argv) > 2:
    save_onnx(model, sys.argv[2])
