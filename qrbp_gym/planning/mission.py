"""What a mission file holds. SI units and radians; docs/formats.md lists every key."""

import math
from typing import Annotated, Self

import numpy as np
import pydantic

from qrbp_gym.aliases import Array
from qrbp_gym.files.document import Document, Name, Positive, Section, between
from qrbp_gym.vehicle.description import Vehicle

MAX_OBSTACLES = 100
MAX_DURATION = 600.0
_TRACKING_ALLOWANCE = 0.85

Distance = Annotated[float, between(-5000, 5000)]
Altitude = Annotated[float, between(0, 5000)]
Speed = Annotated[float, between(-150, 150)]


class Start(Section):
    """Steady flight in the x-z plane."""

    x: Distance = 0.0
    altitude: Altitude
    forward_speed: Speed
    climb_rate: Speed


class Goal(Section):
    """Steady flight in the x-z plane. Without `x`, the planner chooses it."""

    x: Distance | None = None
    altitude: Altitude
    forward_speed: Speed
    climb_rate: Speed


class Obstacle(Section):
    """A circle in the x-z plane: a cylinder along y."""

    x: Distance
    altitude: Distance
    radius: float = between(0.001, 1000)


class Limits(Section):
    """Bounds on the plan. Those left out follow from the vehicle. Thrust is in multiples of the weight."""

    min_thrust: Annotated[float, between(0, 10)] | None = None
    max_thrust: Annotated[float, between(0.01, 20)] | None = None
    thrust_rate: Positive | None = None
    pitch_rate: Positive | None = None
    pitch_acceleration: Positive | None = None
    angle_of_attack: Annotated[float, between(0.05, math.pi)] | None = None
    speed: Positive | None = None


class Gains(Section):
    """The outer loop's natural frequency and damping ratio: K_P = ω_n², K_D = 2 ζ ω_n."""

    omega_n: float = between(0.01, 100, default=3.0)
    zeta: float = between(0.01, 100, default=0.7071)


class RoundTrip(Section):
    """Take off, cruise as `goal` says, turn left through 180°, slow to a hover and land."""

    leg_time: float = between(0, 200, default=2.0)
    bank_angle: float = between(0.05, 0.8, default=0.25)
    touchdown_speed: float = between(0.05, 1, default=0.25)


class Mission(Document):
    """Fly from `start` to `goal` in the least time, or hold the start's motion for `duration` seconds."""

    name: Name
    duration: Annotated[float, between(0.1, MAX_DURATION)] | None = None
    margin: Annotated[float, between(0, 100)] | None = None
    floor: Altitude | None = None
    ceiling: Altitude | None = None
    heading: float = between(-2 * math.pi, 2 * math.pi, default=0.0)
    gains: Gains = Gains()
    limits: Limits = Limits()
    round_trip: RoundTrip | None = None
    start: Start
    goal: Goal | None = None
    obstacles: tuple[Obstacle, ...] = ()

    def margin_for(self, vehicle: Vehicle) -> float:
        """How far the planned path keeps from each obstacle's surface."""
        return round(vehicle.collision_radius + _TRACKING_ALLOWANCE, 6) if self.margin is None else self.margin

    def obstacle_table(self) -> Array:
        """One row an obstacle: x along the heading, altitude and radius."""
        return np.array([[each.x, each.altitude, each.radius] for each in self.obstacles]).reshape(-1, 3)

    def distances(self, positions: Array) -> Array:
        """From each world position (a row) to each obstacle's surface (a column)."""
        along = positions[:, :1] * math.cos(self.heading) + positions[:, 1:2] * math.sin(self.heading)
        x, altitude, radius = self.obstacle_table().T
        return np.asarray(np.hypot(along - x, positions[:, 2:] - altitude) - radius)

    @pydantic.model_validator(mode="after")
    def _is_one_mission(self) -> Self:
        if len(self.obstacles) > MAX_OBSTACLES:
            raise ValueError(f"obstacles: {len(self.obstacles)} is past the limit of {MAX_OBSTACLES}")
        if self.goal is None and self.duration is None:
            raise ValueError("goal: missing (or give a duration, to hold the start's motion)")
        if self.goal is not None and self.duration is not None:
            raise ValueError("duration: give a goal or a duration, not both")
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("ceiling: should be above the floor")
        if (self.limits.min_thrust or 0) >= (self.limits.max_thrust or math.inf):
            raise ValueError("limits.max_thrust: should be above min_thrust")
        if self.round_trip is not None:
            if self.start.altitude or self.start.forward_speed or self.start.climb_rate:
                raise ValueError("start: a round trip starts at rest on the ground, at altitude 0")
            if self.goal is None or self.goal.forward_speed <= 0 or self.goal.climb_rate:
                raise ValueError("goal: a round trip's goal is its level cruise")
        return self
