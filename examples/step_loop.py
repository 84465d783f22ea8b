"""Fly the paper's controller through the obstacles. Add --watch to see it."""

import sys

import gymnasium as gym
import numpy as np

import qrbp_gym

env = gym.make("QRBP/HoverToForward-v2", render_mode="human" if "--watch" in sys.argv else None)
policy = qrbp_gym.make_policy("feedforward", env)
obs, info = env.reset(seed=0)
policy.reset()
done, largest_error = False, 0.0
while not done:
    obs, reward, terminated, truncated, info = env.step(policy(obs))
    done = terminated or truncated
    largest_error = max(largest_error, np.linalg.norm(info["reference_position"] - info["position"]))
env.close()
print(f"{info['outcome']}, never more than {largest_error:.2f} m from the plan")
