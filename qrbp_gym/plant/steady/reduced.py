"""The paper's reduced model, Eq. 8 and 10, with its coefficients regressed on a plant's steady forces."""

import functools
import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.catalogue import build_model
from qrbp_gym.plant.paper import Paper
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.vehicle.description import Vehicle
from qrbp_gym.vehicle.identity import released_version

_CRUISE_LIFT_COEFFICIENT = 1.14
# Where the regression samples: shares of the cruising speed, and angles of attack. A minimum-time flight pulls 2 g and
# pushes over to none, so every load factor counts.
_SAMPLED = np.linspace(0.05, 1.1, 17), np.radians(np.arange(-45, 101, 2.5)), (-np.inf, np.inf)
# The older ids' vehicles keep their plans, which came of near-level flight alone.
_SAMPLED_AS_RELEASED = np.linspace(0.05, 1.25, 17), np.radians(np.arange(-10, 101, 2.5)), (0.6, 1.4)
_THRUSTS = np.linspace(0.1, 1.4, 14)  # in weights
# a0 to a4; the drag at zero, b0 + b1, and -b1; the wake's factor.
_START = (0.37, 0.69, 12.35, 0.07, 5.59, 0.02, 1.05, 1.2)
_BOUNDS = ((-2, -3, 1, -2, -20, 0.001, 0, 0.05), (2, 5, 200, 2, 20, 3, 5, 3))


@dataclass(frozen=True, eq=False)
class Reduction:
    """`samples` has a row of speed, angle of attack and thrust; each force is along the nose and across it."""

    model: Paper
    samples: Array
    plant_forces: Array
    reduced_forces: Array

    @property
    def error(self) -> float:
        """RMS, in newtons."""
        return float(np.sqrt(np.mean(np.sum((self.reduced_forces - self.plant_forces) ** 2, axis=1))))


def lifting_area(vehicle: Vehicle) -> float:
    """That of the wings; for a vehicle with none, that of the discs."""
    return vehicle.wings.area or math.pi * vehicle.propeller.diameter**2


def cruise_speed(vehicle: Vehicle) -> float:
    """The speed at which the wings carry the vehicle as they carry the CRC-20 at 25 kt."""
    return math.sqrt(
        2 * vehicle.mass * GRAVITY / (vehicle.air_density * lifting_area(vehicle) * _CRUISE_LIFT_COEFFICIENT)
    )


def speed_limit(vehicle: Vehicle) -> float:
    return 1.25 * cruise_speed(vehicle)


@functools.lru_cache(maxsize=32)
def reduce(vehicle: Vehicle, plant: str) -> Reduction:
    from scipy.optimize import least_squares

    full, paper = build_model(vehicle, plant), Paper.of(vehicle)
    speeds, angles, loads = _SAMPLED if released_version(vehicle) is None else _SAMPLED_AS_RELEASED
    grid = np.meshgrid(speeds * cruise_speed(vehicle), angles, _THRUSTS * full.body.weight)
    samples = np.column_stack([axis.ravel() for axis in grid])

    def flown(sample: Expr) -> Expr:
        flow = _flow(sample)
        steady = full.steady(flow, sample[2])
        force = steady.aerodynamic_force[[0, 2]]
        upward = (force[0] + sample[2]) * ca.sin(sample[1]) + force[1] * ca.cos(sample[1])
        return ca.vertcat(force, upward / full.body.weight, ca.atan2(-flow[2], flow[0] + steady.slipstream))

    table = over_rows(flown, samples)
    # The paper holds its fit to ±45° in the slipstream.
    kept = (loads[0] < table[:, 2]) & (table[:, 2] < loads[1]) & (np.abs(table[:, 3]) < math.pi / 4)
    samples, forces = samples[kept], table[kept, :2]

    def reduced(terms: Expr) -> Paper:
        return replace(
            paper,
            lift_terms=terms[:5],
            drag_terms=ca.vertcat(terms[5] + terms[6], -terms[6]),
            wake_factor=terms[7],
            wing_factor=vehicle.air_density / 2 * lifting_area(vehicle),
        )

    terms, sample = ca.SX.sym("terms", len(_START)), ca.SX.sym("sample", 3)
    force = reduced(terms).steady(_flow(sample), sample[2]).aerodynamic_force[[0, 2]]
    predict, slopes = (
        ca.Function("reduced", [terms, sample], [each]).map(len(samples))
        for each in (force, ca.jacobian(force, terms).T)
    )

    def errors(tried: Array) -> Array:
        return np.ravel(predict(tried, samples.T).full().T - forces)

    def jacobian(tried: Array) -> Array:
        return np.asarray(slopes(tried, samples.T).full().T)

    fit = least_squares(errors, _START, jacobian, bounds=_BOUNDS, x_scale="jac", ftol=1e-12)
    # Rounded, so that every processor arrives at the same plan.
    best = ca.DM([float(f"{term:.3g}") for term in fit.x])
    return Reduction(reduced(best), samples, forces, predict(best, samples.T).full().T)


def _flow(sample: Expr) -> Expr:
    return sample[0] * ca.vertcat(ca.cos(sample[1]), 0, -ca.sin(sample[1]))
