"""The attitude, thrust and aerodynamic force that fly a given path."""

import functools

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import spsolve

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import PlanningError
from qrbp_gym.kernels.runtime.mapping import Mapped
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.trim import steady_flight
from qrbp_gym.plant.symbolic import clip, over_rows

_PITCHES = np.radians(np.arange(-60, 151, 2.0))
_SEARCH_INTERVAL = 0.1
# Weights against a force error in units of the weight: on pitch's change between searches, and on the
# second derivatives (s²) that would make the attitude jump where stall leaves no continuous solution.
_CONTINUITY, _SMOOTHING = 0.3, 0.002
_ITERATIONS = 12
MOST_FORCE_ERROR = 0.35
_LEAST_THRUST = 1e-3
_NUDGE, _LONGEST_STEP = 1e-6, 0.25


def smoothed(table: Array, rows: float) -> Array:
    """By a Gaussian of so many rows. Mirrored oddly, the ends stay where they are and a steady trend comes through."""
    width = round(4 * rows)
    padded = np.pad(table, ((width, width), (0, 0)), mode="reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, rows, axis=0)[width:-width])


def invert_path(model: Model, position: Array, velocity: Array, acceleration: Array, heading: Array) -> Series:
    """A plan's series, from a path with one row each `PLAN_STEP`."""
    series, missing, efforts = nearest_flight(model, position, velocity, acceleration, heading, PLAN_STEP)
    for shares, cause in (
        (efforts, "the limit that binds is the rotors' thrust, as it needs more thrust than they give"),
        (missing / MOST_FORCE_ERROR, "no attitude gives the force that it needs, as thrust cannot pull backwards"),
    ):
        if not np.all(shares <= 1):
            raise PlanningError(
                f"the vehicle cannot follow the path at {np.argmin(shares <= 1) * PLAN_STEP:.2f} s: {cause}"
            )
    return series


def nearest_flight(
    model: Model, position: Array, velocity: Array, acceleration: Array, heading: Array, dt: float
) -> tuple[Series, Array, Array]:
    """The series that come nearest, whatever the limits; the force that they lack, in weights; the rotors' effort."""
    count = len(position)
    path = np.column_stack([velocity, acceleration, heading])
    unknowns, row = ca.SX.sym("roll_pitch_thrust", 3), ca.SX.sym("path", 7)
    error, force, effort = _flight(model, unknowns, row)
    linearised = ca.Function("linearised", [unknowns, row], ca.cse([error, ca.jacobian(error, unknowns)])).map(count)
    bending = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count)) * _SMOOTHING / dt**2
    roughness = sparse.kron(bending.T @ bending, sparse.eye_array(3))
    solution = _search(model, path, max(round(_SEARCH_INTERVAL / dt), 1))
    for _ in range(_ITERATIONS):
        errors, jacobian = (result.full() for result in linearised(solution.T, path.T))
        jacobian = sparse.bsr_array(
            (jacobian.reshape(3, count, 3).swapaxes(0, 1), np.arange(count), np.arange(count + 1))
        )
        curvature = jacobian.T @ jacobian + roughness + 1e-3 * sparse.eye_array(3 * count)
        step = spsolve(sparse.csc_array(curvature), jacobian.T @ errors.T.ravel() + roughness @ solution.ravel())
        solution -= np.clip(step.reshape(count, 3), -0.1, 0.1)
        solution[:, 2] = np.maximum(solution[:, 2], _LEAST_THRUST)
    results = ca.Function("results", [unknowns, row], [ca.norm_2(error), force, effort]).map(count)
    missing, forces, efforts = (result.full().T for result in results(solution.T, path.T))
    series = {
        "position": position,
        "velocity": velocity,
        "acceleration": acceleration,
        "euler_angles": np.column_stack([solution[:, :2], heading]),
        "thrust": solution[:, 2] * model.body.weight,
        "aerodynamic_force": forces,
    }
    return series, missing, efforts


def _flight(model: Model, unknowns: Expr, row: Expr) -> tuple[Expr, Expr, Expr]:
    """The force that is in excess, over the weight; the aerodynamic force; and the rotors' effort."""
    rotation = rotations.matrix(rotations.from_euler(unknowns[0], unknowns[1], row[6]))
    acceleration, steady = steady_flight(model, row[:3], rotation, unknowns[2] * model.body.weight)
    return (
        (acceleration - row[3:6]) / GRAVITY,
        rotation @ steady.aerodynamic_force,
        model.effort(steady.rotor_speed, steady.rotor_torque),
    )


