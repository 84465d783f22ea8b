"""What a vehicle file holds. SI units and radians; docs/formats.md lists every key."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic

from qrbp_gym.aliases import Array
from qrbp_gym.files.document import Document, Name, Number, Section, between
from qrbp_gym.vehicle.units import likely_slip

Inertia = Annotated[float, between(1e-6, 1e5)]
DragArea = Annotated[float, between(0, 100)]
Share = Annotated[float, between(-1, 1)]

BLADE_KEYS = ("solidity", "blade_angle", "design_lift", "stall_angle", "profile_drag", "drag_rise")
REYNOLDS_KEYS = ("reynolds_number", "slow_angle_loss", "slow_drag")
OBLIQUE_KEYS = (
    "edgewise_wake",
    "edgewise_thrust",
    "edgewise_torque",
    "in_plane_force",
    "rolling_moment",
    "pitching_moment",
)
FAST_FLIGHT_KEYS = ("flapping", "coning", "descent_thrust", "descent_relief")
DRIVE_KEYS = ("kv", "resistance", "voltage", "current_limit")


def _optional(low: float, high: float) -> Any:
    """A key that format 1 did not have, or that others may stand in for."""
    return between(low, high, default=None)


class Propeller(Section):
    """The blade element that stands for a whole propeller. `qrbp fit propeller` writes this block."""

    diameter: float = between(0.02, 10)
    solidity: float | None = _optional(0.005, 0.5)
    blade_angle: float | None = _optional(0.02, 1.3)
    design_lift: float | None = _optional(0, 1.5)
    stall_angle: float | None = _optional(0.02, 1.5)
    profile_drag: float | None = _optional(0.001, 1)
    drag_rise: float | None = _optional(0, 10)

    thrust_constant: float | None = _optional(1e-12, 1e3)
    torque_constant: float | None = _optional(1e-15, 1e3)
    pitch: float | None = _optional(0.002, 20)

    reynolds_number: float | None = _optional(1e3, 1e7)
    slow_angle_loss: float | None = _optional(0, 0.3)
    slow_drag: float | None = _optional(0, 0.5)

    edgewise_wake: float | None = _optional(0.2, 2)
    edgewise_thrust: float | None = _optional(-1, 1)
    edgewise_torque: float | None = _optional(-0.3, 0.3)
    in_plane_force: float | None = _optional(0, 0.5)
    rolling_moment: float | None = _optional(-0.3, 0.3)
    pitching_moment: float | None = _optional(-0.1, 0.1)

    flapping: float | None = _optional(0, 5)
    coning: float | None = _optional(-5, 5)
    descent_thrust: float | None = _optional(0, 2)
    descent_relief: float | None = _optional(0, 2)

    @pydantic.model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        by_constants = _all_or_none(self, "thrust_constant", "torque_constant")
        if by_constants == _all_or_none(self, *BLADE_KEYS):
            raise ValueError(f"give either thrust_constant and torque_constant, or all of {', '.join(BLADE_KEYS)}")
        if self.pitch is not None and not by_constants:
            raise ValueError("pitch: it goes with thrust_constant; a blade has its blade_angle instead")
        if _all_or_none(self, *REYNOLDS_KEYS) and by_constants:
            raise ValueError("reynolds_number: a thrust_constant holds at every speed, so leave this out")
        return self


class Motor(Section):
    max_speed: float = between(10, 20_000)
    time_constant: float = between(0.005, 1)
    inertia: float = between(0, 100)
    time_constant_down: float | None = _optional(0.005, 1)

    kv: float | None = _optional(1, 100_000)
    resistance: float | None = _optional(1e-4, 100)
    voltage: float | None = _optional(1, 2000)
    current_limit: float | None = _optional(0.01, 5000)
    no_load_current: float | None = _optional(0, 100)

    @pydantic.model_validator(mode="after")
    def _is_a_whole_motor(self) -> Self:
        if not _all_or_none(self, *DRIVE_KEYS) and self.no_load_current is not None:
            raise ValueError(f"no_load_current: it needs {', '.join(DRIVE_KEYS)}")
        if self.kv is not None and not self.inertia:
            raise ValueError("inertia: a motor whose torque is limited needs the inertia that it spins up")
        if self.current_limit is not None and self.current_limit <= (self.no_load_current or 0):
            raise ValueError("current_limit: should be above no_load_current")
        return self


class Battery(Section):
    capacity: float = between(1e-3, 1e4)
    full_voltage: float = between(1, 2000)
    empty_voltage: float = between(1, 2000)
    resistance: float = between(0, 100)
    charge: float = between(0.05, 1, default=1.0)

    @pydantic.model_validator(mode="after")
    def _runs_down(self) -> Self:
        if self.empty_voltage > self.full_voltage:
            raise ValueError("empty_voltage: should not be above full_voltage")
        return self


class Frame(Section):
    arm_y: float = between(0.01, 20)
    arm_z: float = between(0.01, 20)
    rotor_x: float = between(-20, 20)
    tail_length: float = between(0.01, 20)
    drag_area: tuple[DragArea, DragArea, DragArea]
    centre_y: float | None = _optional(-20, 20)
    centre_z: float | None = _optional(-20, 20)
    cant_y: float | None = _optional(-0.5, 0.5)
    cant_z: float | None = _optional(-0.5, 0.5)
    spin: Literal[1, -1] | None = None
    interference: tuple[Share, Share] | None = None
    upwind_shift: tuple[Share, Share] | None = None
    blown_drag_area: tuple[DragArea, DragArea] | None = None
    static_friction: pydantic.StrictBool | None = None

    @pydantic.model_validator(mode="after")
    def _can_balance(self) -> Self:
        for axis, centre, arm in (("y", self.centre_y, self.arm_y), ("z", self.centre_z, self.arm_z)):
            if abs(centre or 0) >= arm:
                slip = likely_slip(f"centre_{axis}", centre or 0, -arm / 2, arm / 2)
                raise ValueError(f"centre_{axis}: the centre of mass should lie between the rotors{slip}")
        if self.rotor_x <= -self.tail_length:
            raise ValueError("rotor_x: the discs would be behind the feet")
        return self


class Wings(Section):
    span: float = between(0, 50, default=0.0)
    area: float = between(0, 500, default=0.0)
    gap: float = between(0, 40, default=0.0)
    x: float = between(-5, 5, default=0.0)
    span_efficiency: float = between(0.3, 1, default=0.9)
    count: Annotated[int, between(0, 2)] | None = None
    z: float | None = _optional(-20, 20)
    incidence: float | None = _optional(-0.5, 0.5)
    finite_jet: pydantic.StrictBool | None = None

    @property
    def number(self) -> int:
        return 2 if self.count is None else self.count

    @property
    def chord(self) -> float:
        return self.area / (self.number * self.span) if self.number else 0.0

    @property
    def heights(self) -> tuple[float, ...]:
        """Of each wing along body z, from the rotors' centre."""
        return ((), (self.z or 0.0,), (self.gap / 2, -self.gap / 2))[self.number]

    @pydantic.model_validator(mode="after")
    def _has_what_its_count_needs(self) -> Self:
        least = ({}, {"span": 0.05, "area": 0.001}, {"span": 0.05, "area": 0.001, "gap": 0.01})[self.number]
        for name in [*least, "x", "span_efficiency"] if self.number else ():
            if name not in self.model_fields_set:
                raise ValueError(f"{name}: missing")
        for name in ("span", "area", "gap"):
            if getattr(self, name) < least.get(name, 0):
                raise ValueError(f"{name}: should be at least {least[name]:g} with count = {self.number}")
            if getattr(self, name) and name not in least:
                raise ValueError(f"{name}: has no meaning with count = {self.number}; leave it out")
        if self.z is not None and self.number != 1:
            raise ValueError("z: it places a single wing, with count = 1")
        return self


