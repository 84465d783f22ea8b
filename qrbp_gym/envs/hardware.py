"""Where the flown vehicle falls short of the nominal one: its sensors, its motors and its parameters."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.envs.chance import Chance, Stream
from qrbp_gym.envs.conditions import Conditions, ObliqueRanges, SensorErrors
from qrbp_gym.kernels.program import Program
from qrbp_gym.onboard.observation import LARGEST_VALUE
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, NOMINAL, POSITION, VELOCITY, Variation
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import OBLIQUE_KEYS, Vehicle


class Sensors:
    def __init__(self, program: Program, chance: Chance, conditions: Conditions) -> None:
        self._program, self._chance = program, chance
        self._noise, self._bias_size = _deviations(conditions.noise), _deviations(conditions.bias)
        self._bias = program.state("sensor_bias", 15) if any(self._bias_size) else ca.SX.zeros(15)

    def begin(self) -> None:
        if any(self._bias_size):
            self._program.assign((self._bias, self._drawn(Stream.BIAS, self._bias_size)))

    def measure(self, state: Expr, specific_force: Expr) -> dict[str, Expr]:
        errors = self._bias + (self._drawn(Stream.NOISE, self._noise) if any(self._noise) else 0)
        position, velocity, attitude, body_rates, force = ca.vertsplit(errors, 3)
        return {
            "position": state[POSITION] + position,
            "velocity": state[VELOCITY] + velocity,
            "attitude": rotations.product(state[ATTITUDE], rotations.small_turn(attitude)),
            "body_rates": state[BODY_RATES] + body_rates,
            "specific_force": clip(specific_force + force, -LARGEST_VALUE, LARGEST_VALUE),
        }

    def _drawn(self, stream: Stream, deviations: list[float]) -> Expr:
        return self._program.constant(deviations) * self._chance.normal(stream, len(deviations))


def _deviations(errors: SensorErrors) -> list[float]:
    return [deviation for _, deviation in errors for _ in range(3)]


class Motors:
    """The way from a commanded rotor speed to the one that the motor chases: late, and perhaps weak."""

    def __init__(self, program: Program, conditions: Conditions, dt: float) -> None:
        self._program = program
        delay = round(conditions.action_delay / dt, 9)
        self._line = [program.state(f"delayed_{age}", 4) for age in range(math.ceil(delay))]
        self._newer_share = program.constant(math.ceil(delay) - delay)
        self._speed_share = program.constant(np.sqrt(conditions.rotor_health))
        self.applied = program.state("applied", 4)

    def begin(self, command: Expr) -> None:
        self._program.assign((self.applied, command * self._speed_share), *((slot, command) for slot in self._line))

    def advance(self, command: Expr) -> None:
        """A delay that is no whole number of steps blends the two commands either side of it."""
        history = [command, *self._line]
        arriving = history[-1] + self._newer_share * (history[-2] - history[-1]) if self._line else command
        self._program.assign((self.applied, arriving * self._speed_share), *zip(self._line, history, strict=False))


class Build:
    """How the flown vehicle differs from the nominal one, drawn for each episode."""

    def __init__(self, program: Program, chance: Chance, conditions: Conditions, vehicle: Vehicle) -> None:
        self._program, self._chance = program, chance
        wing, rotor = conditions.wing_spread, conditions.rotor_spread
        spreads = [conditions.mass_spread, *[conditions.inertia_spread] * 3, wing, wing, rotor, rotor]
        self._draws: list[tuple[Expr, Stream, Array]] = []
        self.variation = NOMINAL
        if any(spreads):
            factors = self._drawn("variation", Stream.VEHICLE, [(1 - spread, 1 + spread) for spread in spreads])
            self.variation = Variation(factors[0], factors[1:4], *ca.vertsplit(factors[4:]))
        ranges = {"motor": (1 - conditions.motor_derating, 1.0), **dict(conditions.oblique)}
        has_terms = vehicle.motor.kv or any(getattr(vehicle.propeller, key) is not None for key in OBLIQUE_KEYS)
        if has_terms and (conditions.motor_derating or conditions.oblique != ObliqueRanges()):
            drawn = self._drawn("rotor_variation", Stream.ROTORS, list(ranges.values()))
            self.variation = replace(self.variation, **dict(zip(ranges, ca.vertsplit(drawn), strict=True)))

    def _drawn(self, name: str, stream: Stream, ranges: list[tuple[float, float]]) -> Expr:
        self._draws.append((self._program.state(name, len(ranges)), stream, np.array(ranges).T))
        return self._draws[-1][0]

    def begin(self) -> None:
        for field, stream, ends in self._draws:
            low, high = self._program.constant(tuple(ends))
            self._program.assign((field, low + (high - low) * self._chance.uniform(stream, field.numel())))
