"""What a mission file holds. SI units and radians; docs/formats.md lists every key."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pydantic

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.files.document import Document, Name, Positive, Section, between, checked
from qrbp_gym.planning import shapes
from qrbp_gym.planning.formats import stations
from qrbp_gym.plant import rotations
from qrbp_gym.vehicle.description import Vehicle

MAX_OBSTACLES, MAX_WAYPOINTS = 500, 1000
MAX_DURATION = 7200.0
_TRACKING_ALLOWANCE = 0.85
# Metres of route that are optimised in one piece; and as many as were when the older vehicles were released.
_LONGEST_WHOLE, _LONGEST_RELEASED = 1500.0, 15_000.0
_NO_CROSSWIND = 0.02  # m/s, so that 3.14 will do for π

Distance = Annotated[float, between(-shapes.MAX_DISTANCE, shapes.MAX_DISTANCE)]
Altitude = Annotated[float, between(0, shapes.MAX_ALTITUDE)]
Speed = Annotated[float, between(-150, 150)]
Airspeed = Annotated[float, between(0.1, 150)]
Length = Annotated[float, between(0.001, 10_000)]
Angle = Annotated[float, between(-2 * math.pi, 2 * math.pi)]


class Start(Section):
    """Steady flight in the x-z plane. `forward_speed` is an airspeed, but for 0, which stays over one spot."""

    x: Distance = 0.0
    altitude: Altitude
    forward_speed: Speed
    climb_rate: Speed


class Goal(Section):
    """Steady flight along `heading`, from the mission's. Without `x`, the planner chooses it."""

    x: Distance | None = None
    altitude: Altitude
    forward_speed: Speed
    climb_rate: Speed
    y: Distance | None = None
    heading: Angle | None = None


class Waypoint(Section):
    """`leg` and the two airspeeds are of the way here. `speed` is kept or refused, and `preferred_speed` gives way."""

    x: Distance
    y: Distance = 0.0
    altitude: Altitude
    radius: float = between(0.1, 1000, default=2.0)
    leg: Literal["free", "straight"] = "free"
    speed: Airspeed | None = None
    preferred_speed: Airspeed | None = None
    hold: float = between(0, MAX_DURATION, default=0.0)

    @pydantic.model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        if self.speed is not None and self.preferred_speed is not None:
            raise ValueError("preferred_speed: give it or a speed, not both")
        return self


class Wind(Section):
    """The forecast. `heading` is where it blows to, from the mission's heading."""

    speed: float = between(0, 50)
    heading: Angle = 0.0


class Obstacle(Section):
    """A cylinder along y, unless it has a `shape`. `altitude` is that of its centre, or of a pole's top."""

    x: Distance
    altitude: Distance
    radius: Annotated[float, between(0.001, 1000)] | None = None
    shape: Literal["pole", "sphere", "box"] | None = None
    y: Distance | None = None
    size: tuple[Length, Length, Length] | None = None

    @pydantic.model_validator(mode="after")
    def _has_what_its_shape_needs(self) -> Self:
        needed, other = ("size", "radius") if self.shape == "box" else ("radius", "size")
        if getattr(self, other) is not None:
            raise ValueError(f"{other}: a {self.shape or 'cylinder'} has a {needed} instead")
        if getattr(self, needed) is None:
            raise ValueError(f"{needed}: missing")
        if self.shape is None and self.y is not None:
            raise ValueError("y: with no shape it is a cylinder across every y; give a shape, or leave y out")
        if self.shape == "pole" and self.altitude <= 0:
            raise ValueError("altitude: a pole reaches from the ground up to this, so it should be above 0")
        return self

    def solid(self) -> list[float]:
        """Its row of a table of `shapes`."""
        x, y, z, radius = self.x, self.y or 0.0, self.altitude, self.radius or 0.0
        if self.size is not None:
            return [x, y, z, *(length / 2 for length in self.size), 0, 0]
        if self.shape == "pole":  # as deep under the ground as it is high, so that no way leads below it
            return [x, y, 0, 0, 0, z, radius, 0]
        return [x, y, z, 0, 0 if self.shape else shapes.ENDLESS, 0, 0, radius]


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
    """Fly from `start` through any `waypoints` to `goal`, or hold the start's motion for `duration` seconds.

    It takes the keys of a mission file, which docs/formats.md lists, in SI units and radians.

    Examples:
        >>> hover = {"altitude": 10, "forward_speed": 0, "climb_rate": 0}
        >>> errand = qrbp_gym.Mission(name="errand", start=hover, goal={"x": 60, "y": 20, **hover})
        >>> errand.replace(objective="energy").save("errand.toml")
    """

    FORMAT_VERSION: ClassVar[int] = 3

    name: Name
    duration: Annotated[float, between(0.1, MAX_DURATION)] | None = None
    margin: Annotated[float, between(0, 100)] | None = None
    floor: Altitude | None = None
    ceiling: Altitude | None = None
    heading: Angle = 0.0
    gains: Gains = Gains()
    limits: Limits = Limits()
    round_trip: RoundTrip | None = None
    start: Start
    goal: Goal | None = None
    obstacles: tuple[Obstacle, ...] = ()
    waypoints: tuple[Waypoint, ...] = pydantic.Field(default=(), max_length=MAX_WAYPOINTS)
    objective: Literal["time", "energy"] = "time"
    wind: Wind | None = None
    planner: Literal["planar", "spatial"] | None = None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read TOML, or a ground station's `.plan` or `.waypoints`. Whatever is wrong raises `InputError`."""
        return checked(cls, stations.read(path), path) if stations.wrote(path) else super().load(path)

    def margin_for(self, vehicle: Vehicle) -> float:
        """How far the planned path keeps from each obstacle's surface."""
        return round(vehicle.collision_radius + _TRACKING_ALLOWANCE, 6) if self.margin is None else self.margin

    def obstacle_table(self) -> Array:
        """One row a cylinder: x along the heading, altitude and radius."""
        cylinders = [[each.x, each.altitude, each.radius] for each in self.obstacles if each.shape is None]
        return np.array(cylinders).reshape(-1, 3)

    def distances(self, positions: Array) -> Array:
        """From each world position (a row) to each obstacle's surface (a column)."""
        return shapes.distances(solids(self), in_mission_axes(self, positions)[:, None])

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
            if leaves_its_plane(self):
                raise ValueError("round_trip: it takes no waypoints, shapes, objective, or goal off its heading")
        if self.waypoints and self.goal is None:
            raise ValueError("waypoints: they need a goal, in place of a duration")
        if self.planner == "planar" and self.goal is not None:
            aside = self.goal.y or self.goal.heading or abs(forecast(self)[1]) > _NO_CROSSWIND
            grounded = self.round_trip is None and (on_the_ground(self.start) or on_the_ground(self.goal))
            if aside or grounded or self.waypoints or has_shapes(self) or self.objective != "time":
                raise ValueError(
                    "planner: the planar one finds the least time in one vertical plane, so it takes no waypoints, "
                    "shapes, objective, crosswind, take-off, landing, or goal off its heading"
                )
        return self


