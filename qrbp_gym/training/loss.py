"""What training makes small at each step. It is of the truth, which the network itself never sees."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.envs.engine.episode import Episode
from qrbp_gym.plant import rotations
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.symbolic import clip

# Seconds ahead at which the position error is judged, so that a window's last steps still count.
_LEAD = 0.3
# The last seconds of a flight, in which success is decided; and the metres above the ground in which it must stand up.
_FINISH, _LOW = 0.7, 0.8


def tracking_loss(episode: Episode, planned_attitude: Expr, last_command: Expr) -> Expr:
    """Errors count by their size and not its square, so that a few wild flights do not drown the rest."""
    truth, body = episode.truth(), episode.model.body
    position = truth["position_error"] + _LEAD * truth["velocity_error"]
    ending = ca.fmax(1 - (episode.trajectory.steps - episode.step) * episode.dt / _FINISH, 0)
    wing, planned_wing = (rotations.matrix(each)[:, 1] for each in (truth["attitude"], planned_attitude))
    # When slow, it may turn its wings edge on to the wind.
    wingborne = ca.fmin(0.05 + ca.sumsqr(truth["reference_velocity"]) / episode.cruise_speed**2, 1)
    loss = (
        (_size(position, 0.1) + _size(position, 1.0)) * (1 + ending)
        + 0.3 * _size(truth["velocity_error"], 0.3) * (1 + 2 * ending)
        + 0.3 * wingborne * ca.sumsqr(wing - planned_wing)
        + 0.02 * ca.sumsqr(truth["body_rates"])
        + 3.0 * ca.sumsqr((episode.command - last_command) / episode.model.max_speed)
    )
    if not episode.trajectory.any_lands:
        return loss
    low = clip(1 - (truth["reference_position"][2] - ground.resting_altitude(body)) / _LOW, 0, 1)
    down = ca.fmin(3 * (ca.SX.zeros(6) + episode.sunk_by)[2], 1)
    # These would hold back a take-off.
    settling = 1.5 * low * ca.sumsqr(truth["velocity"]) + 0.3 * down * (truth["thrust"] / body.weight) ** 2
    landing = 2 * episode.step > episode.trajectory.steps
    return loss + 4.0 * low * (1 - truth["nose"][2]) ** 2 + landing * settling


def _size(error: Expr, soft: float) -> Expr:
    return ca.sqrt(ca.sumsqr(error) + soft**2)
