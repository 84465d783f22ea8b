"""Where the flown vehicle falls short of the nominal one: its sensors, its motors and its parameters."""

import itertools
import math
from types import SimpleNamespace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.envs.chance import Chance, Stream
from qrbp_gym.envs.conditions import MAX_DELAY, ObliqueRanges
from qrbp_gym.envs.settings import Settings, given_or
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import RIGID_BODY_SIZE, Variation
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Vehicle

NEVER = 1e9
_MEASURED = ("position", "velocity", "attitude", "body_rates", "specific_force")
_EDGES = [0, 3, 6, 10, 13, 16]
# Commands are kept in groups that end at these ages. A group that the delay does not reach costs nothing.
_AGES = (0, 1, 4, 20)
_FACTORS = {"mass": 1, "inertia": 3, "lift": 1, "drag": 1, "thrust": 1, "torque": 1}
_ROTOR_TERMS = ("motor", *ObliqueRanges.model_fields)


class Sensors:
    def __init__(self, program: Program, chance: Chance, settings: Settings) -> None:
        self._program, self._chance, self._varied = program, chance, settings.varied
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
        return ca.kron(deviations, ca.DM.ones(3)) * self._chance.normal(stream, 3 * len(_MEASURED))


class Motors:
    """The way from a commanded rotor speed to the one that the motor chases: late, and perhaps weak or failed."""

    def __init__(self, program: Program, chance: Chance, settings: Settings, dt: float, duration: Expr) -> None:
        """A failure with no `time` is drawn within `duration`."""
        self._program, self._chance, self._settings, self._duration = program, chance, settings, duration
        self.applied = program.state("applied", 4)
        if not settings.varied:
            return
        self._health, self._delay = settings.parameter("rotor_health", 4), settings.parameter("action_delay")
        self._age, oldest = self._delay / program.constant(dt), math.ceil(MAX_DELAY / dt - 1e-9)
        self._groups = list(itertools.pairwise([*(age for age in _AGES if age < oldest), oldest]))
        self._failure_time, self._failure_health = program.state("failure_time", 4), program.state("failure_health", 4)
        self._line = ca.vertsplit(program.state("delayed", 4 * oldest), 4)

    def begin(self, given: SimpleNamespace, command: Expr) -> None:
        program, (probability, health) = self._program, ca.vertsplit(given.failure)
        self._settings.draw(rotor_health=given.rotor_health, action_delay=given.action_delay)
        drawn = self._chance.uniform(Stream.FAILURE, 3)
        fails = (drawn[0] < probability) * (
            given_or(given.failure_rotor, ca.floor(1 + 4 * drawn[1])) == ca.DM([1, 2, 3, 4])
        )
        time = ca.if_else(fails, given_or(given.failure_time, drawn[2] * self._duration), NEVER)
        program.assign((self._failure_time, time), (self._failure_health, health))
        program.assign((self.applied, command * ca.sqrt(self._health)))
        for newest, oldest in self._groups:
            with program.when(self._age > newest):
                program.assign(*((slot, command) for slot in self._line[newest:oldest]))

    def advance(self, command: Expr, time: Expr) -> None:
        """`time` is the step's middle. A delay that is no whole number of steps blends the commands either side."""
        program = self._program
        if not self._settings.varied:
            program.assign((self.applied, command))
            return
        age, history = program.let(self._age), [command, *self._line]
        program.assign((self.applied, ca.fmax(1 - age, 0) * command))
        for newest, oldest in reversed(self._groups):
            with program.when(age > newest):
                blend = sum(
                    ca.fmax(1 - ca.fabs(age - each), 0) * history[each] for each in range(newest + 1, oldest + 1)
                )
                shifted = zip(self._line[newest:oldest], history[newest:], strict=False)
                program.assign((self.applied, self.applied + blend), *shifted)
        with program.when(ca.logic_or(ca.mmin(self._health) < 1, ca.mmin(self._failure_time) < time)):
            health = ca.fmin(self._health, ca.if_else(self._failure_time < time, self._failure_health, 1))
            program.assign((self.applied, self.applied * ca.sqrt(health)))


class Build:
    """How the flown vehicle differs from the nominal one, drawn for each episode."""

    def __init__(self, chance: Chance, settings: Settings, vehicle: Vehicle) -> None:
        self._chance, self._settings = chance, settings
        self._has_terms = vehicle.motor.kv or any(getattr(vehicle.propeller, key) is not None for key in OBLIQUE_KEYS)
        sizes = _FACTORS | dict.fromkeys(_ROTOR_TERMS if self._has_terms else (), 1) if settings.varied else {}
        self.variation = Variation(**{name: settings.parameter(name, size) for name, size in sizes.items()})

    def begin(self, given: SimpleNamespace) -> None:
        factors = self._between(Stream.VEHICLE, 1 - given.spreads, 1 + given.spreads)
        parts = ca.vertsplit(factors, [0, *itertools.accumulate(_FACTORS.values())])
        self._settings.draw(**dict(zip(_FACTORS, parts, strict=True)))
        if self._has_terms:
            terms = self._between(Stream.ROTORS, *ca.vertsplit(given.rotor_ranges, len(_ROTOR_TERMS)))
            self._settings.draw(**dict(zip(_ROTOR_TERMS, ca.vertsplit(terms), strict=True)))

    def _between(self, stream: Stream, low: Expr, high: Expr) -> Expr:
        return low + (high - low) * self._chance.uniform(stream, low.numel())