def forecast(mission: Mission, *, in_world: bool = False) -> Array:
    """The wind's velocity, in the mission's frame unless `in_world`."""
    if mission.wind is None or not mission.wind.speed:
        return np.zeros(3)
    heading = mission.wind.heading + in_world * mission.heading
    return np.multiply(mission.wind.speed, [math.cos(heading), math.sin(heading), 0])


def shapes_its_legs(waypoint: Waypoint) -> bool:
    return bool(waypoint.leg != "free" or waypoint.speed or waypoint.preferred_speed or waypoint.hold)


def solids(mission: Mission) -> Array:
    """Its obstacles as a table of `shapes`, in its own frame."""
    return np.array([each.solid() for each in mission.obstacles], dtype=float).reshape(-1, shapes.COLUMNS)


def shaped_solids(mission: Mission) -> Array:
    """Those of `solids` that are not cylinders across the heading."""
    table = solids(mission)
    return np.asarray(table[table[:, 4] < shapes.ENDLESS])


def in_mission_axes(mission: Mission, vectors: Array) -> Array:
    """World vectors as their parts along the mission's heading, to its left, and up."""
    return np.asarray(vectors @ rotations.about_vertical(mission.heading).full())


def has_shapes(mission: Mission) -> bool:
    return any(each.shape for each in mission.obstacles)


def leaves_its_plane(mission: Mission) -> bool:
    """Whether it asks for more than the paper's problem: the least time in one vertical plane."""
    aside = mission.goal is not None and (mission.goal.y is not None or mission.goal.heading is not None)
    return aside or bool(mission.waypoints) or has_shapes(mission) or mission.objective != "time"


def on_the_ground(end: Start | Goal | None) -> bool:
    return end is not None and not (end.altitude or end.forward_speed or end.climb_rate)


def lands(mission: Mission) -> bool:
    return mission.round_trip is not None or on_the_ground(mission.goal)


def predates_v2(vehicle: Vehicle) -> bool:
    """Such a vehicle keeps the plans that were released for it. Its feet tell: they have no static friction."""
    return not vehicle.frame.static_friction


def is_staged(mission: Mission, vehicle: Vehicle) -> bool:
    """Whether it is flown as steady legs, with the optimiser only between them."""
    if mission.goal is None or mission.round_trip is not None or mission.planner == "planar":
        return False
    places = [[mission.start.x, 0, mission.start.altitude], *([at.x, at.y, at.altitude] for at in mission.waypoints)]
    if mission.goal.x is not None:
        places.append([mission.goal.x, mission.goal.y or 0, mission.goal.altitude])
    length = np.linalg.norm(np.diff(places, axis=0), axis=1).sum()
    longest = _LONGEST_RELEASED if predates_v2(vehicle) and not forecast(mission).any() else _LONGEST_WHOLE
    return bool(length > longest) or any(map(shapes_its_legs, mission.waypoints))


def doubts(mission: Mission) -> list[str]:
    """What can be planned as it is written, but was likely meant otherwise."""
    buried = [
        (index, each.altitude, each.size[2])
        for index, each in enumerate(mission.obstacles)
        if each.size is not None and each.altitude <= each.size[2] / 10
    ]
    return [
        f"obstacles[{index}] is a box with {min(0.5 - centre / height, 1):.0%} of it underground, as its altitude "
        f"is that of its centre. To stand it on the ground, give altitude = {height / 2:g}"
        for index, centre, height in buried[:3]
    ]
