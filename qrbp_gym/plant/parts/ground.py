"""Standing on the tail: four sprung feet, one behind each rotor."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, GRAVITY, POSITION, VELOCITY, Airframe
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.plant.tracing import traced

# Estimates for a springy undercarriage, and as stiff as a 10 ms step resolves.
_BOUNCE_FREQUENCY = 35.0
_DAMPING_RATIO = 0.6
_SLIDING_RATE = 25.0
_FRICTION = 0.6
# 1/s at which static friction takes over from the viscous force.
_STICKING_RATE = 20.0


def resting_altitude(body: Airframe) -> Expr:
    return body.tail_length - GRAVITY / _BOUNCE_FREQUENCY**2


def foot_height(body: Airframe, state: Expr) -> Expr:
    """Of the lowest foot."""
    up = rotations.matrix(state[ATTITUDE])[2, :]
    return (
        state[POSITION][2]
        + up @ body.place(-body.tail_length, 0, 0)
        - body.arm_y * ca.fabs(up[1])
        - body.arm_z * ca.fabs(up[2])
    )


def hull_height(body: Airframe, state: Expr) -> Expr:
    """Of the lowest corner of the rectangle that holds the rotor discs and the wing tips."""
    up = rotations.matrix(state[ATTITUDE])[2, :]
    return state[POSITION][2] + body.rotor_x * up[0] - body.half_span * ca.fabs(up[1]) - body.radius * ca.fabs(up[2])


def reach(body: Airframe) -> Expr:
    """Above this altitude nothing touches the ground, whatever the attitude."""
    return ca.fmax(body.tail_length, body.rotor_x) + body.half_span + body.radius


@traced
def contact(body: Airframe, state: Expr) -> Expr:
    """The ground's force in the world (N), then its moment in the body (N m): Kelvin-Voigt springs, with friction."""
    rotation = rotations.matrix(state[ATTITUDE])
    share = body.mass / 4
    wrench = ca.SX.zeros(6)
    for rotor in range(4):
        foot = ca.vertcat(-body.tail_length, body.hub(rotor)[1:])
        depth = -(state[POSITION] + rotation @ foot)[2]
        velocity = state[VELOCITY] + rotation @ ca.cross(state[BODY_RATES], foot)
        push = share * _BOUNCE_FREQUENCY * (_BOUNCE_FREQUENCY * depth - 2 * _DAMPING_RATIO * velocity[2])
        normal = ca.if_else(depth > 0, ca.fmax(push, 0), 0)
        # Viscous when slow, and capped by Coulomb's law.
        viscous, grip = share * _SLIDING_RATE * velocity[:2], _FRICTION * normal
        force = ca.vertcat(-viscous * (grip / ca.sqrt(grip**2 + ca.sumsqr(viscous) + TINY)), normal)
        wrench += ca.vertcat(force, ca.cross(foot, rotation.T @ force))
    return wrench


def sticking(body: Airframe, sliding: Expr, before: Expr, dt: Expr) -> Expr:
    """Static friction's level force, in N, without which `contact` lets a vehicle creep in a wind.

    From its value `before`, it takes over the viscous force of the contact `sliding`, as far as Coulomb's law allows.
    """
    wanted = before + (1 + dt * _STICKING_RATE) * sliding[:2]
    return wanted * ca.fmin(_FRICTION * sliding[2] / ca.sqrt(ca.sumsqr(wanted) + TINY), 1) - sliding[:2]


def at_the_feet(body: Airframe, state: Expr, level_force: Expr) -> Expr:
    """As `contact` gives a force and its moment."""
    force = ca.vertcat(level_force, 0)
    return ca.vertcat(force, ca.cross(body.place(-body.tail_length, 0, 0), rotations.matrix(state[ATTITUDE]).T @ force))
