"""A plan from a path of the user's own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError, PlanningError, as_numbers
from qrbp_gym.files.document import checked
from qrbp_gym.planning.envelope import Envelope
from qrbp_gym.planning.inspection import Violation, inspect
from qrbp_gym.planning.mission import Gains, Limits, Mission, forecast
from qrbp_gym.planning.path_inversion import MOST_FORCE_ERROR, nearest_flight, smoothed
from qrbp_gym.planning.plan import PLAN_STEP, REFERENCE_FINGERPRINT, Plan, Series
from qrbp_gym.planning.shapes import MAX_DISTANCE
from qrbp_gym.planning.wind import upwind
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model
from qrbp_gym.plant.model import Model
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.description import Vehicle

# Slower than this (m/s), a tailsitter moves any way without turning to face it.
_STEERING_SPEED = 3.0
_HEADING_SMOOTHING = 0.1
# Seconds. Its attitude is searched for at every instant, which a mission's legs are spared.
_LONGEST = 1200.0
_SLOWER = (1.1, 1.25, 1.5, 2, 3, 5, 10)
# Nobody has eased this path for the controller, so it keeps as much of these in hand as the planner's own.
_AUTHORITY, _BANK = 0.8, 0.6


def plan_reference(
    time: ArrayLike,
    position: ArrayLike,
    *,
    heading: ArrayLike | None = None,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    name: str = "reference",
    wind: Mapping[str, float] | None = None,
) -> Plan:
    """The plan, with its attitude and F_A*, that follows your path. Pass it as an environment's `scenario`.

    A path that cannot be flown raises `PlanningError`, which says when, by which limit, and how much slower would do.

    Args:
        time: (n), rising, in s. The plan's clock starts at zero.
        position: (n, 3), in m, on a smooth path, since a spline through it is differentiated twice.
        heading: One angle or (n), in rad. By default the vehicle faces the way it goes through the air, from 3 m/s.
        vehicle: A registered name, a TOML file or a `Vehicle`.
        plant: `"high-fidelity"` or `"paper"`.
        name: The mission's.
        wind: The forecast, as a mission has it: its `speed`, and the `heading` that it blows to.

    Examples:
        >>> time = np.linspace(0, 2, 21)
        >>> plan = qrbp_gym.plan_reference(time, np.column_stack([13 * time, 0 * time, 30 + time]))
        >>> plan.velocity[0].round(1).tolist()
        [13.0, 0.0, 1.0]
    """
    vehicle = load_vehicle(vehicle)
    model = build_model(vehicle, plant)
    times, points = _checked(as_numbers("time", time).astype(float), as_numbers("position", position).astype(float))
    spline = make_interp_spline(times, points, k=min(5, len(times) - 1))
    fine = np.arange(int(times[-1] / PLAN_STEP + 1e-6) + 1) * PLAN_STEP
    place, velocity, acceleration = (spline(fine, nu=order) for order in range(3))
    if place[:, 2].min() < 0:
        raise InputError(f"position: the path is below the ground at {fine[place[:, 2].argmin()]:.2f} s; z points up")
    start = {"x": place[0, 0], "altitude": place[0, 2], "forward_speed": velocity[0, 0], "climb_rate": velocity[0, 2]}
    content = {"name": name, "duration": fine[-1], "start": start, "gains": Gains(omega_n=1.5), "wind": wind}
    mission = checked(Mission, content, "the reference")
    if heading is None:
        facing = _along_track(velocity - forecast(mission), upwind(forecast(mission)))
    else:
        angles = as_numbers("heading", heading)
        if angles.shape not in ((), times.shape) or not np.isfinite(angles).all():
            raise InputError(f"heading should be one finite angle, or {len(times)}")
        facing = make_interp_spline(times, np.unwrap(np.broadcast_to(angles, times.shape)), k=min(3, len(times) - 1))(
            fine
        )
    series = _flyable(model, vehicle, np.column_stack([place, velocity, acceleration, facing]), forecast(mission))
    return Plan(mission, REFERENCE_FINGERPRINT, fine, **series)


def _flyable(model: Model, vehicle: Vehicle, path: Array, wind: Array) -> Series:
    # The pace is the user's to choose, so the limits on speed and rates are those that the rotors set.
    limits = Envelope.of(Limits(min_thrust=0), vehicle, model, relaxed=True)
    limits = replace(
        limits, speed=1e3, pitch_rate=2 * limits.pitch_rate, pitch_acceleration=3 * limits.pitch_acceleration
    )
    limits = replace(limits, thrust_rate=3 * limits.thrust_rate, authority=_AUTHORITY, bank=_BANK)

    def flown(slower: float, stride: int) -> tuple[Series, Violation | None]:
        place, velocity, acceleration, facing = np.hsplit(path[::stride], [3, 6, 9])
        dt = PLAN_STEP * stride * slower
        series = nearest_flight(model, place, velocity / slower - wind, acceleration / slower**2, facing[:, 0], dt)[0]
        series["velocity"] = velocity / slower
        return series, inspect(model, limits, series, wind, dt).fault(MOST_FORCE_ERROR)

    series, fault = flown(1, 1)
    if fault is None:
        return series
    stride = int(np.clip(len(path) // 300, 1, 10))
    enough = next((slower for slower in _SLOWER if flown(slower, stride)[1] is None), None)
    remedy = f"Take {enough:g} times as long over it" if enough else f"Even {_SLOWER[-1]:g} times as long would not do"
    raise PlanningError(f"the vehicle cannot follow the path: {fault}. {remedy}")


def _checked(time: Array, position: Array) -> tuple[Array, Array]:
    if time.ndim != 1 or len(time) < 2 or not np.isfinite(time).all() or np.any(np.diff(time) <= 0):
        raise InputError("time should be at least two finite numbers, each larger than the last")
    if position.shape != (len(time), 3):
        raise InputError(f"position should have shape ({len(time)}, 3), one row a time, not {position.shape}")
    if not np.all(np.abs(position) <= MAX_DISTANCE):
        raise InputError(f"position should be finite, and within ±{MAX_DISTANCE:g} m")
    if not 0.1 <= time[-1] - time[0] <= _LONGEST:
        raise InputError(f"time should span 0.1 to {_LONGEST:g} s, not {time[-1] - time[0]:g}")
    return time - time[0], position


def _along_track(velocity: Array, otherwise: float) -> Array:
    fast = np.flatnonzero(np.hypot(velocity[:, 0], velocity[:, 1]) > _STEERING_SPEED)
    if not len(fast):
        return np.full(len(velocity), otherwise)
    track = np.interp(np.arange(len(velocity)), fast, np.unwrap(np.arctan2(velocity[fast, 1], velocity[fast, 0])))
    return smoothed(track[:, None], round(_HEADING_SMOOTHING / PLAN_STEP))[:, 0]
