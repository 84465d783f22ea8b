"""A thousand vehicles in gusty air, each with its own wind and build, reset by the batch as they finish."""

import collections

import gymnasium as gym

import qrbp_gym

envs = gym.make_vec("QRBP/HoverToForward-v2", num_envs=1000, conditions="gusty")
policy = qrbp_gym.make_policy("incremental", envs)
obs, infos = envs.reset(seed=0)
outcomes = collections.Counter()
for _ in range(800):
    obs, rewards, terminated, truncated, infos = envs.step(policy(obs))
    outcomes.update(qrbp_gym.OUTCOMES[code] for code in infos["outcome_code"][terminated])
envs.close()
print(dict(outcomes))
