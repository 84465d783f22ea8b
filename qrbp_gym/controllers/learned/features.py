"""What the `learned` policy's network is given: the observation and the plan, in the plan's heading frame."""

import functools

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.action_modes import MOST_BODY_RATE
from qrbp_gym.controllers.shared.compiled import Compiled
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.planning.plan import series_at
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.plant.trim import max_static_thrust

FEATURES = 43
PLANNED_ACTION, POSITION_ERROR, VELOCITY_ERROR = slice(0, 4), slice(4, 7), slice(7, 10)
"""The features begin with the plan's own `thrust-rates` action, to which the network's output is added."""

_PREVIEW_TIMES = (0.0, 0.3, 0.7)
# Seconds ahead at which the network first sees the plan's end.
_END_IN_SIGHT = 2.0
# m and m/s at which an error's feature levels off.
_LARGE_ERROR = 4.0


def compile_features(briefing: Briefing) -> Compiled:
    plan = briefing.plan
    thrust = 2 * plan.thrust / max_static_thrust(briefing.model) - 1
    roll, pitch, heading = plan.euler_angles.T
    acceleration = over_rows(
        lambda angle, vector: rotations.about_vertical(angle).T @ vector, heading, plan.acceleration
    )
    motion = np.column_stack([acceleration[:, [0, 2]] / GRAVITY, np.sin(pitch), np.cos(pitch)])
    table = np.column_stack(
        [
            heading,
            thrust,
            plan.body_rates / MOST_BODY_RATE,
            4 * roll,
            np.minimum((briefing.ends(plan.time) - plan.time) / _END_IN_SIGHT, 1),
            *(series_at(plan, motion, plan.time + lead) for lead in _PREVIEW_TIMES),
        ]
    )
    return Compiled(functools.partial(_features, briefing, table))


def _features(briefing: Briefing, table: Array, program: Program, seen: Observation, fresh: Expr) -> Expr:
    row = program.lookup("plan", table, briefing.row(program, seen))
    to_heading = rotations.about_vertical(row[0]).T
    errors = ca.vertcat(to_heading @ seen.position_error, to_heading @ seen.velocity_error)
    rotation = to_heading @ rotations.matrix(seen.attitude)
    return ca.vertcat(
        row[1:5],
        _LARGE_ERROR * ca.tanh(errors / _LARGE_ERROR),
        to_heading @ seen.velocity / 8,
        2 * rotation[:, 0],
        4 * rotation[[0, 2], 1],
        2 * rotation[2, 2],
        seen.body_rates / 2,
        2 * seen.specific_force / GRAVITY,
        2 * seen.rotor_speeds,
        row[5:],
    )
