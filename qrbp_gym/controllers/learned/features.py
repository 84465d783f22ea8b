"""What the `learned` policy's network is given, by its file's format.

Either set begins with the plan's own `thrust-rates` action, to which the network's output is added.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.action_modes import MOST_BODY_RATE
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.body import flight_in_body
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.planning.plan import series_at
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.reduced import cruise_speed
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.plant.trim import max_static_thrust

PLANNED_ACTION = slice(0, 4)

_PREVIEW_TIMES, _ACTION_LEADS = (0.0, 0.3, 0.7), (0.1, 0.35)
# Seconds ahead at which the network first sees the plan's end.
_END_IN_SIGHT = 2.0
# m and m/s at which an error's feature levels off.
_LARGE_ERROR = 4.0


@dataclass(frozen=True)
class Features:
    size: int
    table: Callable[[Briefing], Array]
    """One row a step of the plan."""
    of: Callable[[Program, Briefing, Observation, Expr], Expr]
    """From an observation, and its row of that table."""


def _planned_actions(briefing: Briefing) -> Array:
    thrust = 2 * briefing.plan.thrust / max_static_thrust(briefing.model) - 1
    return np.column_stack([thrust, briefing.plan.body_rates / MOST_BODY_RATE])


def _body_table(briefing: Briefing) -> Array:
    plan, actions = briefing.plan, _planned_actions(briefing)
    return np.hstack([actions, *(4 * (series_at(plan, actions, plan.time + lead) - actions) for lead in _ACTION_LEADS)])


def _in_the_body(program: Program, briefing: Briefing, seen: Observation, row: Expr) -> Expr:
    weight, cruise = program.constant((briefing.model.body.weight, cruise_speed(briefing.plant.vehicle)))
    return ca.vertcat(row, flight_in_body(seen, weight, cruise))


def _heading_table(briefing: Briefing) -> Array:
    plan = briefing.plan
    roll, pitch, heading = plan.euler_angles.T
    acceleration = over_rows(
        lambda angle, vector: rotations.about_vertical(angle).T @ vector, heading, plan.acceleration
    )
    motion = np.column_stack([acceleration[:, [0, 2]] / GRAVITY, np.sin(pitch), np.cos(pitch)])
    return np.column_stack(
        [
            heading,
            _planned_actions(briefing),
            4 * roll,
            np.minimum((briefing.ends(plan.time) - plan.time) / _END_IN_SIGHT, 1),
            *(series_at(plan, motion, plan.time + lead) for lead in _PREVIEW_TIMES),
        ]
    )


def _along_the_heading(program: Program, briefing: Briefing, seen: Observation, row: Expr) -> Expr:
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


FEATURES = {1: Features(43, _heading_table, _along_the_heading), 2: Features(56, _body_table, _in_the_body)}
