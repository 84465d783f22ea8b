"""The `learned` policy: a small network in the `thrust-rates` action mode, compiled like any other law."""

from dataclasses import dataclass
from pathlib import Path

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.controllers.action_modes import ThrustRates
from qrbp_gym.controllers.learned.features import FEATURES
from qrbp_gym.controllers.learned.network import Network
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import Observation
from qrbp_gym.vehicle.identity import built_in_name

SHIPPED_WEIGHTS, FIRST_WEIGHTS = (Path(__file__).with_name(name) for name in ("weights-v1.npz", "weights.npz"))


@dataclass(frozen=True, eq=False)
class Learned:
    context: PolicyContext
    network: Network
    table: Array

    def __call__(self, program: Program, obs: Observation, fresh: Expr) -> Expr:
        row = program.lookup("plan", self.table, self.context.row(program, obs))
        seen = self.context.through_the_air(program, obs)
        action = self.network.action(program, FEATURES[self.network.version].of(program, self.context, seen, row))
        return ThrustRates(program, self.context).rotor_speeds(program.let(action), obs)


def learned(context: PolicyContext, *, weights: PathLike | Network | None = None) -> Learned:
    """A vehicle that the first release could describe keeps that release's weights."""
    if weights is None:
        weights = FIRST_WEIGHTS if built_in_name(context.plant.vehicle) in ("crc-20", "mini-2") else SHIPPED_WEIGHTS
    network = weights if isinstance(weights, Network) else Network.load(weights)
    return Learned(context, network, FEATURES[network.version].table(context))
