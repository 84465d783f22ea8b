"""A route flown at one velocity along each leg, with its corners blended in time. It takes no optimiser."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning import shapes
from qrbp_gym.planning.envelope import LIMITS
from qrbp_gym.planning.inspection import Inspection, inspect
from qrbp_gym.planning.mission import Mission
from qrbp_gym.planning.path_inversion import inverted_near
from qrbp_gym.planning.segments.steady import LEAST_HEADWAY, level_guess, too_strong
from qrbp_gym.planning.spatial.guess import find_route
from qrbp_gym.planning.spatial.problem import HEADING, SpatialProblem
from qrbp_gym.planning.wind import ground_speed

# A blend from -1 to 1: its position, velocity and acceleration, smooth enough for the attitude's second derivative.
_BLEND = [(Polynomial([1, 0, -1]) ** 3 * 35 / 32).integ(order, lbnd=-1 if order else 0) for order in (2, 1, 0)]
_CORNER_CUT = float(_BLEND[0](0))
# Seconds each side of a corner.
_SHORTEST_BLEND, _LONGEST_BLEND = 1.0, 4.0
# Of a limit: what steady flight may take of it, and so what a corner has in hand.
_STEADY_SHARE = 0.95
_SPEEDS_TRIED = np.linspace(0, 1, 25)[1:]
# Of the limit on speed, the fastest climb that is chosen; and of the limit on sinking tail first, the fastest descent.
_CLIMB_SHARE, _SINK_SHARE = 0.3, 0.8
# Metres: nearer than which two corners are one; and the room that a route's own corner may be cut by.
_SAME_PLACE, _ROUTE_RADIUS = 0.5, 1.0
# m/s of level airspeed, below which the heading is held.
_STEERAGE = 0.5


@dataclass(frozen=True, eq=False)
class Legs:
    """The corners, from the start to the goal; and the legs, each of which leads to the corner of the next index."""

    corners: Array
    owners: Array
    """For each corner, the index of the waypoint that it is or leads to. The goal's is their number."""
    marked: Array
    """Whether it is that waypoint."""
    holds: Array
    straight: Array
    velocities: Array
    trims: Array
    times: Array
    """At each corner."""
    blends: Array
    """The seconds on each side over which a corner is blended; none, where that would miss it."""

    @classmethod
    def of(cls, mission: Mission, problem: SpatialProblem) -> Self:
        corners, marks = find_route(problem)
        owners, marked = np.searchsorted(marks, np.arange(len(corners))), np.isin(np.arange(len(corners)), marks)
        straight = np.array([each.leg == "straight" for each in mission.waypoints] + [False])[owners]
        detours = 1 + np.flatnonzero((straight & ~marked)[1:])
        if len(detours) and not problem.grace:  # in flight, a detour is better than a refusal
            nearest = shapes.distances(problem.airspace.solids, corners[detours[0]]).argmin()
            raise PlanningError(
                f"the straight leg to waypoints[{owners[detours[0]]}] meets the margin of obstacles[{nearest}]"
            )
        straight &= ~np.isin(owners, owners[detours])
        holds = np.array([each.hold for each in mission.waypoints] + [0.0])[owners] * marked
        radii = np.where(marked, np.append(problem.waypoints[:, 3], 0)[owners], _ROUTE_RADIUS)

        # A corner at the place of the one before is passed with it. The goal stands for any at its own place.
        kept = [0]
        for index in range(1, len(corners)):
            near = np.linalg.norm(corners[index] - corners[kept[-1]]) < min(_SAME_PLACE, radii[index] / 2)
            if near and index == len(corners) - 1 and len(kept) > 1:
                corners[kept[-1]], marked[kept[-1]] = corners[index], False
            elif near and index < len(corners) - 1:
                holds[kept[-1]] += holds[index]
                radii[kept[-1]] = min(radii[kept[-1]], radii[index] / 2)
            else:
                kept.append(index)
        corners, owners, marked = corners[kept], owners[kept], marked[kept]
        holds, radii, straight = holds[kept], radii[kept], straight[kept]
        moves = np.diff(corners, axis=0)
        lengths = np.linalg.norm(moves, axis=1)
        directions = np.where(lengths[:, None] > 1e-6, moves / np.maximum(lengths, 1e-6)[:, None], [1, 0, 0])
        velocities, trims = _cruises(mission, problem, directions, owners[1:])
        times = np.append(0, np.cumsum(np.maximum(lengths / np.linalg.norm(velocities, axis=1), 1e-3)))
        blends = _blends(velocities, radii[1:-1]) * (holds[1:-1] == 0)
        return cls(corners, owners, marked, holds, straight[1:], velocities, trims, times, np.pad(blends, 1))

    def at(self, times: Array) -> list[Array]:
        """The position, velocity and acceleration at rising times."""
        legs = self.leg_at(times)
        velocity = self.velocities[legs]
        motion = [self.corners[legs] + (times - self.times[legs])[:, None] * velocity, velocity, 0 * velocity]
        near = (self.blends > 0) & (self.times + self.blends > times[0]) & (self.times - self.blends < times[-1])
        for corner in np.flatnonzero(near):
            half, change = self.blends[corner], self.velocities[corner] - self.velocities[corner - 1]
            rows = slice(*np.searchsorted(times, self.times[corner] + np.array([-half, half])))
            phase, passed = (times[rows] - self.times[corner]) / half, legs[rows] >= corner
            for order, sharp in enumerate((passed * phase, passed, 0)):
                motion[order][rows] += np.outer((_BLEND[order](phase) - sharp) * half ** (1 - order), change)
        return motion

    def leg_at(self, times: Array) -> Array:
        return np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self.velocities) - 1)

    def trims_at(self, problem: SpatialProblem, times: Array, velocity: Array, acceleration: Array) -> Array:
        """Roll, pitch, heading, and thrust in weights."""
        air, guess = velocity - problem.wind, self.trims[self.leg_at(times)]
        guess[:, 2] = np.unwrap(_headings(air, guess[:, 2]))
        if (turning := acceleration.any(axis=1)).any():
            guess[turning] = inverted_near(problem.model, air[turning], acceleration[turning], guess[turning], 6)
        return np.asarray(guess)


