"""The `learned` policy: a small network in the `thrust-rates` action mode, compiled like any other law."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.controllers.action_modes import ThrustRates
from qrbp_gym.controllers.learned.features import FEATURES
from qrbp_gym.controllers.learned.network import Network, TrainedFor
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.plant.model import MAX_PHYSICS_STEP
from qrbp_gym.plant.public import Plant
from qrbp_gym.vehicle.catalogue import load_vehicle
from qrbp_gym.vehicle.identity import BUILT_IN, built_in_name, digest, released_version

WEIGHTS = tuple(Path(__file__).with_name(name) for name in ("weights.npz", "weights-v1.npz", "weights-v2.npz"))
"""The shipped ones, by the version of the ids."""
# For which each format's weights were trained unless the user chose another.
_DEFAULT_VEHICLES = {1: "crc-20", 2: "crc-20-v1"}


@dataclass(frozen=True, eq=False)
class Learned:
    context: PolicyContext
    network: Network
    table: Array

    def __call__(self, program: Program, obs: Observation, fresh: Expr) -> Expr:
        context = self.context
        row = program.lookup("plan", self.table, context.row(program, obs))
        features = FEATURES[self.network.version].of(program, context, context.through_the_air(program, obs), row)
        action = self.network.remembering(program, features, context.plant.dt, fresh)
        return ThrustRates(program, context).rotor_speeds(program.let(action), obs)


def learned(context: PolicyContext, *, weights: PathLike | Network | None = None) -> Learned:
    """The vehicles of the older ids keep the weights with which they were released."""
    if weights is None:
        version = released_version(context.plant.vehicle)
        weights = Network.load(WEIGHTS[-1 if version is None else version])
        if weights.trained_for is None:
            weights = replace(weights, trained_for=TrainedFor.of(Plant(load_vehicle(vehicle_of(weights) or ""))))
    network = weights if isinstance(weights, Network) else Network.load(weights)
    if mismatch := _mismatch(network, context.plant):
        warnings.warn(f"learned: these weights were trained {mismatch}", stacklevel=4)
    return Learned(context, network, FEATURES[network.version].table(context))


def vehicle_of(network: Network) -> str | None:
    """The built-in vehicle that it was made for."""
    if network.trained_for is None:
        return _DEFAULT_VEHICLES.get(network.version)
    return next((name for name in BUILT_IN if digest(load_vehicle(name)) == network.trained_for.digest), None)


def _mismatch(network: Network, plant: Plant) -> str | None:
    trained, vehicle = network.trained_for, plant.vehicle
    retrain = "and may fly it poorly. Retrain with `qrbp train --vehicle`"
    if (dt := MAX_PHYSICS_STEP if trained is None else trained.dt) != plant.dt:
        return f"at dt = {dt:g} s, and may fly poorly at {plant.dt:g} s. Retrain with `qrbp train --dt`"
    if trained is None:
        is_newer = network.version in _DEFAULT_VEHICLES and built_in_name(vehicle) and released_version(vehicle) is None
        return f"before {vehicle.name} existed, {retrain}" if is_newer else None
    if trained.digest != digest(vehicle):
        flown = "this version of it" if trained.vehicle == vehicle.name else vehicle.name
        return f"for {trained.vehicle}, not for {flown}, {retrain}"
    if trained.plant != plant.name:
        return f"on the {trained.plant} plant, and may fly the {plant.name} one poorly"
    return None
