"""Gathering metrics and logs while a batch flies. Only the logged members' histories are kept."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.engine.simulator import Simulator
from qrbp_gym.envs.engine.telemetry import Telemetry
from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.scoring.failures.black_box import BlackBox
from qrbp_gym.scoring.failures.causes import Failure, failures_of
from qrbp_gym.scoring.failures.shared import DELAYS, drawn_conditions
from qrbp_gym.scoring.failures.symptoms import SATURATION_BAND
from qrbp_gym.scoring.flight_log import FlightLog

# NumPy's cost for each call is shared over this many.
_ROWS_AT_ONCE = 4096
_LOGGED = ({part.name for part in fields(Telemetry)} & {part.name for part in fields(FlightLog)} - {"outcome"}) | {
    "step",
    "body_aerodynamic_force",
}


class Recorder:
    def __init__(self, simulator: Simulator, logged: int) -> None:
        start, count = simulator.telemetry(), simulator.machine.count
        self._simulator, self._context, self._logged = simulator, simulator.task.context, min(logged, count)
        self._references = start.reference_index
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._history: list[dict[str, Array]] = []
        self._samples = np.zeros(count, dtype=int)
        self._outcome = np.full(count, FLYING)
        self._largest, self._total = np.zeros((2, count)), np.zeros((2, count))
        self._distance = np.full(count, np.inf)
        self._saturated, self._return, self._peak_rate = np.zeros((3, count))
        self._energies, self._peak_power = np.zeros_like(start.energies), np.zeros_like(start.energies)
        self._black_box = BlackBox(simulator.reader, simulator.reader.rows(simulator.machine), self._context.plant.dt)
        self.drawn = drawn_conditions(simulator)
        self.add(np.zeros(count), np.ones(count, dtype=bool))

    def add(self, reward: Array, live: Array) -> None:
        """After a step. `live` marks the members whose episode had not ended before it."""
        self._waiting.append((self._simulator.reader.rows(self._simulator.machine).T, reward, live))
        if len(self._waiting) * len(live) >= _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        """Takes in the waiting steps. Call it before reading any result."""
        if not self._waiting:
            return
        columns, reward, live = map(np.array, zip(*self._waiting, strict=True))
        rows = columns.transpose(0, 2, 1)
        now, plant, self._waiting = self._simulator.reader.split(rows), self._context.plant, []
        self._black_box.add(rows, now.outcome)
        errors = now.reference_position - now.position, now.reference_velocity - now.velocity
        squared = np.array([np.sum(each * each, axis=-1) for each in errors]) * live
        self._largest = np.maximum(self._largest, squared.max(axis=1))
        self._total += squared.sum(axis=1)
        self._distance = np.minimum(self._distance, np.where(live, now.obstacle_distance, np.inf).min(axis=0))
        flown = live & (now.step > 0)
        off_centre = np.abs(now.command / plant.vehicle.motor.max_speed - 0.5).max(axis=-1)
        self._saturated += plant.dt * np.sum(flown & (off_centre > 0.5 - SATURATION_BAND), axis=0)
        spent = flown[..., None] * now.energies
        self._energies += spent.sum(axis=0)
        self._peak_power = np.maximum(self._peak_power, spent.max(axis=0) / plant.dt)
        rates = np.sum(now.body_rates**2, axis=-1) * live
        self._peak_rate = np.maximum(self._peak_rate, rates.max(axis=0))
        # The first outcome stays, so each step begins with that of the one before.
        self._return += np.sum(reward, axis=0, where=live & (np.vstack([self._outcome, now.outcome[:-1]]) == FLYING))
        self._outcome = now.outcome[-1]
        self._samples += live.sum(axis=0)
        if self._logged:
            series = {name: getattr(now, name) for name in _LOGGED} | {"reward": reward}
            self._history.append({name: each[:, : self._logged].copy() for name, each in series.items()})

    def outcomes(self) -> list[str]:
        return [OUTCOMES[code] for code in self._outcome]

    def failures(self, seed: int) -> list[Failure]:
        none = np.zeros(len(self._outcome))
        delays = np.sum([self.drawn.get(name, none) for name in DELAYS.values()], axis=0)
        return failures_of(self._black_box.read(), self._context, seed, delays)

    def metrics(self) -> dict[str, Array]:
        largest, rms = np.sqrt(self._largest), np.sqrt(self._total / self._samples)
        unknown = np.nan if self._context.model.drive is None else 0
        return {
            "max_position_error": largest[0],
            "rms_position_error": rms[0],
            "max_velocity_error": largest[1],
            "rms_velocity_error": rms[1],
            "min_clearance": self._distance - self._context.plant.vehicle.collision_radius,
            "saturated_time": self._saturated,
            "energy": self._energies[:, 0],
            "electrical_energy": self._energies[:, -1] + unknown,
            "peak_electrical_power": self._peak_power[:, -1] + unknown,
            "peak_body_rate": np.sqrt(self._peak_rate),
            "episode_return": self._return,
        }

    def logs(self, policy: str, seed: int, members: Sequence[int]) -> list[FlightLog]:
        """Of members that were logged."""
        if not members:
            return []
        outcomes = self.outcomes()
        stacked = {name: np.concatenate([part[name] for part in self._history]) for name in self._history[0]}
        logs = []
        for member in members:
            plan = self._context.plans[self._references[member]]
            series = {name: table[: self._samples[member], member].copy() for name, table in stacked.items()}
            step, in_body = series.pop("step"), series.pop("body_aerodynamic_force")
            force = over_rows(lambda attitude, force: rotations.matrix(attitude) @ force, series["attitude"], in_body)
            series |= {"time": plan.time[step], "aerodynamic_force": force, "feedforward": plan.aerodynamic_force[step]}
            charge = series.pop("charge")
            series |= {"charge": charge[:, 0]} if charge.size else {}
            logs.append(FlightLog(policy, plan.mission.name, outcomes[member], seed + member, **series))
        return logs
