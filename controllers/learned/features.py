"""What the `learned` policy's network is given, by its file's format.

Each set begins with the plan's own `thrust-rates` action, to which the network's output is added.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.controllers.action_modes import MOST_BODY_RATE
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.body import BODY_SLICES, flight_in_body
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.planning.plan import series_at
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.parts import ground
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.steady.trim import max_static_thrust
from qrbp_gym.plant.symbolic import over_rows

PLANNED_ACTION = slice(0, 4)

_PREVIEW_TIMES, _ACTION_LEADS = (0.0, 0.3, 0.7), (0.1, 0.35)
# Seconds ahead at which the network first sees the plan's end, and metres from which it sees the ground.
_END_IN_SIGHT, _GROUND_IN_SIGHT = 2.0, 1.5
# m and m/s at which an error's feature levels off.
_LARGE_ERROR = 4.0


@dataclass(frozen=True)
class Features:
    size: int
    table: Callable[[PolicyContext], Array]
    """One row a step of the plan."""
    of: Callable[[Program, PolicyContext, Observation, Expr], Expr]
    """From an observation, and its row of that table."""
    filtered: tuple[tuple[slice, float], ...] = ()
    """The network's memory: which of these features it is also given low-passed, and over how many seconds."""
    actions: int = 0
    """How many of its own last actions it is given, since those are still on their way to the motors."""

    @property
    def inputs(self) -> int:
        return self.size + sum(span.stop - span.start for span, _ in self.filtered) + 4 * self.actions


def _planned_actions(context: PolicyContext) -> Array:
    thrust = 2 * context.plan.thrust / max_static_thrust(context.model) - 1
    return np.column_stack([thrust, context.plan.body_rates / MOST_BODY_RATE])


def _body_table(context: PolicyContext) -> Array:
    plan, actions = context.plan, _planned_actions(context)
    return np.hstack([actions, *(4 * (series_at(plan, actions, plan.time + lead) - actions) for lead in _ACTION_LEADS)])


def _in_the_body(program: Program, context: PolicyContext, obs: Observation, row: Expr) -> Expr:
    weight, cruise = program.constant((context.model.body.weight, cruise_speed(context.plant.vehicle)))
    return ca.vertcat(row, flight_in_body(obs, weight, cruise))


def _hard_air_table(context: PolicyContext) -> Array:
    plan = context.plan
    nearness = np.maximum(1 - (plan.position[:, 2] - ground.resting_altitude(context.model.body)) / _GROUND_IN_SIGHT, 0)
    ending = np.maximum(1 - (context.ends(plan.time) - plan.time) / _END_IN_SIGHT, 0)
    return np.column_stack([_body_table(context), 2 * nearness, 2 * ending])


def _heading_table(context: PolicyContext) -> Array:
    plan = context.plan
    roll, pitch, heading = plan.euler_angles.T
    acceleration = over_rows(
        lambda angle, vector: rotations.about_vertical(angle).T @ vector, heading, plan.acceleration
    )
    motion = np.column_stack([acceleration[:, [0, 2]] / GRAVITY, np.sin(pitch), np.cos(pitch)])
    return np.column_stack(
        [
            heading,
            _planned_actions(context),
            4 * roll,
            np.minimum((context.ends(plan.time) - plan.time) / _END_IN_SIGHT, 1),
            *(series_at(plan, motion, plan.time + lead) for lead in _PREVIEW_TIMES),
        ]
    )


def _along_the_heading(program: Program, context: PolicyContext, obs: Observation, row: Expr) -> Expr:
    to_heading = rotations.about_vertical(row[0]).T
    errors = ca.vertcat(to_heading @ obs.position_error, to_heading @ obs.velocity_error)
    rotation = to_heading @ rotations.matrix(obs.attitude)
    return ca.vertcat(
        row[1:5],
        _LARGE_ERROR * ca.tanh(errors / _LARGE_ERROR),
        to_heading @ obs.velocity / 8,
        2 * rotation[:, 0],
        4 * rotation[[0, 2], 1],
        2 * rotation[2, 2],
        obs.body_rates / 2,
        2 * obs.specific_force / GRAVITY,
        2 * obs.rotor_speeds,
        row[5:],
    )


def _felt(name: str) -> slice:
    """Where a part of the body observation lies, behind the 14 columns of `_hard_air_table`."""
    return slice(14 + BODY_SLICES[name].start, 14 + BODY_SLICES[name].stop)


# A quick filter quietens the accelerometer. The slow ones show the vehicle's mass and strength, and a steady error.
_FILTERED = (
    (_felt("specific_force"), 0.06),
    *((_felt(name), 0.5) for name in ("specific_force", "rotor_speeds", "position_error", "up")),
)
FEATURES = {
    1: Features(43, _heading_table, _along_the_heading),
    2: Features(56, _body_table, _in_the_body),
    3: Features(58, _hard_air_table, _in_the_body, _FILTERED, actions=2),
}
