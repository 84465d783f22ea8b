"""How a flight ends."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import ground, rotations
from qrbp_gym.plant.airframe import ATTITUDE, Airframe

OUTCOMES = ("flying", "success", "missed-goal", "collision", "crash", "lost")
FLYING, SUCCESS, MISSED_GOAL, COLLISION, CRASH, LOST = range(len(OUTCOMES))

GOAL_DISTANCE, GOAL_SPEED = 1.0, 1.5
LOST_DISTANCE = 10.0
GENTLE_TOUCHDOWN, BREAKING_TOUCHDOWN = 0.5, 2.0
_LEAST_UPRIGHT = 0.5  # the cosine of 60°


def on_feet(body: Airframe, state: Expr) -> Expr:
    return ground.foot_height(body, state) < 0


def crashes(body: Airframe, state: Expr, touchdown_speed: Expr) -> Expr:
    """Anything but a gentle meeting of the feet and the ground."""
    toppled = rotations.matrix(state[ATTITUDE])[2, 0] < _LEAST_UPRIGHT
    badly = ca.logic_and(on_feet(body, state), ca.logic_or(toppled, touchdown_speed > BREAKING_TOUCHDOWN))
    return ca.logic_or(badly, ground.hull_height(body, state) < 0)


def judge(
    crashed: Expr, clearance: Expr, position_error: Expr, velocity_error: Expr, at_end: Expr, landed_if_due: Expr
) -> Expr:
    distance_squared = ca.sumsqr(position_error)
    close = ca.logic_and(distance_squared <= GOAL_DISTANCE**2, ca.sumsqr(velocity_error) <= GOAL_SPEED**2)
    outcome = ca.if_else(at_end, ca.if_else(ca.logic_and(close, landed_if_due), SUCCESS, MISSED_GOAL), FLYING)
    for failed, failure in ((distance_squared > LOST_DISTANCE**2, LOST), (clearance < 0, COLLISION), (crashed, CRASH)):
        outcome = ca.if_else(failed, failure, outcome)
    return outcome
