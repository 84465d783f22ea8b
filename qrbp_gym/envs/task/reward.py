"""The reward. No term is ever negative, so ending early can only forfeit what is still to come."""

import casadi as ca

from qrbp_gym.aliases import Expr

REWARD_TERMS = ("reward_alive", "reward_position", "reward_velocity", "reward_smoothness", "reward_success")


def reward_terms(
    position_error: Expr, velocity_error: Expr, action_change: Expr, failing: Expr, succeeding: Expr
) -> Expr:
    """In the order of `REWARD_TERMS`. `action_change` is that of the rotor command, in action units."""
    terms = ca.vertcat(
        0.1,
        0.6 * _nearness(position_error, 0.25),
        0.2 * _nearness(velocity_error, 0.5),
        0.1 * _nearness(action_change, 0.1),
        10 * succeeding,
    )
    return ca.if_else(failing, 0, terms)


def _nearness(error: Expr, half_at: float) -> Expr:
    return 1 / (1 + ca.sumsqr(error) / half_at**2)