def inspected(problem: SpatialProblem, velocity: Array, acceleration: Array, trims: Array, step: float) -> Inspection:
    """With no limit on the speed, which each leg has chosen for itself."""
    series = {"velocity": velocity, "acceleration": acceleration, "euler_angles": trims[:, :3]}
    series["thrust"] = trims[:, 3] * problem.model.body.weight
    return inspect(problem.model, replace(problem.envelope, speed=1e3), series, problem.wind, step)


def _headings(air: Array, otherwise: Array | float) -> Array:
    return np.where(np.hypot(air[:, 0], air[:, 1]) > _STEERAGE, np.arctan2(air[:, 1], air[:, 0]), otherwise)


def _blends(velocities: Array, radii: Array) -> Array:
    """As long as each radius allows. The part of a change that lies along the path only shifts the time of passing."""
    changes, mean = np.diff(velocities, axis=0), velocities[1:] + velocities[:-1]
    across = np.linalg.norm(np.cross(changes, mean), axis=1) / (np.linalg.norm(mean, axis=1) + 1e-9)
    blends = np.minimum((radii - np.minimum(radii / 2, 0.5)) / (_CORNER_CUT * across + 1e-9), _LONGEST_BLEND)
    return np.asarray(blends * ((blends >= _SHORTEST_BLEND) & (np.linalg.norm(changes, axis=1) < 2 * blends)))


