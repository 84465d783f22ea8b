"""The commands' latency, and rotors that are weak or fail."""

from types import SimpleNamespace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.disturbances.conditions import MAX_DELAY
from qrbp_gym.disturbances.delay import DelayLine
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.settings import Settings, given_or
from qrbp_gym.kernels.language.program import Program

NEVER = 1e9


class Actuators:
    """The way from a commanded rotor speed to the one that the motor chases: late, and perhaps weak or failed."""

    def __init__(self, program: Program, rng: CounterRng, settings: Settings, dt: float, duration: Expr) -> None:
        """A failure with no `time` is drawn within `duration`."""
        self._program, self._rng, self._settings, self._duration = program, rng, settings, duration
        self.applied = program.state("applied", 4)
        if not settings.varied:
            return
        self._health, self._delay = settings.parameter("rotor_health", 4), settings.parameter("action_delay")
        self._age = self._delay / program.constant(dt)
        self._failure_time, self._failure_health = program.state("failure_time", 4), program.state("failure_health", 4)
        self._line = DelayLine(program, "delayed", 4, MAX_DELAY / dt, (0, 1, 4, 20))

    def begin(self, given: SimpleNamespace, command: Expr) -> None:
        program, (probability, health) = self._program, ca.vertsplit(given.failure)
        delay = self._rng.between(Stream.ACTION_DELAY, *ca.vertsplit(given.action_delay))
        self._settings.draw(rotor_health=given.rotor_health, action_delay=delay)
        drawn = self._rng.uniform(Stream.FAILURE, 3)
        fails = (drawn[0] < probability) * (
            given_or(given.failure_rotor, ca.floor(1 + 4 * drawn[1])) == ca.DM([1, 2, 3, 4])
        )
        time = ca.if_else(fails, given_or(given.failure_time, drawn[2] * self._duration), NEVER)
        program.assign((self._failure_time, time), (self._failure_health, health))
        program.assign((self.applied, command * ca.sqrt(self._health)))
        self._line.fill(command, self._age)

    def advance(self, command: Expr, time: Expr) -> None:
        """`time` is the step's middle."""
        program = self._program
        if not self._settings.varied:
            program.assign((self.applied, command))
            return
        age = program.let(self._age)
        program.assign((self.applied, ca.fmax(1 - age, 0) * command))
        self._line.advance(command, age, self.applied)
        with program.when(ca.logic_or(ca.mmin(self._health) < 1, ca.mmin(self._failure_time) < time)):
            health = ca.fmin(self._health, ca.if_else(self._failure_time < time, self._failure_health, 1))
            program.assign((self.applied, self.applied * ca.sqrt(health)))
