"""The references of `Track-v2`: planned once for a vehicle, and kept as points ten times a second."""

import contextlib
import hashlib
import logging
import math
import re
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError, PlanningError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.files.cache import cache_path
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.plan import PLAN_STEP, REFERENCE_FINGERPRINT, Plan, turned
from qrbp_gym.planning.planner import fingerprint, planning_model, solve_mission
from qrbp_gym.plant import rotations
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.steady.reduced import cruise_speed
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.scenarios.catalogue import load_mission
from qrbp_gym.scenarios.track_missions import KINDS, track_mission
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

SPLITS = {"train": range(510), "test": range(510, 630)}
"""Indices into `track_plans`."""

# Raise the version with any change to the missions. That changes the task, so it takes a new id too.
_KIND, _VERSION = "set of references", 1
_ARRAYS = ("numbers", "rows", "points")
_STORED = Path(__file__).parent / "references"
_SHIPPED = ("crc-20-v2", "mini-2-v2")
_ROWS_A_POINT = 10
# Where a mission has no plan, that of the same kind this much further on takes its place.
_NEXT_TRY, _TRIES = 1000 * len(KINDS), 6


def track_plans(vehicle: Vehicle, plant: str, force_model: str) -> tuple[Plan, ...]:
    """Of both splits."""
    model = planning_model(vehicle, plant, force_model)
    name = _file_name(vehicle, model)
    for path in (_STORED / name, cache_path("plans", name)):
        with contextlib.suppress(InputError):
            return _unpacked(vehicle, model, **load_archive(path, _KIND, _VERSION, (), _ARRAYS)[1])
    logging.getLogger("qrbp_gym").warning("Planning Track-v2's references for %s, once: a few minutes.", vehicle.name)
    packed = _planned(vehicle, model)
    with contextlib.suppress(InputError):
        save_archive(path, _KIND, _VERSION, {}, packed)
    return _unpacked(vehicle, model, **packed)


def reference_mission(name: str, vehicle: Vehicle) -> Mission | None:
    """From the name in a flight log, if that is of one of the references."""
    found = re.fullmatch(r"track-\w+-(\d{1,6})", name)
    return _mission(int(found[1]), vehicle) if found else None


def _file_name(vehicle: Vehicle, model: Model) -> str:
    digest = hashlib.sha256(f"{_VERSION} {fingerprint(load_mission('hover'), vehicle, model)}".encode())
    return f"track.{digest.hexdigest()[:16]}.npz"


def _mission(number: int, vehicle: Vehicle) -> Mission:
    return track_mission(number, round(cruise_speed(vehicle), 2))


def _planned(vehicle: Vehicle, model: Model) -> dict[str, Array]:
    from scipy.interpolate import CubicSpline

    numbers, rows, points = [], [], []
    for index in range(SPLITS["test"].stop):
        number, plan = _first_with_a_plan(index, vehicle, model)
        table = CubicSpline(plan.time, np.column_stack([plan.position, plan.euler_angles, plan.thrust]))
        numbers.append(number)
        rows.append(len(plan.time))
        points.append(table(_point_times(len(plan.time))))
    return {"numbers": np.array(numbers), "rows": np.array(rows), "points": np.concatenate(points, dtype=np.float32)}


def _first_with_a_plan(index: int, vehicle: Vehicle, model: Model) -> tuple[int, Plan]:
    for number in range(index, _TRIES * _NEXT_TRY, _NEXT_TRY):
        mission = _mission(number, vehicle)
        try:
            return number, turned(solve_mission(mission, vehicle, model), mission.heading)
        except PlanningError as error:
            refusal = error
    raise PlanningError(f"{vehicle.name} cannot fly Track-v2's references, so give it your own: {refusal}")


def _point_times(rows: int) -> Array:
    return np.linspace(0, (rows - 1) * PLAN_STEP, max(math.ceil(rows / _ROWS_A_POINT), 8))


def _unpacked(vehicle: Vehicle, model: Model, numbers: Array, rows: Array, points: Array) -> tuple[Plan, ...]:
    from scipy.interpolate import make_interp_spline

    def force(velocity: Expr, angles: Expr, thrust: Expr) -> Expr:
        rotation = rotations.matrix(rotations.from_euler(angles[0], angles[1], angles[2]))
        return rotation @ model.steady(rotation.T @ velocity, thrust).aerodynamic_force

    tables, used = [], 0
    for count in rows:
        knots, time = _point_times(count), np.arange(count) * PLAN_STEP
        spline = make_interp_spline(knots, points[used : (used := used + len(knots))].astype(float), k=5)
        path = type(spline)(spline.t, spline.c[:, :3], spline.k)
        tables.append(np.hstack([spline(time), path(time, 1), path(time, 2)]))
    position, angles, thrust, velocity, acceleration = np.hsplit(np.concatenate(tables), [3, 6, 7, 10])
    thrust = np.maximum(thrust[:, 0], 1e-3 * model.body.weight)
    series = position, velocity, acceleration, angles, thrust, over_rows(force, velocity, angles, thrust)
    parts = zip(*(np.split(each, np.cumsum(rows)[:-1]) for each in series), strict=True)
    return tuple(
        Plan(_mission(int(number), vehicle), REFERENCE_FINGERPRINT, np.arange(count) * PLAN_STEP, *own)
        for number, count, own in zip(numbers, rows, parts, strict=True)
    )


def remake_stored_references() -> None:
    """Those of the `-v1` vehicles stay as they were released."""
    for vehicle in map(load_vehicle, _SHIPPED):
        model = planning_model(vehicle, DEFAULT_PLANT, "matched")
        packed = _planned(vehicle, model)
        save_archive(_STORED / _file_name(vehicle, model), _KIND, _VERSION, {}, packed)
        print(f"{vehicle.name}: {np.sum(packed['numbers'] >= _NEXT_TRY)} missions had no plan, and were replaced")


if __name__ == "__main__":
    remake_stored_references()
