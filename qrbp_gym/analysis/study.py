"""The whole analysis of a vehicle on its missions."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qrbp_gym import registry
from qrbp_gym.aliases import PathLike, Progress, no_progress
from qrbp_gym.analysis.bounds import Bounds, stability_bounds
from qrbp_gym.analysis.convergence import Recovery, fly_recoveries
from qrbp_gym.analysis.gain_limits import GainLimits, find_gain_limits
from qrbp_gym.analysis.subject import find_subject
from qrbp_gym.analysis.uncertainty import Uncertainty, fit_uncertainty
from qrbp_gym.envs.task.keywords import Scenario, find_scenario
from qrbp_gym.errors import InputError, check_count
from qrbp_gym.planning.mission import Gains, Mission
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.catalogue import DEFAULT_PLANT
from qrbp_gym.registry import DEFAULT_VEHICLE
from qrbp_gym.vehicle.description import Vehicle

_MOST_FLIGHTS = 200


@dataclass(frozen=True, eq=False)
class MissionStability:
    """One mission at its gains: the bounds from the fitted α, the starts outside Ω_c, and the gains' upper limit."""

    plan: Plan = field(repr=False)
    bounds: Bounds
    recoveries: tuple[Recovery, ...]
    gain_limits: GainLimits


@dataclass(frozen=True, eq=False)
class Stability:
    """What `analyse_stability` found: one `uncertainty` for the vehicle, and an entry of `missions` for each."""

    vehicle: Vehicle = field(repr=False)
    plant: str
    uncertainty: Uncertainty
    missions: tuple[MissionStability, ...]

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        missions = [
            {
                "scenario": each.plan.mission.name,
                **each.bounds.summary(),
                "recoveries": [recovery.summary() for recovery in each.recoveries],
                "gain_limits": each.gain_limits.summary(),
            }
            for each in self.missions
        ]
        fit = self.uncertainty.summary()
        return {"vehicle": self.vehicle.name, "plant": self.plant, "uncertainty": fit, "missions": missions}


def check_settings(flights: int, seed: int, **gains: float | None) -> None:
    """So that they are refused before any planning."""
    check_count("flights", flights, _MOST_FLIGHTS)
    check_count("seed", seed, least=0)
    Gains().replace(**{name: value for name, value in gains.items() if value is not None})


def analyse_stability(
    scenarios: Scenario | Iterable[Scenario] = registry.PAPER_SCENARIOS,
    *,
    vehicle: Vehicle | PathLike = DEFAULT_VEHICLE,
    plant: str = DEFAULT_PLANT,
    force_model: str = "matched",
    omega_n: float | None = None,
    zeta: float | None = None,
    flights: int = 24,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Stability:
    """Fit the uncertainty bound, start outside Ω_c, and map the stable gains, for the `feedforward` cascade.

    Each scenario is a name, a file, a `Mission` or a `Plan`, of at most 120 s. `omega_n` and `zeta` replace
    the missions' own gains. For the fit each mission, and each of its variants at other speeds, is flown
    `flights` times, at gains and from starts drawn with `seed`.

    Examples:
        >>> found = qrbp_gym.analysis.analyse_stability("hover", omega_n=2, flights=8)  # doctest: +SKIP
        >>> found.missions[0].gain_limits.frozen_limit  # doctest: +SKIP
    """
    check_settings(flights, seed, omega_n=omega_n, zeta=zeta)
    listed = [scenarios] if isinstance(scenarios, str | os.PathLike | Mission | Plan | Mapping) else scenarios
    found = [find_scenario(each) for each in listed]
    if not found:
        raise InputError("scenarios: give at least one")
    subjects = [find_subject(each, vehicle, plant, force_model, progress, omega_n=omega_n, zeta=zeta) for each in found]
    fit = fit_uncertainty(subjects, flights, seed, progress)
    missions = []
    for index, subject in enumerate(subjects):
        bounds = stability_bounds(
            alpha0=fit.alpha0, alpha1=fit.alpha1, mass=subject.vehicle.mass, **dict(subject.gains)
        )
        progress("Starting outside Ω_c", index, len(subjects))
        recoveries = fly_recoveries(subject, bounds)
        missions.append(MissionStability(subject.plan, bounds, recoveries, find_gain_limits(subject, progress)))
    return Stability(subjects[0].vehicle, plant, fit, tuple(missions))
