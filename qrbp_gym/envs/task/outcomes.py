"""How a flight ends."""

from collections.abc import Mapping

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, Airframe
from qrbp_gym.plant.parts import ground

OUTCOMES = ("flying", "success", "missed-goal", "collision", "crash", "lost", "ended")
"""How an episode stands. An info's `outcome_code` indexes it, as in `OUTCOMES[infos["outcome_code"][0]]`."""
FLYING, SUCCESS, MISSED_GOAL, COLLISION, CRASH, LOST, ENDED = range(len(OUTCOMES))

GOAL_DISTANCE, GOAL_SPEED = 1.0, 1.5
GENTLE_TOUCHDOWN, BREAKING_TOUCHDOWN = 0.5, 2.0
_LEAST_UPRIGHT = 0.5  # the cosine of 60°


def on_feet(body: Airframe, state: Expr) -> Expr:
    return ground.foot_height(body, state) < 0


def crashes(body: Airframe, state: Expr, touchdown_speed: Expr) -> Expr:
    """Anything but a gentle meeting of the feet and the ground."""
    toppled = rotations.matrix(state[ATTITUDE])[2, 0] < _LEAST_UPRIGHT
    badly = ca.logic_and(on_feet(body, state), ca.logic_or(toppled, touchdown_speed > BREAKING_TOUCHDOWN))
    return ca.logic_or(badly, ground.hull_height(body, state) < 0)


def at_goal(position_error: Expr, velocity_error: Expr) -> Expr:
    return ca.logic_and(ca.sumsqr(position_error) <= GOAL_DISTANCE**2, ca.sumsqr(velocity_error) <= GOAL_SPEED**2)


def judge(holds: Mapping[str, Expr]) -> Expr:
    """From whether each outcome holds. Where several do, the gravest counts."""
    outcome: Expr = FLYING
    for name in ("missed-goal", "success", "ended", "lost", "collision", "crash"):
        outcome = ca.if_else(holds.get(name, 0), OUTCOMES.index(name), outcome)
    return outcome
