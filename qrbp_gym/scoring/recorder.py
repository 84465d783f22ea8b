"""Gathering metrics and logs while a batch flies. Only the logged members' histories are kept."""

from dataclasses import fields

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.outcomes import FLYING, OUTCOMES
from qrbp_gym.envs.telemetry import Telemetry
from qrbp_gym.onboard.briefing import Briefing
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.scoring.flight_log import FlightLog

_SATURATION_BAND = 1e-3
_LOGGED = ({part.name for part in fields(Telemetry)} & {part.name for part in fields(FlightLog)} - {"outcome"}) | {
    "step",
    "body_aerodynamic_force",
}


class Recorder:
    def __init__(self, briefing: Briefing, start: Telemetry, logged: int) -> None:
        count = len(start.step)
        self._briefing, self._logged = briefing, min(logged, count)
        self._history: list[dict[str, Array]] = []
        self._samples = np.zeros(count, dtype=int)
        self._outcome = np.full(count, FLYING)
        self._largest, self._total = np.zeros((2, count)), np.zeros((2, count))
        self._distance = np.full(count, np.inf)
        self._saturated, self._return, self._peak_rate = np.zeros((3, count))
        self._energies, self._peak_power = np.zeros((2, *start.energies.shape))
        self.add(start, np.zeros(count), np.ones(count, dtype=bool))

    def add(self, now: Telemetry, reward: Array, live: Array) -> None:
        """`live` marks the members whose episode had not ended before this step."""
        plant, mission = self._briefing.plant, self._briefing.plan.mission
        errors = np.stack([now.reference_position - now.position, now.reference_velocity - now.velocity])
        squared = np.einsum("kij,kij->ki", errors, errors) * live
        self._largest = np.maximum(self._largest, squared)
        self._total += squared
        if mission.obstacles:
            np.minimum(self._distance, now.obstacle_distance, out=self._distance, where=live)
        elapsed = plant.dt * (live & (now.step > 0))
        off_centre = np.abs(now.command / plant.vehicle.motor.max_speed - 0.5).max(axis=1)
        self._saturated += elapsed * (off_centre > 0.5 - _SATURATION_BAND)
        spent = (elapsed > 0)[:, None] * now.energies
        self._energies += spent
        self._peak_power = np.maximum(self._peak_power, spent / plant.dt)
        self._peak_rate = np.maximum(self._peak_rate, np.einsum("ij,ij->i", now.body_rates, now.body_rates) * live)
        undecided = live & (self._outcome == FLYING)
        self._return += reward * undecided
        self._outcome = np.where(undecided, now.outcome, self._outcome)
        self._samples += live
        if self._logged:
            rows = {name: getattr(now, name) for name in _LOGGED} | {"reward": reward}
            self._history.append({name: row[: self._logged].copy() for name, row in rows.items()})

    def outcomes(self) -> list[str]:
        return [OUTCOMES[code] for code in self._outcome]

    def metrics(self) -> dict[str, Array]:
        largest, rms = np.sqrt(self._largest), np.sqrt(self._total / self._samples)
        unknown = np.nan if self._briefing.model.drive is None else 0
        return {
            "max_position_error": largest[0],
            "rms_position_error": rms[0],
            "max_velocity_error": largest[1],
            "rms_velocity_error": rms[1],
            "min_clearance": self._distance - self._briefing.plant.vehicle.collision_radius,
            "saturated_time": self._saturated,
            "energy": self._energies[:, 0],
            "electrical_energy": self._energies[:, -1] + unknown,
            "peak_electrical_power": self._peak_power[:, -1] + unknown,
            "peak_body_rate": np.sqrt(self._peak_rate),
            "episode_return": self._return,
        }

    def logs(self, policy: str, seed: int) -> list[FlightLog]:
        if not self._logged:
            return []
        plan, outcomes = self._briefing.plan, self.outcomes()
        stacked = {name: np.stack([row[name] for row in self._history], axis=1) for name in self._history[0]}
        logs = []
        for member in range(self._logged):
            series = {name: table[member, : self._samples[member]] for name, table in stacked.items()}
            step, in_body = series.pop("step"), series.pop("body_aerodynamic_force")
            force = over_rows(lambda attitude, force: rotations.matrix(attitude) @ force, series["attitude"], in_body)
            series |= {"time": plan.time[step], "aerodynamic_force": force, "feedforward": plan.aerodynamic_force[step]}
            logs.append(FlightLog(policy, plan.mission.name, outcomes[member], seed + member, **series))
        return logs
