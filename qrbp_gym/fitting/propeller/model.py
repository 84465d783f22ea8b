"""The simulator's settled rotor as coefficients, and least squares on its exact derivatives."""

import functools
import math
from collections.abc import Mapping
from types import SimpleNamespace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.blocks import best_fit, limits
from qrbp_gym.fitting.propeller.readings import LOADS, Readings
from qrbp_gym.plant.parts.rotor import Rotor
from qrbp_gym.vehicle.description import Propeller

# For a row whose rpm is not known, in m/s.
_TIP_SPEED = 100.0
_AIR_DENSITY = 1.225

Priors = Mapping[str, tuple[float, float]]
"""For each key that is fitted: its likely value, and how far from that costs as much as one row that is 1% off."""


def rotor_loads(
    propeller: Propeller, advance_ratio: ArrayLike, incidence: ArrayLike = 0, rpm: ArrayLike = math.nan
) -> Array:
    """A row of `LOADS` for each condition."""
    keys = propeller.model_dump(exclude_none=True)
    rows = _conditions(propeller, advance_ratio, incidence, rpm)
    return np.asarray(_functions(tuple(keys))[0].map(rows.shape[1])(list(keys.values()), rows).full().T)


def errors_of(propeller: Propeller, readings: Readings) -> Array:
    return np.asarray(rotor_loads(propeller, readings.advance_ratio, readings.incidence, readings.rpm) - readings.loads)


def fit_keys(start: Propeller, priors: Priors, readings: Readings, scales: Array) -> Propeller:
    """`start`, with the keys of `priors` fitted. Each load's error counts as a share of its scale."""
    keys = start.model_dump(exclude_none=True) | {name: likely for name, (likely, _) in priors.items()}
    free, values = [list(keys).index(name) for name in priors], np.array(list(keys.values()))
    likely, reach = np.array(list(priors.values())).T
    rows = _conditions(start, readings.advance_ratio, readings.incidence, readings.rpm)
    loads, slopes = (function.map(rows.shape[1]) for function in _functions(tuple(keys)))
    known = np.isfinite(readings.loads)

    def residuals(tried: Array) -> Array:
        values[free] = tried
        errors = np.nan_to_num((loads(values, rows).full().T - readings.loads) / scales, nan=10)
        return np.append(errors[known], 0.01 * (tried - likely) / reach)

    def jacobian(tried: Array) -> Array:
        values[free] = tried
        table = slopes(values, rows).full().reshape(len(LOADS), -1, len(keys)).swapaxes(0, 1) / scales[:, None]
        return np.vstack([np.nan_to_num(table[known][:, free]), np.diag(0.01 / reach)])

    best = best_fit(residuals, [likely.tolist()], limits(Propeller, priors), jacobian)
    return start.replace(**dict(zip(priors, best.tolist(), strict=True)))


def _conditions(propeller: Propeller, advance_ratio: ArrayLike, incidence: ArrayLike, rpm: ArrayLike) -> Array:
    usual = 60 * _TIP_SPEED / (math.pi * propeller.diameter)
    return np.array(
        np.broadcast_arrays(np.atleast_1d(advance_ratio), incidence, np.nan_to_num(rpm, nan=usual)), dtype=float
    )


@functools.cache
def _functions(keys: tuple[str, ...]) -> tuple[ca.Function, ca.Function]:
    """From the keys' values and a condition: the loads, and their derivatives by the keys."""
    values, condition = ca.SX.sym("keys", len(keys)), ca.SX.sym("condition", 3)
    propeller = SimpleNamespace(
        **dict.fromkeys(Propeller.model_fields) | dict(zip(keys, ca.vertsplit(values), strict=True))
    )
    advance, incidence, turns, diameter = condition[0], condition[1], condition[2] / 60, propeller.diameter
    axial, edgewise = (advance * turns * diameter * part(incidence) for part in (ca.cos, ca.sin))
    blades, _ = Rotor.of(propeller, _AIR_DENSITY).settled(2 * math.pi * turns, axial, edgewise**2)
    across = edgewise * ca.vertcat(blades.in_plane_damping, blades.rolling / diameter, blades.pitching / diameter)
    loads = ca.vertcat(blades.thrust, 2 * math.pi * blades.torque / diameter, across)
    loads = ca.cse(loads / (_AIR_DENSITY * turns**2 * diameter**4))
    return ca.Function("loads", [values, condition], [loads]), ca.Function(
        "slopes", [values, condition], [ca.jacobian(loads, values)]
    )
