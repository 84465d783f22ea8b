"""Attitude as a quaternion (w, x, y, z) that turns body vectors into world vectors.

The paper's Euler angles are a heading about world z, then a roll about the heading's forward axis,
then a nose-up pitch about the span. Pitch comes last, so nothing is singular in hover.
"""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.tracing import traced


@traced
def matrix(quaternion: Expr) -> Expr:
    """Columns are the nose, the left wing and the third body axis, in the world."""
    w, x, y, z = ca.vertsplit(quaternion)
    x2, y2, z2 = 2 * x, 2 * y, 2 * z
    return ca.blockcat(
        [
            [1 - y * y2 - z * z2, x * y2 - w * z2, x * z2 + w * y2],
            [x * y2 + w * z2, 1 - x * x2 - z * z2, y * z2 - w * x2],
            [x * z2 - w * y2, y * z2 + w * x2, 1 - x * x2 - y * y2],
        ]
    )


def product(first: Expr, second: Expr) -> Expr:
    scalar = first[0] * second[0] - ca.dot(first[1:], second[1:])
    return ca.vertcat(scalar, first[0] * second[1:] + second[0] * first[1:] + ca.cross(first[1:], second[1:]))


def conjugate(quaternion: Expr) -> Expr:
    return ca.vertcat(quaternion[0], -quaternion[1:])


def normalised(quaternion: Expr) -> Expr:
    return quaternion * (1 / ca.norm_2(quaternion))


def small_turn(rotation: Expr) -> Expr:
    """The quaternion of a rotation vector, exact to second order."""
    return normalised(ca.vertcat(1, rotation / 2))


def rate(quaternion: Expr, body_rates: Expr) -> Expr:
    return product(quaternion, ca.vertcat(0, body_rates / 2))


def from_euler(roll: Expr, pitch: Expr, heading: Expr) -> Expr:
    turn = ca.vertcat(ca.cos(heading / 2), 0, 0, ca.sin(heading / 2))
    bank = ca.vertcat(ca.cos(roll / 2), ca.sin(roll / 2), 0, 0)
    nose_up = ca.vertcat(ca.cos(pitch / 2), 0, -ca.sin(pitch / 2), 0)
    return product(product(turn, bank), nose_up)


def to_euler(rotation: Expr) -> Expr:
    """Roll, pitch and heading of a rotation matrix. Roll lies within ±90°."""
    span = rotation[:, 1]
    roll = ca.atan2(span[2], ca.sqrt(span[0] ** 2 + span[1] ** 2))
    return ca.vertcat(roll, ca.atan2(rotation[2, 0], rotation[2, 2]), ca.atan2(-span[0], span[1]))


def body_rates(angles: Expr, angle_rates: Expr) -> Expr:
    """The paper's L matrix, applied to the rates of roll, pitch and heading."""
    roll, pitch = angles[0], angles[1]
    yawing = angle_rates[2] * ca.cos(roll)
    return ca.vertcat(
        angle_rates[0] * ca.cos(pitch) + yawing * ca.sin(pitch),
        angle_rates[2] * ca.sin(roll) - angle_rates[1],
        yawing * ca.cos(pitch) - angle_rates[0] * ca.sin(pitch),
    )


def euler_rates(angles: Expr, rates: Expr) -> Expr:
    """The inverse of `body_rates`."""
    roll, pitch = angles[0], angles[1]
    turning = (rates[0] * ca.sin(pitch) + rates[2] * ca.cos(pitch)) / ca.cos(roll)
    return ca.vertcat(rates[0] * ca.cos(pitch) - rates[2] * ca.sin(pitch), turning * ca.sin(roll) - rates[1], turning)


def body_accelerations(angles: Expr, angle_rates: Expr, angle_accelerations: Expr) -> Expr:
    """The time derivative of `body_rates`: the first half of the paper's Eq. 6."""
    symbols = ca.SX.sym("angles_and_rates", 6)
    derivative = ca.jtimes(body_rates(symbols[:3], symbols[3:]), symbols, ca.vertcat(angle_rates, angle_accelerations))
    return ca.substitute(derivative, symbols, ca.vertcat(angles, angle_rates))


def about_vertical(angle: Expr) -> Expr:
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.blockcat([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
