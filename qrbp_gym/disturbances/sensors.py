"""The sensors' noise and bias."""

from types import SimpleNamespace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.settings import Settings
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import RIGID_BODY_SIZE
from qrbp_gym.plant.symbolic import clip

_MEASURED = ("position", "velocity", "attitude", "body_rates", "specific_force")
_EDGES = [0, 3, 6, 10, 13, 16]


class Sensors:
    def __init__(self, program: Program, rng: CounterRng, settings: Settings) -> None:
        self._program, self._rng, self._varied = program, rng, settings.varied
        if self._varied:
            self._imperfect, self._noise = program.state("imperfect"), program.state("noise", len(_MEASURED))
            self._bias = program.state("sensor_bias", 3 * len(_MEASURED))

    def begin(self, given: SimpleNamespace) -> None:
        program = self._program
        program.assign((self._imperfect, ca.sum1(given.noise + given.bias) > 0), (self._noise, given.noise))
        program.assign((self._bias, 0))
        with program.when(ca.sum1(given.bias) > 0):
            program.assign((self._bias, self._drawn(Stream.BIAS, given.bias)))

    def measure(self, state: Expr, specific_force: Expr) -> dict[str, Expr]:
        measured = ca.vertcat(state[:RIGID_BODY_SIZE], specific_force)
        if self._varied:
            measured = self._program.let(measured)
            with self._program.when(self._imperfect):
                truth = ca.vertsplit(measured, _EDGES)
                errors = ca.vertsplit(self._bias + self._drawn(Stream.NOISE, self._noise), 3)
                parts = [
                    rotations.product(true, rotations.small_turn(error)) if name == "attitude" else true + error
                    for name, true, error in zip(_MEASURED, truth, errors, strict=True)
                ]
                self._program.assign((measured, ca.vertcat(*parts)))
        found = dict(zip(_MEASURED, ca.vertsplit(measured, _EDGES), strict=True))
        return found | {"specific_force": clip(found["specific_force"], -LARGEST_VALUE, LARGEST_VALUE)}

    def _drawn(self, stream: Stream, deviations: Expr) -> Expr:
        return ca.kron(deviations, ca.DM.ones(3)) * self._rng.normal(stream, 3 * len(_MEASURED))
