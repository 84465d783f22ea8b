"""Hold cruise with an LQR, designed on the simulator's own equations at a trim point."""

import gymnasium as gym
import numpy as np
from scipy.linalg import solve_discrete_are

import qrbp_gym

env = gym.make("QRBP/Cruise-v2", starts="trim")
plant, parts = env.unwrapped.plant, qrbp_gym.OBSERVATION_SLICES
trim, command = plant.trim(forward_speed=12.86)
A, B = plant.linearize(trim, command, discrete=True)

weights = np.zeros(plant.state_size)
for name, weight in {"position": 1.0, "velocity": 0.5, "attitude": 200.0, "body_rates": 1.0}.items():
    weights[plant.state_slices[name]] = weight
Q, R = np.diag(weights), 1e-3 * np.eye(4)
P = solve_discrete_are(A, B, Q, R)
K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def policy(obs):
    """The rotors' wakes are not measured, so their part of the error stays zero."""
    error, state = np.zeros(plant.state_size), plant.state_slices
    error[state["position"]] = -obs[parts["position_error"]]
    error[state["velocity"]] = -obs[parts["velocity_error"]]
    error[state["attitude"]] = obs[parts["attitude"]] - trim[state["attitude"]]
    error[state["body_rates"]] = obs[parts["body_rates"]]
    error[state["rotor_speeds"]] = (obs[parts["rotor_speeds"]] + 1) / 2 * plant.vehicle.motor.max_speed - command
    return plant.action(command - K @ error)


score = qrbp_gym.evaluate(policy, "cruise", options={"position_offset": [0.5, 0.5, -0.5]})
print(f"{score.outcomes[0]}: from 0.87 m off to {np.linalg.norm(score.logs[0].position_error[-1]):.2f} m")
