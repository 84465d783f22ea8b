"""From the sensors and the reference to an observation, in the simulator and in exported code alike."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.envs.engine.obstacles import Obstacles
from qrbp_gym.envs.engine.reference import ReferenceTrajectory
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES, Observation


def form_observation(
    measured: dict[str, Expr], reference: Expr, step: Expr, trajectory: ReferenceTrajectory, obstacles: Obstacles
) -> Observation:
    """`measured` holds the parts up to the rotor speeds, and `reference` is the trajectory's `path` at this step."""
    position = measured["position"]
    acceleration, attitude, thrust, feedforward, ahead = trajectory.preview(step)
    return Observation(
        **measured,
        position_error=reference[:3] - position,
        velocity_error=reference[3:] - measured["velocity"],
        reference_acceleration=acceleration,
        reference_attitude=attitude,
        reference_thrust=thrust,
        feedforward=feedforward,
        look_ahead=ahead - ca.repmat(position, len(LOOK_AHEAD_TIMES)),
        progress=ca.fmin(step / trajectory.steps, 1),
        obstacles=obstacles.seen_from(position),
    )
