"""Model-predictive path integral control: copy the flight to a batch, try noisy actions, and keep what paid.

The copies hold the true state, so this is a planner's upper bound, and no fair entry for the leaderboard.
"""

import casadi as ca
import gymnasium as gym
import numpy as np

import qrbp_gym  # noqa: F401 - registers the ids

SAMPLES, HORIZON, TEMPERATURE = 256, 20, 0.5


def reward(s):
    return -ca.sumsqr(s.position_error) - 0.3 * ca.sumsqr(s.velocity_error) - 0.02 * ca.sumsqr(s.body_rates)


task = {"action_mode": "thrust-rates", "dt": 0.05, "reward": reward, "stop_on_failure": False}
env = gym.make("QRBP/Hover-v2", starts={"position": [[1, 2], [-2, -1], [1, 2]]}, **task).unwrapped
copies = gym.make_vec("QRBP/Hover-v2", SAMPLES, autoreset_mode="Disabled", **task).unwrapped
random, planned, done = np.random.default_rng(0), np.zeros((HORIZON, 4)), False

_, info = env.reset(seed=0)
first = np.linalg.norm(info["position"] - info["reference_position"])
while not done:
    copies.restore(env.snapshot())
    tried = np.clip(planned[:, None] + random.normal(0, 0.12, (HORIZON, SAMPLES, 4)), -1, 1)
    returns = sum(copies.step(actions)[1] for actions in tried)
    planned = np.average(tried, axis=1, weights=np.exp((returns - returns.max()) / TEMPERATURE))
    _, _, done, _, info = env.step(planned[0])
    planned = np.vstack([planned[1:], planned[-1]])
last = np.linalg.norm(info["position"] - info["reference_position"])
print(f"{info['outcome']}: from {first:.1f} m off to {last:.2f} m")
