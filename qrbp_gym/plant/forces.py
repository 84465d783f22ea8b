"""The forces of the air on the `high-fidelity` plant, but for the rotors' thrust and torque.

To add one, write a `ForceTerm` and name it in `TERMS`. Trim, the planners, the policies and the gradients then know it.
"""

import abc
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import LEVEL, SIDE, Airframe, Variation
from qrbp_gym.plant.parts.rotor import BladeLoads
from qrbp_gym.plant.parts.wing import WingModel
from qrbp_gym.plant.symbolic import TINY
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Vehicle

T = TypeVar("T")
# rad/s. Below it a rotor is as good as stopped, and has no advance ratio.
_SLOWEST = 30.0


@dataclass(frozen=True)
class Flow:
    """In body axes. `edgewise` has a column for each rotor, and `blades` and the other rotors' values an entry."""

    body: Airframe
    wings: WingModel | None
    air_velocity: Expr
    rates: Expr
    edgewise: Expr
    blades: BladeLoads
    induced: Expr
    axial: Expr
    speeds: Expr
    variation: Variation

    @property
    def skew(self) -> Expr:
        """For each rotor, the square of the flow through and along its disc: a wake leans by the shares of it."""
        return ca.sum1(self.edgewise**2).T + (self.axial + self.induced) ** 2 + TINY

    def at_hubs(self, forces: list[Expr]) -> tuple[Expr, Expr]:
        return sum(forces), sum(ca.cross(self.body.hub(index), force) for index, force in enumerate(forces))


@dataclass(frozen=True)
class ForceTerm(abc.ABC):
    """Its fields are its parameters, which kernels take as inputs."""

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        """None for a vehicle that lacks its keys."""
        return cls()

    @abc.abstractmethod
    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        """The force, and the moment about the centre of mass."""


class Fuselage(ForceTerm):
    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        return flow.body.fuselage_force(flow.air_velocity) * flow.variation.drag, 0


class RotorsInPlane(ForceTerm):
    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        damping = -flow.blades.in_plane_damping * flow.variation.thrust
        return flow.at_hubs([damping[index] * flow.edgewise[:, index] for index in range(4)])


class HubMoments(ForceTerm):
    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        return cls() if any(getattr(vehicle.propeller, key) is not None for key in OBLIQUE_KEYS) else None

    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        body, blades, edgewise = flow.body, flow.blades, flow.edgewise
        upwind = sum(blades.pitching[index] * ca.cross(edgewise[:, index], body.shaft(index)) for index in range(4))
        return 0, (upwind - edgewise @ (body.spin * blades.rolling)) * flow.variation.thrust


class WingStrips(ForceTerm):
    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        if flow.wings is None:
            return 0, 0
        return flow.wings.loads(flow.body, flow.air_velocity, flow.rates, flow.induced, flow.variation)


@dataclass(frozen=True)
class Flapping(ForceTerm):
    """A flexible rotor's disc, and so its thrust, tilts in proportion to the advance ratio: back, as the advancing
    blade lifts more, and toward that blade's side, as coning has the upwind one lift more.
    """

    back: Expr
    aside: Expr

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        propeller, radius = vehicle.propeller, vehicle.propeller.diameter / 2
        return _if_given(cls, (propeller.flapping, propeller.coning), 1 / radius)

    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        body, tilted = flow.body, flow.blades.thrust * flow.variation.thrust / ca.fmax(flow.speeds, _SLOWEST)
        return flow.at_hubs(
            [
                tilted[index] * (self.aside * body.spin[index] * ca.cross(along, body.shaft(index)) - self.back * along)
                for index, along in enumerate(ca.horzsplit(flow.edgewise))
            ]
        )


@dataclass(frozen=True)
class ObliqueDescent(ForceTerm):
    """A disc that sinks edgewise meets clean air from below. It gains thrust as a wing would, and drags less."""

    thrust: Expr
    relief: Expr
    radius: Expr

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        propeller, radius = vehicle.propeller, vehicle.propeller.diameter / 2
        disc = vehicle.air_density * math.pi * radius**2 / 2
        return _if_given(cls, (propeller.descent_thrust, propeller.descent_relief), disc, radius)

    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        sinking = -ca.fmin(flow.axial, 0) * flow.variation.thrust
        gained = self.thrust * self.radius * flow.speeds * sinking * ca.sum1(flow.edgewise**2).T / flow.skew
        # It takes from the rotor's drag, and cannot turn that into a push.
        relief = ca.fmin(self.relief * sinking, ca.fmax(flow.blades.in_plane_damping, 0))
        return flow.at_hubs(
            [gained[index] * flow.body.shaft(index) + relief[index] * flow.edgewise[:, index] for index in range(4)]
        )


@dataclass(frozen=True)
class Interference(ForceTerm):
    """As the wakes lean along body y or z, the rotors lose a share of their thrust, and a share moves upwind."""

    loss_y: Expr
    loss_z: Expr
    shift_y: Expr
    shift_z: Expr

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        pairs = vehicle.frame.interference, vehicle.frame.upwind_shift
        return _if_given(cls, [key for pair in pairs for key in pair or (None, None)])

    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        y, z = (flow.edgewise[axis, :].T * ca.DM(signs) / ca.sqrt(flow.skew) for axis, signs in ((1, SIDE), (2, LEVEL)))
        shares = self.shift_y * y + self.shift_z * z - self.loss_y * y**2 - self.loss_z * z**2
        gained = shares * flow.blades.thrust * flow.variation.thrust
        return flow.at_hubs([gained[index] * flow.body.shaft(index) for index in range(4)])


@dataclass(frozen=True)
class BlownFrame(ForceTerm):
    """What lies in the slipstream drags across it in proportion to the slipstream's speed, as well as its own."""

    along_y: Expr
    along_z: Expr

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self | None:
        return _if_given(cls, vehicle.frame.blown_drag_area or (), vehicle.air_density / 2)

    def loads(self, flow: Flow) -> tuple[Expr, Expr]:
        slipstream = ca.sum1(ca.fmax(flow.induced, 0)) / 2
        return -slipstream * flow.variation.drag * ca.vertcat(0, self.along_y, self.along_z) * flow.air_velocity, 0


def _if_given(kind: Callable[..., T], keys: Sequence[Expr], scale: float = 1.0, *others: Expr) -> T | None:
    if all(key is None for key in keys):
        return None
    return kind(*(0.0 if key is None else key * scale for key in keys), *others)


TERMS: tuple[type[ForceTerm], ...] = (
    *(Fuselage, RotorsInPlane, HubMoments, WingStrips),
    *(Flapping, ObliqueDescent, Interference, BlownFrame),
)
