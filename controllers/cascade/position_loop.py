"""The outer loop (the paper's Eq. 11 to 13): from the tracking error to a thrust and an attitude."""

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.controllers.cascade.departures import Departures
from qrbp_gym.controllers.shared.steering import roll_correction
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY, Airframe
from qrbp_gym.plant.symbolic import TINY

# Where the force needed is less than this share of the weight, rolling achieves little and fades out.
_WEIGHTLESS = 0.6
# On the wing, only the rotors' weak torque rolls the vehicle, and a larger command would outrun it.
_MOST_ROLL_CORRECTION = 0.15


def needed_force(body: Airframe, obs: Observation, heading: Expr, omega_n: Expr, zeta: Expr) -> Expr:
    """What thrust and aerodynamics together must supply: Eq. 13, and the weight.

    `omega_n` has one entry an axis: along the heading, sideways and up.
    """
    level = rotations.about_vertical(heading)
    feedback = 2 * zeta * omega_n * (level.T @ obs.velocity_error) + omega_n**2 * (level.T @ obs.position_error)
    return body.mass * (obs.reference_acceleration + level @ feedback + ca.DM([0, 0, GRAVITY]))


def invert(
    body: Airframe,
    force: Expr,
    feedforward: Expr,
    planned_angles: Expr,
    least_thrust: Expr,
    nose: Expr,
    departures: Departures,
) -> tuple[Expr, Expr, Expr]:
    """Eq. 12. Returns the thrust to command, the Euler angles to command, and the wanted thrust's size."""
    planned_roll, planned_pitch, heading = ca.vertsplit(planned_angles)
    to_planned = rotations.matrix(rotations.from_euler(planned_roll, 0, heading)).T
    force, feedforward, nose = (to_planned @ vector for vector in (force, feedforward, nose))
    if departures.whole_force_roll:
        # Rolling turns the lift along with the thrust.
        roll = roll_correction(force, _WEIGHTLESS * body.weight, _MOST_ROLL_CORRECTION)
        upward = force[2] * ca.cos(roll) - force[1] * ca.sin(roll) - feedforward[2]
    else:
        thrust = force - feedforward
        roll = ca.atan2(-thrust[1] * ca.copysign(1, thrust[2]), ca.fabs(thrust[2]))
        upward = thrust[2] * ca.cos(roll) - thrust[1] * ca.sin(roll)
    forward = force[0] - feedforward[0]
    along_nose = forward * nose[0] + upward * (nose[2] * ca.cos(roll) - nose[1] * ca.sin(roll))
    thrust = along_nose if departures.thrust_projection else ca.sqrt(forward**2 + upward**2 + TINY)
    cos, sin = ca.cos(planned_pitch), ca.sin(planned_pitch)
    along, across = forward * cos + upward * sin, upward * cos - forward * sin
    if departures.pitch_guard:
        # A thrust that would pull backwards is mirrored, so that the vehicle does not turn round to give it.
        along = ca.fmax(ca.fabs(along), least_thrust)
    angles = ca.vertcat(planned_roll + roll, planned_pitch + ca.atan2(across, along), heading)
    return thrust, angles, ca.sqrt(along**2 + across**2 + TINY)
