"""Domain randomisation of the vehicle's parameters."""

import itertools
from types import SimpleNamespace

import casadi as ca

from qrbp_gym.disturbances.conditions import ObliqueRanges
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.settings import Settings
from qrbp_gym.plant.airframe import Variation
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Vehicle

_FACTORS = {"mass": 1, "inertia": 3, "lift": 1, "drag": 1, "thrust": 1, "torque": 1}
_ROTOR_TERMS = ("motor", *ObliqueRanges.model_fields)


class DomainRandomiser:
    """How the flown vehicle differs from the nominal one, drawn for each episode."""

    def __init__(self, rng: CounterRng, settings: Settings, vehicle: Vehicle) -> None:
        self._rng, self._settings = rng, settings
        self._has_terms = vehicle.motor.kv or any(getattr(vehicle.propeller, key) is not None for key in OBLIQUE_KEYS)
        sizes = _FACTORS | dict.fromkeys(_ROTOR_TERMS if self._has_terms else (), 1) if settings.varied else {}
        self.variation = Variation(**{name: settings.parameter(name, size) for name, size in sizes.items()})

    def begin(self, given: SimpleNamespace) -> None:
        factors = self._rng.between(Stream.VEHICLE, 1 - given.spreads, 1 + given.spreads)
        parts = ca.vertsplit(factors, [0, *itertools.accumulate(_FACTORS.values())])
        self._settings.draw(**dict(zip(_FACTORS, parts, strict=True)))
        if self._has_terms:
            terms = self._rng.between(Stream.ROTORS, *ca.vertsplit(given.rotor_ranges, len(_ROTOR_TERMS)))
            self._settings.draw(**dict(zip(_ROTOR_TERMS, ca.vertsplit(terms), strict=True)))