def _cruises(mission: Mission, problem: SpatialProblem, directions: Array, owners: Array) -> tuple[Array, Array]:
    """Each leg's velocity and trim: at its own speed, or else at the best of those that the limits allow."""
    wind, limits, allowed = problem.wind, problem.envelope, mission.limits.speed or np.inf
    exact = np.array([each.speed or 0 for each in mission.waypoints] + [0])[owners]
    wanted = exact + np.array([each.preferred_speed or 0 for each in mission.waypoints] + [0])[owners]
    top = np.maximum(np.minimum(wanted, allowed), _STEADY_SHARE * limits.speed)
    airspeeds = np.column_stack([np.outer(top, _SPEEDS_TRIED), np.where(wanted > 0, wanted, top)])
    speeds = ground_speed(directions[:, None], airspeeds, wind)
    velocities = speeds[..., None] * directions[:, None]
    air = (velocities - wind).reshape(-1, 3)
    trims = inverted_near(problem.model, air, 0 * air, level_guess(problem.model, limits.speed, air, _headings(air, 0)))
    found = inspected(problem, air + wind, 0 * air, trims, 1e6)
    shares = found.table(1e-3).reshape(*airspeeds.shape, -1)
    shares[..., [*LIMITS].index("least thrust")] -= 1 - _STEADY_SHARE  # its share is near 1 on any wing
    flyable = (shares.max(axis=2) <= _STEADY_SHARE) & (speeds >= np.minimum(LEAST_HEADWAY, airspeeds / 2))
    flyable &= airspeeds <= allowed

    # Left to choose, it keeps out of steep dives and zooms, from which the next corner would be hard to make.
    steep = velocities[..., 2] > _CLIMB_SHARE * limits.speed
    steep |= (velocities[..., 2] < -_SINK_SHARE * limits.sink) & (directions[:, 2:] < -0.2)
    spent = found.power.reshape(airspeeds.shape) if problem.saves_energy else 1
    cost = np.where(wanted[:, None] > 0, np.abs(airspeeds - wanted[:, None]), spent / np.maximum(speeds, 1e-3))
    best = np.where(flyable, cost + 1e6 * steep, np.inf).argmin(axis=1)
    chosen = np.arange(len(owners)), np.where(exact > 0, -1, best)
    for leg in np.flatnonzero(~flyable[chosen])[:1]:
        label = f"waypoints[{owners[leg]}]" if owners[leg] < len(mission.waypoints) else "the goal"
        tried = -1 if exact[leg] else -2
        if wind.any() and speeds[leg, tried] < LEAST_HEADWAY:
            raise too_strong(wind, f"to make headway to {label} at an airspeed of {airspeeds[leg, tried]:.3g} m/s")
        raise _refusal(label, directions[leg], exact[leg], airspeeds[leg, flyable[leg]], shares[leg, tried])
    velocity, trims = velocities[chosen], trims.reshape(*airspeeds.shape, 4)[chosen]
    headings = np.append(problem.start.values[HEADING], _headings(velocity - wind, np.nan))
    trims[:, 2] = headings[np.maximum.accumulate(np.isfinite(headings) * np.arange(len(headings)))][1:]
    return velocity, inverted_near(problem.model, velocity - wind, 0 * velocity, trims)


def _refusal(label: str, direction: Array, speed: float, flyable: Array, shares: Array) -> PlanningError:
    leg = f"the leg to {label}"
    if abs(slope := math.degrees(math.asin(np.clip(direction[2], -1, 1)))) > 1:
        leg += f", which {'climbs' if slope > 0 else 'descends'} at {abs(slope):.0f}°,"
    causes = [*LIMITS.values(), "the force that its thrust can give, which cannot pull backwards"]
    cause = f"the limit that binds is {'limits.speed' if shares.max() <= _STEADY_SHARE else causes[shares.argmax()]}"
    if speed and len(flyable):
        nearest = flyable[np.abs(flyable - speed).argmin()]
        return PlanningError(f"{leg} cannot be flown at a speed of {speed:g} m/s: {cause}. {nearest:.3g} m/s would do")
    return PlanningError(f"{leg} cannot be flown steadily at any speed: {cause}")
