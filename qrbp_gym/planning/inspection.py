"""Checking a flight at every row of its plan, with no use of how it was found."""

import functools
from dataclasses import astuple, dataclass

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.mapping import Mapped
from qrbp_gym.planning.envelope import (
    ENVELOPE_SIZE,
    LIMITS,
    Envelope,
    FlightCondition,
    SteadyResponse,
    force_residual,
    steady_in,
    utilisation,
)
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.plant.model import Model

# In weights: by how much the force of a plan's attitude and thrust may differ from what its path takes.
MOST_RESIDUAL = 0.08
_TOLERANCE = 1.06
_CONDITION_SIZE = 17
_THRUST_COLUMNS = [[*LIMITS].index(name) for name in ("most thrust", "effort")]


@dataclass(frozen=True)
class Violation:
    time: float
    cause: str

    def __str__(self) -> str:
        return f"at {self.time:.2f} s {self.cause}"


@dataclass(frozen=True, eq=False)
class Inspection:
    """One row an instant. `force` is the aerodynamic one in the world, and `missing` the path's want, in weights."""

    force: Array
    missing: Array
    power: Array
    rotor_speed: Array
    rotor_torque: Array
    shares: Array
    step: float

    def table(self, most_residual: float) -> Array:
        """`shares`, and last the share that is taken of the force that may be missing."""
        return np.asarray(np.nan_to_num(np.column_stack([self.shares, self.missing / most_residual]), nan=np.inf))

    def fault(self, most_residual: float, grace: float = 0.0) -> Violation | None:
        """The worst, after the first `grace` seconds."""
        first = min(round(grace / self.step), len(self.missing) - 1)
        table = self.table(most_residual)[first:]
        row, column = divmod(int(table.argmax()), table.shape[1])
        if table[row, column] <= _TOLERANCE:
            return None
        # Rotors with no thrust to spare have no hold on the attitude either, which is then only a symptom.
        column = next((each for each in _THRUST_COLUMNS if table[row, each] > _TOLERANCE), column)
        cause = "no attitude gives the force that it needs, as thrust cannot pull backwards or sideways"
        if column < len(LIMITS):
            cause = (
                f"the limit that binds is {[*LIMITS.values()][column]}, of which it takes "
                f"{min(table[row, column], 99):.0%}"
            )
        return Violation((first + row) * self.step, cause)


def inspect(model: Model, envelope: Envelope, series: Series, wind: Array, step: float = PLAN_STEP) -> Inspection:
    """Rates are differences between rows."""
    angles, thrust = series["euler_angles"], series["thrust"] / model.body.weight
    rows = np.empty((len(thrust), _CONDITION_SIZE + ENVELOPE_SIZE))
    rates = np.gradient(angles, step, axis=0)
    motion = series["velocity"] - wind, series["acceleration"], angles, rates, np.gradient(rates, step, axis=0)
    rows[:, :_CONDITION_SIZE] = np.column_stack([*motion, thrust, np.gradient(thrust, step)])
    rows[:, _CONDITION_SIZE:] = astuple(envelope)
    found = _inspector(model)(rows)
    return Inspection(found[:, :3], found[:, 3], found[:, 4], found[:, 5], found[:, 6], found[:, 7:], step)


@functools.lru_cache(maxsize=16)
def _inspector(nominal: Model) -> Mapped:
    def inspected(program: Program, row: Expr) -> Expr:
        model, limits = program.constant(nominal), Envelope(*ca.vertsplit(row[_CONDITION_SIZE:]))
        now = FlightCondition(*ca.vertsplit(row[:_CONDITION_SIZE], [0, 3, 6, 9, 12, 15, 16, 17]))
        answer = SteadyResponse.of(model, now.flow)
        missing = ca.norm_2(force_residual(model, now, answer))
        steady = steady_in(model, now.flow)
        drawn = answer.power, steady.rotor_speed, steady.rotor_torque
        return ca.vertcat(
            now.rotation @ answer.force, missing, *drawn, ca.fabs(utilisation(model, limits, now, answer))
        )

    return Mapped(_CONDITION_SIZE + ENVELOPE_SIZE, inspected)
