"""Flights that start outside Ω_c, in altitude or in velocity, and whether they come back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.analysis.bounds import Bounds, lyapunov
from qrbp_gym.analysis.subject import Subject, ends_near_plan, error_sizes, flown_rows
from qrbp_gym.plant import rotations
from qrbp_gym.scoring.flight_log import FlightLog

CONVERGED = "converged"
# Each moves one of six numbers, position then velocity, in the axes of the mission's heading.
_DIRECTIONS = {
    "above": (2, 1),
    "below": (2, -1),
    "faster": (3, 1),
    "slower": (3, -1),
    "rising": (5, 1),
    "sinking": (5, -1),
}
_OUTSIDE = 1.1
_RUNGS = np.arange(1, 11) / 10
# In m and m/s: where there is no Ω_c, and the most where it is vast.
_PLAIN_OFFSETS, _LARGEST_OFFSETS = (3.0, 6.0), (100.0, 50.0)


@dataclass(frozen=True, eq=False)
class Recovery:
    """One start, `offset` (in `unit`) from the plan in `direction`, and what became of it.

    `verdict` is `"converged"` (it ends inside Ω_c, and within 1 m and 1.5 m/s of the plan), `"inside Ω_c"`
    (the first alone, which is all that the paper asks), `"did not converge"`, `"crashed"`, or `"underground"`
    (not flown). `inside_from` is when it entered Ω_c for good, and `exits` how often it left. `outcome` is the
    environment's, which tells of obstacles hit on the way. The start is also flown at each tenth of `offset`:
    `converges_up_to` is the largest offset before the first that fails.
    """

    direction: str
    offset: float
    unit: str
    verdict: str
    converges_up_to: float
    outcome: str | None = None
    inside_from: float | None = None
    exits: int | None = None
    final_position_error: float | None = None
    final_velocity_error: float | None = None
    log: FlightLog | None = field(default=None, repr=False)

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {name: value for name, value in vars(self).items() if name != "log"}


def fly_recoveries(subject: Subject, bounds: Bounds) -> tuple[Recovery, ...]:
    sizes = _PLAIN_OFFSETS
    if bounds.position_bound is not None and bounds.velocity_bound is not None:
        sizes = tuple(
            np.minimum([_OUTSIDE * bounds.position_bound, _OUTSIDE * bounds.velocity_bound], _LARGEST_OFFSETS)
        )
    starts = np.array([np.eye(6)[axis] * sign * sizes[axis // 3] for axis, sign in _DIRECTIONS.values()])
    turn = np.kron(np.eye(2), rotations.about_vertical(subject.plan.mission.heading).full())
    offsets = (starts @ turn.T)[:, None] * _RUNGS[:, None]
    room = subject.plan.position[0, 2] - subject.vehicle.frame.tail_length
    flown = offsets[..., 2] >= -max(room, 0)
    logs = iter(subject.fly(offsets[flown]).logs)

    recoveries = []
    for (direction, (axis, _)), possible in zip(_DIRECTIONS.items(), flown, strict=True):
        rungs = [_judge(next(logs), bounds) if each else {"verdict": "underground"} for each in possible]
        size, good = float(sizes[axis // 3]), np.cumprod([rung["verdict"] == CONVERGED for rung in rungs])
        unit, reach = ("m", "m/s")[axis // 3], size * float(good.mean())
        recoveries.append(Recovery(direction, size, unit, converges_up_to=reach, **rungs[-1]))
    return tuple(recoveries)


def lyapunov_along(log: FlightLog, bounds: Bounds) -> Array:
    """V(t), up to any crash."""
    values = lyapunov(log.position_error, log.velocity_error, omega_n=bounds.omega_n, zeta=bounds.zeta)
    return values[: flown_rows(log)]


def _judge(log: FlightLog, bounds: Bounds) -> dict[str, Any]:
    if flown_rows(log) < len(log.time):
        return {"verdict": "crashed", "outcome": log.outcome, "log": log}
    position, velocity = error_sizes(log)[:, -1].tolist()
    found = {"outcome": log.outcome, "log": log, "final_position_error": position, "final_velocity_error": velocity}
    near = ends_near_plan(log)
    if bounds.v_lim is None:
        return found | {"verdict": CONVERGED if near else "did not converge"}
    inside = lyapunov_along(log, bounds) <= bounds.v_lim
    found["exits"] = int((inside[:-1] & ~inside[1:]).sum())
    if not inside[-1]:
        return found | {"verdict": "did not converge"}
    entry = np.flatnonzero(~inside).max(initial=-1) + 1
    return found | {"verdict": CONVERGED if near else "inside Ω_c", "inside_from": float(log.time[entry])}
