"""The forces of the air on the `high-fidelity` plant, but for the rotors' thrust and torque.

To add one, write a `ForceTerm` and name it in `TERMS`. Trim, the planners, the policies and the gradients then know it.
"""

import abc
from dataclasses import dataclass
from typing import Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.plant.airframe import Airframe, Variation
from qrbp_gym.plant.parts.rotor import BladeLoads
from qrbp_gym.plant.parts.wing import WingModel
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Vehicle


@dataclass(frozen=True)
class Flow:
    """In body axes. `edgewise` has a column for each rotor, and `blades` and `induced` an entry."""

    body: Airframe
    wings: WingModel | None
    air_velocity: Expr
    rates: Expr
    edgewise: Expr
    blades: BladeLoads
    induced: Expr
    variation: Variation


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
        forces = [damping[index] * flow.edgewise[:, index] for index in range(4)]
        return sum(forces), sum(ca.cross(flow.body.hub(index), force) for index, force in enumerate(forces))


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


TERMS: tuple[type[ForceTerm], ...] = (Fuselage, RotorsInPlane, HubMoments, WingStrips)