class Airfoil(Section):
    """Lift, drag and moment over ±180°. `qrbp fit airfoil` writes this block."""

    two_dimensional: bool = pydantic.Field(strict=True)
    lift_at_zero: float = between(-1.5, 1.5)
    lift_slope: float = between(0.5, 10)
    separation_angle: float = between(0.02, 0.8)
    negative_separation_angle: float = between(-0.8, -0.02)
    stall_sharpness: float = between(0, 1)
    profile_drag: float = between(0.001, 0.5)
    max_drag: float = between(0.5, 3)
    moment_at_zero: float = between(-0.3, 0.3)


class PaperFit(Section):
    """a0 to a4, and b0, b1, of the paper's Eq. 10. Only the `paper` plant and force model use them."""

    lift: tuple[Number, Number, Annotated[float, between(0, 1e4)], Number, Number] = (0.37, 0.69, 12.35, 0.07, 5.59)
    drag: tuple[Number, Number] = (1.07, -1.05)

    @pydantic.model_validator(mode="after")
    def _drag_opposes_the_flow(self) -> Self:
        if self.drag[0] < abs(self.drag[1]):
            raise ValueError("drag: b0 must be at least |b1|, or the drag turns negative")
        return self


class Vehicle(Document):
    """A quadrotor tailsitter. Read one with `load_vehicle`, vary it with `replace`, write it with `save`.

    It takes the keys of a vehicle file, which docs/formats.md lists, in SI units and radians.

    Examples:
        >>> vehicle = qrbp_gym.load_vehicle()
        >>> vehicle.replace(wings=vehicle.wings.replace(area=1.0)).save("larger.toml")
    """

    FORMAT_VERSION: ClassVar[int] = 3

    name: Name
    mass: float = between(0.01, 5000)
    inertia: tuple[Inertia, Inertia, Inertia]
    products_of_inertia: tuple[Number, Number, Number] | None = None
    air_density: float = between(0.1, 2, default=1.225)
    steep_descent: pydantic.StrictBool | None = None
    paper_fit: PaperFit = PaperFit()
    propeller: Propeller
    motor: Motor
    battery: Battery | None = None
    frame: Frame
    wings: Wings
    airfoil: Airfoil | None = None

    @property
    def collision_radius(self) -> float:
        """The circle that holds the vehicle in the x-z plane, rounded up to 5 cm."""
        frame = self.frame
        highest = max([frame.arm_z + self.propeller.diameter / 2, *map(abs, self.wings.heights)])
        return math.ceil(max(highest + abs(frame.centre_z or 0), frame.tail_length) * 20) / 20

    @classmethod
    def _hint(cls, key: str, value: float, low: float, high: float) -> str:
        return likely_slip(key, value, low, high)

    @pydantic.model_validator(mode="after")
    def _can_be_built(self) -> Self:
        principal = np.linalg.eigvalsh(inertia_tensor(self))
        if principal[0] <= 0 or 2 * principal[-1] > 1.05 * principal.sum():
            raise ValueError("inertia: no rigid body has one moment larger than the other two together")
        if (diameter := self.propeller.diameter) > (room := 2 * min(self.frame.arm_y, self.frame.arm_z)):
            remedy = likely_slip("diameter", diameter, room / 5, room, room) or "; lengthen frame.arm_y and frame.arm_z"
            raise ValueError(f"propeller.diameter: the discs overlap{remedy}")
        if self.motor.max_speed * self.propeller.diameter / 2 > 340:
            raise ValueError("motor.max_speed: the blade tips would be supersonic; the unit is rad/s, not rpm")
        if self.wings.number and self.airfoil is None:
            raise ValueError("airfoil: missing")
        if self.battery is not None and self.motor.kv is None:
            raise ValueError(f"battery: it needs the motor's {', '.join(DRIVE_KEYS)}")
        self._check_constants()
        return self

    def _check_constants(self) -> None:
        thrust, torque, radius = (
            self.propeller.thrust_constant,
            self.propeller.torque_constant,
            self.propeller.diameter / 2,
        )
        if thrust is None or torque is None:
            return
        disc = self.air_density * math.pi * radius**2
        if not 5e-4 < thrust / (disc * radius**2) < 0.08:
            raise ValueError("propeller.thrust_constant: no rotor of this diameter has it; the unit is N/(rad/s)²")
        if not 1.02 < torque / (thrust * math.sqrt(thrust / (2 * disc))) < 30:
            raise ValueError(
                "propeller.torque_constant: no rotor has it with this thrust; the unit is N m/(rad/s)², "
                "so multiply a ratio of torque to thrust, such as Gazebo's momentConstant, by thrust_constant"
            )


def inertia_tensor(vehicle: Vehicle) -> Array:
    xy, xz, yz = vehicle.products_of_inertia or (0, 0, 0)
    return np.asarray(np.diag(vehicle.inertia) + np.array([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]]))


def _all_or_none(section: Section, *names: str) -> bool:
    """Whether the keys are given. They only make sense together."""
    missing = [name for name in names if getattr(section, name) is None]
    if 0 < len(missing) < len(names):
        raise ValueError(f"{missing[0]}: missing, as {', '.join(names)} go together")
    return not missing
