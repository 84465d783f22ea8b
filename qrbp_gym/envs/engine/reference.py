"""The reference that each vehicle follows: the task's one plan, or one of several, drawn for each episode."""

import functools
import math
from dataclasses import replace

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import LOOK_AHEAD_TIMES
from qrbp_gym.planning.mission import forecast, lands
from qrbp_gym.planning.plan import position_at
from qrbp_gym.plant.airframe import VELOCITY
from qrbp_gym.plant.catalogue import flown_model
from qrbp_gym.plant.steady.trim import balance_each

_FACTS = 7


class ReferenceTrajectory:
    """`steps`, `lands`, `to_world`, `forecast` and `obstacles` (the first, and how many) are the present one's."""

    def __init__(self, program: Program, rng: CounterRng, context: PolicyContext, choices: range) -> None:
        self._program, self._rng, self._choices = program, rng, choices
        missions = context.missions
        # Several references make large tables, which environments then share whatever their other keywords.
        tables = _shared_tables if len(missions) > 1 else _tables
        self._rows, self._table = tables(replace(context, action_mode="", precision="float64"))
        self.any_lands = any(map(lands, missions))
        self.several = len(missions) > 1
        self._index = program.state("reference_index")
        self._facts = program.state("course", _FACTS) if self.several else program.constant(self._table[0, :_FACTS])
        self._first, self.steps, self.obstacles, self.lands, cos, sin = ca.vertsplit(self._facts, [0, 1, 2, 4, 5, 6, 7])
        self.to_world = ca.blockcat([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        self._winds = np.array([forecast(each, in_world=True) for each in missions])
        self.forecast = None
        if self._winds.any():
            self.forecast = program.state("forecast", 3) if self.several else program.constant(self._winds[0])

    def begin(self) -> tuple[Expr, Expr]:
        """The rotor command and the state that are in trim at the reference's first row."""
        program = self._program
        if self.several:
            first, count = program.constant((float(self._choices.start), float(len(self._choices))))
            program.assign((self._index, first + ca.floor(count * self._rng.uniform(Stream.REFERENCE, 1))))
            row = program.lookup("references", self._table, self._index)
            program.assign((self._facts, row[:_FACTS]))
            if self.forecast is not None:
                program.assign((self.forecast, program.lookup("forecasts", self._winds, self._index)))
        else:
            row = program.constant(self._table[0])
        return row[_FACTS : _FACTS + 4], row[_FACTS + 4 :]

    def expect(self, step: Expr) -> None:
        if self.several:
            self._program.prefetch("course", self._rows, self.row(step))

    def path(self, step: Expr) -> Expr:
        """The position and velocity."""
        return self._program.lookup("course", self._rows, self.row(step))[:6]

    def preview(self, step: Expr) -> list[Expr]:
        """The acceleration, attitude, thrust and F_A*, and the positions ahead."""
        row = self._program.lookup("course", self._rows, self.row(step))[6:]
        return list(ca.vertsplit(row, [0, 3, 7, 8, 11, row.numel()]))

    def row(self, step: Expr) -> Expr:
        return self._first + ca.fmin(step, self.steps) if self.several else step


def _tables(context: PolicyContext) -> tuple[Array, Array]:
    """One with a row a step, and one with a row a reference."""
    plan, missions, firsts = context.plan, context.missions, context.firsts
    ahead = [position_at(plan, plan.time + lead) for lead in LOOK_AHEAD_TIMES]
    wanted = plan.acceleration, plan.attitude, plan.thrust, plan.aerodynamic_force
    rows = np.column_stack([plan.position, plan.velocity, *wanted, *ahead])
    bodies = np.hstack([rows[firsts, :6], wanted[1][firsts], plan.body_rates[firsts]])
    bodies[:, VELOCITY] -= [forecast(each, in_world=True) for each in missions]
    states, commands = balance_each(context.model, bodies, plan.thrust[firsts])
    states[:, VELOCITY] = plan.velocity[firsts]
    flown, counts = (
        flown_model(context.plant.vehicle, context.plant.name),
        [len(each.obstacles) for each in missions],
    )
    facts = [(lands(each), math.cos(each.heading), math.sin(each.heading)) for each in missions]
    table = np.column_stack(
        [
            firsts,
            context.lengths,
            np.cumsum(counts) - counts,
            counts,
            facts,
            commands,
            [*map(flown.charged, states)],
        ]
    )
    return rows, table


_shared_tables = functools.lru_cache(maxsize=2)(_tables)
