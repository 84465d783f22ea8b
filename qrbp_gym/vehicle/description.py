"""What a vehicle file holds. SI units and radians; docs/formats.md lists every key."""

import math
from typing import Annotated, Self

import pydantic

from qrbp_gym.files.document import Document, Name, Number, Section, between

Inertia = Annotated[float, between(1e-6, 1e5)]
DragArea = Annotated[float, between(0, 100)]


class Propeller(Section):
    """The blade element that stands for a whole propeller. `qrbp fit propeller` writes this block."""

    diameter: float = between(0.02, 10)
    solidity: float = between(0.005, 0.5)
    blade_angle: float = between(0.02, 1.3)
    design_lift: float = between(0, 1.5)
    stall_angle: float = between(0.02, 1.5)
    profile_drag: float = between(0.001, 1)
    drag_rise: float = between(0, 10)


class Motor(Section):
    max_speed: float = between(10, 20_000)
    time_constant: float = between(0.005, 1)
    inertia: float = between(0, 100)


class Frame(Section):
    arm_y: float = between(0.01, 20)
    arm_z: float = between(0.01, 20)
    rotor_x: float = between(0, 20)
    tail_length: float = between(0.01, 20)
    drag_area: tuple[DragArea, DragArea, DragArea]


class Wings(Section):
    span: float = between(0.05, 50)
    area: float = between(0.001, 500)
    gap: float = between(0.01, 40)
    x: float = between(-5, 5)
    span_efficiency: float = between(0.3, 1)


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
    """A quadrotor biplane. Read one with `load_vehicle`, vary it with `replace`, write it with `save`."""

    name: Name
    mass: float = between(0.01, 5000)
    inertia: tuple[Inertia, Inertia, Inertia]
    air_density: float = between(0.1, 2, default=1.225)
    paper_fit: PaperFit = PaperFit()
    propeller: Propeller
    motor: Motor
    frame: Frame
    wings: Wings
    airfoil: Airfoil

    @property
    def collision_radius(self) -> float:
        """The circle that holds the vehicle in the x-z plane, rounded up to 5 cm."""
        reach = max(self.frame.arm_z + self.propeller.diameter / 2, self.wings.gap / 2, self.frame.tail_length)
        return math.ceil(reach * 20) / 20

    @pydantic.model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if 2 * max(self.inertia) > 1.05 * sum(self.inertia):
            raise ValueError("inertia: no rigid body has one moment larger than the other two together")
        if self.propeller.diameter > 2 * min(self.frame.arm_y, self.frame.arm_z):
            raise ValueError("propeller.diameter: the discs overlap; lengthen frame.arm_y and frame.arm_z")
        if self.motor.max_speed * self.propeller.diameter / 2 > 340:
            raise ValueError("motor.max_speed: the blade tips would be supersonic; the unit is rad/s, not rpm")
        return self
