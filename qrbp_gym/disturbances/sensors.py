"""The sensors' latency, noise and bias."""

from types import SimpleNamespace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.disturbances.conditions import MAX_SENSOR_DELAY
from qrbp_gym.disturbances.delay import DelayLine
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.settings import Settings
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, RIGID_BODY_SIZE
from qrbp_gym.plant.symbolic import clip

_NOISY = ("position", "velocity", "attitude", "body_rates", "specific_force")
_EDGES = [0, 3, 6, 10, 13, 16, 20]


def signals(state: Expr, specific_force: Expr, rotor_speeds: Expr) -> Expr:
    """The truth of all that is measured."""
    return ca.vertcat(state[:RIGID_BODY_SIZE], specific_force, rotor_speeds)


class Sensors:
    def __init__(self, program: Program, rng: CounterRng, settings: Settings, dt: float) -> None:
        self._program, self._rng, self._settings, self._varied = program, rng, settings, settings.varied
        self._dt = dt
        if self._varied:
            self._imperfect, self._noise = program.state("imperfect"), program.state("noise", len(_NOISY))
            self._delay = settings.parameter("sensor_delay")
            # In steps. It grows by one a step until it is the delay, as nothing older was kept.
            self._age = program.state("sensor_age")

    def allocate(self) -> None:
        """The fields that perfect sensors never touch, which are best declared after all others."""
        if self._varied:
            program = self._program
            self._bias, self._past = program.state("sensor_bias", 3 * len(_NOISY)), program.state("sensed", _EDGES[-1])
            self._line = DelayLine(program, "sensor_line", _EDGES[-1], MAX_SENSOR_DELAY / self._dt, (0, 2, 4, 20))

    def begin(self, given: SimpleNamespace) -> None:
        program = self._program
        self._settings.draw(sensor_delay=self._rng.between(Stream.SENSOR_DELAY, *ca.vertsplit(given.sensor_delay)))
        program.assign((self._imperfect, ca.sum1(given.noise + given.bias) > 0), (self._noise, given.noise))
        self.forget()
        with program.when(self._imperfect):
            program.assign((self._bias, 0))
            with program.when(ca.sum1(given.bias) > 0):
                program.assign((self._bias, self._drawn(Stream.BIAS, given.bias)))

    def forget(self) -> None:
        """After the state was set, when the past would be of another flight."""
        if self._varied:
            self._program.assign((self._age, 0))

    def record(self, truth: Expr) -> None:
        """Before each step, with the `signals` at its start."""
        if not self._varied:
            return
        program = self._program
        program.assign((self._age, ca.fmin(self._age + 1, self._delay / program.constant(self._dt))))
        with program.when(self._age > 0):
            program.assign((self._past, 0))
            self._line.advance(truth, self._age, self._past, after=True)

    def measure(self, truth: Expr) -> dict[str, Expr]:
        """From the `signals` now."""
        program, measured = self._program, truth
        if self._varied:
            measured = program.let(measured)
            with program.when(self._age > 0):
                late = self._past + ca.fmax(1 - self._age, 0) * measured
                late[ATTITUDE] = rotations.normalised(late[ATTITUDE])
                program.assign((measured, late))
            with program.when(self._imperfect):
                errors = ca.vertsplit(self._bias + self._drawn(Stream.NOISE, self._noise), 3)
                parts = [
                    rotations.product(true, rotations.small_turn(error)) if name == "attitude" else true + error
                    for name, true, error in zip(_NOISY, ca.vertsplit(measured, _EDGES), errors, strict=False)
                ]
                program.assign((measured[: _EDGES[-2]], ca.vertcat(*parts)))
        found = dict(zip((*_NOISY, "rotor_speeds"), ca.vertsplit(measured, _EDGES), strict=True))
        return found | {"specific_force": clip(found["specific_force"], -LARGEST_VALUE, LARGEST_VALUE)}

    def _drawn(self, stream: Stream, deviations: Expr) -> Expr:
        return ca.kron(deviations, ca.DM.ones(3)) * self._rng.normal(stream, 3 * len(_NOISY))
