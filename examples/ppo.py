"""Learn to hover in gusty air with Stable-Baselines3, in about a minute. It needs the sb3 extra.

python examples/ppo.py [STEPS] [FILE.onnx] [ACTION_MODE]

With the onnx extra it saves the policy, for `qrbp evaluate --policy FILE.onnx` and `qrbp export --policy FILE.onnx`.
"""

import sys

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import qrbp_gym
from qrbp_gym.sb3 import Sb3VecEnv, save_onnx

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000
mode = sys.argv[3] if len(sys.argv) > 3 else "thrust-rates"
task = {"conditions": "gusty", "action_mode": mode, "observation": "body"}
if mode == "velocity":  # zero already hovers, so it must find its way back from afar
    task["starts"] = {"position": 3}
envs = VecNormalize(Sb3VecEnv("QRBP/Hover-v2", num_envs=256, **task))
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=128,
    batch_size=2048,
    n_epochs=4,
    learning_rate=1e-3,
    policy_kwargs={"log_std_init": -1.5},
    seed=0,
    device="cpu",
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