def _search(model: Model, path: Array, stride: int) -> Array:
    """A first guess. Stall allows several pitches, so dynamic programming picks the best unbroken sequence."""

    def candidate(row: Expr, pitch: Expr) -> Expr:
        needed = rotations.about_vertical(row[6]).T @ row[3:6] + ca.DM([0, 0, GRAVITY])
        roll = ca.atan2(-needed[1] * needed[2], needed[2] ** 2 + 1)
        nose, thrust = rotations.matrix(rotations.from_euler(roll, pitch, row[6]))[:, 0], 0.5
        for _ in range(3):
            error = _flight(model, ca.vertcat(roll, pitch, thrust), row)[0]
            along = ca.dot(nose, error)
            before, thrust = thrust, clip(thrust - along, _LEAST_THRUST, 5)
        return ca.vertcat(ca.sumsqr(error + (thrust - before) * nose), roll, pitch, thrust)

    rows = np.unique(np.append(np.arange(0, len(path), stride), len(path) - 1))
    table = over_rows(candidate, np.repeat(path[rows], len(_PITCHES), axis=0), np.tile(_PITCHES, len(rows)))
    table = table.reshape(len(rows), len(_PITCHES), 4)
    moving = _CONTINUITY * (_PITCHES[:, None] - _PITCHES) ** 2
    # The grid is coarse for a wing at speed, so a small error counts as none, and ties go to the least pitch.
    costs = (
        np.maximum(np.nan_to_num(table[..., 0], nan=1e6) - 0.01, 0)
        + 0.02 * np.minimum(table[..., 0], 0.01)
        + 1e-3 * np.abs(_PITCHES)
    )
    total, sources = costs[0], []
    for cost in costs[1:]:
        arriving = total + moving
        sources.append(arriving.argmin(axis=1))
        total = cost + arriving.min(axis=1)
    chosen = [total.argmin()]
    for source in reversed(sources):
        chosen.append(source[chosen[-1]])
    best = table[np.arange(len(rows)), chosen[::-1], 1:]
    return np.column_stack([np.interp(np.arange(len(path)), rows, column) for column in best.T])


def inverted_near(model: Model, air_velocity: Array, acceleration: Array, guess: Array, steps: int = 12) -> Array:
    """Each row's roll, pitch, heading and thrust in weights, by Newton's method from a guess, whose heading stays.

    Rows are apart, so it is quick. Whether each has converged is left to an inspection.
    """
    rows = _rows(guess, air_velocity, acceleration)
    unsettled, nudges = np.arange(len(rows)), _NUDGE * np.eye(4, rows.shape[1], k=-1)
    for _ in range(steps):
        errors = _forces(model)((rows[unsettled, None] + nudges).reshape(-1, rows.shape[1]))[:, :3].reshape(-1, 4, 3)
        jacobian = np.nan_to_num(errors[:, 1:] - errors[:, :1]) / _NUDGE
        curvature = jacobian @ jacobian.swapaxes(1, 2) + 1e-4 * np.eye(3)
        step = np.linalg.solve(curvature, jacobian @ np.nan_to_num(errors[:, 0, :, None]))[..., 0]
        size = np.abs(step).max(axis=1)
        rows[unsettled, :3] -= step / np.maximum(size / _LONGEST_STEP, 1)[:, None]
        rows[:, 2] = np.maximum(rows[:, 2], _LEAST_THRUST)
        if not len(unsettled := unsettled[size > 1e-4]):
            break
    return rows[:, [0, 1, 9, 2]]


def series_of(model: Model, position: Array, velocity: Array, acceleration: Array, trims: Array, wind: Array) -> Series:
    """A plan's series, from a path and what `inverted_near` gives for it."""
    force = _forces(model)(_rows(trims, velocity - wind, acceleration))[:, 3:]
    motion = {"position": position, "velocity": velocity, "acceleration": acceleration, "euler_angles": trims[:, :3]}
    return motion | {"thrust": trims[:, 3] * model.body.weight, "aerodynamic_force": np.array(force)}


def _rows(trims: Array, air_velocity: Array, acceleration: Array) -> Array:
    return np.column_stack([trims[:, [0, 1, 3]], air_velocity, acceleration, trims[:, 2]])


@functools.lru_cache(maxsize=16)
def _forces(model: Model) -> Mapped:
    return Mapped(10, lambda program, row: ca.vertcat(*_flight(program.constant(model), row[:3], row[3:])[:2]))
