"""A controller of your own, scored beside the reference. It is also a template for the command:

qrbp evaluate --scenario hover --action-mode thrust-rates --controller examples/own_controller.py:make_policy
"""

import numpy as np
from scipy.spatial.transform import Rotation

import qrbp_gym

PARTS = qrbp_gym.OBSERVATION_SLICES


def make_policy(env):
    """Point the nose along the thrust that is wanted. It hovers well; the wings will need more thought."""
    mass = env.unwrapped.vehicle.mass
    low, high = env.unwrapped.action_range  # the thrust in N, then the body rates in rad/s

    def policy(obs):
        feedback = 4.0 * obs[PARTS["position_error"]] + 3.5 * obs[PARTS["velocity_error"]]
        wanted = obs[PARTS["reference_acceleration"]] + feedback + [0, 0, 9.81] - obs[PARTS["feedforward"]] / mass
        to_body = Rotation.from_quat(obs[PARTS["attitude"]], scalar_first=True).inv()
        thrust = to_body.apply(wanted)
        rates = 8.0 * np.cross([1, 0, 0], thrust / np.linalg.norm(thrust))
        # Twist about the nose until the left wing points left again.
        rates[0] = 2.0 * to_body.apply([0, 1, 0])[2]
        return 2 * (np.array([mass * thrust[0], *rates]) - low) / (high - low) - 1

    return policy


if __name__ == "__main__":
    start = {"position_offset": [1.0, -1.0, 0.5]}
    for score in (
        qrbp_gym.evaluate(
            factory=make_policy, name="mine", scenario="hover", action_mode="thrust-rates", options=start
        ),
        qrbp_gym.evaluate("feedforward", "hover", options=start),
    ):
        print(f"{score.policy}: {score.outcomes[0]}, RMS error {score.rms_position_error[0]:.2f} m")
