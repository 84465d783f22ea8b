"""Conditions and starts as tables that the kernel reads, so that changing them compiles nothing.

Each member draws its own parameters from them when an episode begins.
"""

import itertools
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.disturbances.conditions import MAX_GUSTS, Conditions, RotorFailure, SensorErrors
from qrbp_gym.disturbances.starts import Starts
from qrbp_gym.kernels.language.program import Program

PARAMETER, KEPT = "parameter_", "kept_"
"""How the names of a parameter's field, and of its flag, begin."""


def tables(conditions: Conditions, starts: Starts) -> dict[str, Array]:
    gusts = np.zeros((MAX_GUSTS, 8))
    gusts[:, 0] = len(conditions.gusts)
    for row, gust in zip(gusts, conditions.gusts, strict=False):
        row[1:] = gust.speed, gust.updraft, gust.duration, *_optional(gust.start), *_optional(gust.heading)
    return {"settings": np.concatenate([*_parts(conditions, starts).values()])[None], "gusts": gusts}


def given_or(setting: Expr, drawn: Expr) -> Expr:
    """For a setting that may be left out."""
    return ca.if_else(setting[0], setting[1], drawn)


def _optional(value: float | None) -> list[float]:
    return [value is not None, value or 0]


def _parts(conditions: Conditions, starts: Starts) -> dict[str, Array]:
    def deviations(errors: SensorErrors) -> list[float]:
        return [deviation for _, deviation in errors]

    wing, rotor = conditions.wing_spread, conditions.rotor_spread
    failure = conditions.rotor_failure or RotorFailure(probability=0.0)
    parts: dict[str, Any] = {
        **{name: getattr(conditions, name) for name in ("wind_speed", "turbulence", "rotor_health")},
        **{name: np.broadcast_to(getattr(conditions, name), 2) for name in ("action_delay", "sensor_delay")},
        "wind_heading": _optional(conditions.wind_heading),
        "gusts": len(conditions.gusts),
        "noise": deviations(conditions.noise),
        "bias": deviations(conditions.bias),
        "spreads": [conditions.mass_spread, *[conditions.inertia_spread] * 3, wing, wing, rotor, rotor],
        "rotor_ranges": np.transpose([(1 - conditions.motor_derating, 1), *dict(conditions.oblique).values()]),
        "failure": [failure.probability, failure.health],
        "failure_rotor": _optional(failure.rotor),
        "failure_time": _optional(failure.time),
        "starts": starts.row(),
    }
    return {name: np.ravel(part).astype(float) for name, part in parts.items()}


class Settings:
    """Without `varied`, all is nominal for good, and costs nothing."""

    def __init__(self, program: Program, *, varied: bool) -> None:
        self._program, self.varied = program, varied
        self._parts, self._tables = _parts(Conditions(), Starts()), tables(Conditions(), Starts())
        self._fields: dict[str, Expr] = {}

    def read(self) -> SimpleNamespace:
        row = self._program.lookup("settings", self._tables["settings"], ca.SX(0), alike=True)
        ends = [0, *itertools.accumulate(map(len, self._parts.values()))]
        return SimpleNamespace(**dict(zip(self._parts, ca.vertsplit(row, ends), strict=True)))

    def gust(self, index: Expr) -> list[Expr]:
        """How many there are; then this one's speed, updraft, duration, start and heading."""
        return list(
            ca.vertsplit(self._program.lookup("gusts", self._tables["gusts"], index, alike=True), [0, 1, 2, 3, 4, 6, 8])
        )

    def parameter(self, name: str, size: int = 1) -> Expr:
        """A field that users may read, set, and keep from being drawn anew."""
        self._fields[name] = self._program.state(PARAMETER + name, size)
        return self._fields[name]

    def draw(self, **values: Expr) -> None:
        """The flags are declared only now, so that they lie apart from the fields that every step uses."""
        program = self._program
        for name, value in values.items():
            kept = program.field(KEPT + name) if KEPT + name in program.states else program.state(KEPT + name)
            program.assign((self._fields[name], ca.if_else(kept, self._fields[name], value)))
