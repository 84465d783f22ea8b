"""A Gymnasium simulator of a quadrotor biplane tailsitter. Importing it registers the `QRBP/` ids.

The names in `__all__` are the public interface, with those of `qrbp_gym.analysis`, `qrbp_gym.sb3` and
`qrbp_gym.torch`. Every other module is private and may change.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import gymnasium as _gymnasium

from qrbp_gym import checkout as _checkout
from qrbp_gym import registry as _registry

if _TYPE_CHECKING:  # for editors; these load on first use, as `_EXPORTS` says
    from qrbp_gym.controllers.cascade.departures import Departures as Departures
    from qrbp_gym.disturbances.conditions import Conditions as Conditions
    from qrbp_gym.envs.policies import make_policy as make_policy
    from qrbp_gym.envs.task.outcomes import OUTCOMES as OUTCOMES
    from qrbp_gym.errors import InputError as InputError
    from qrbp_gym.errors import PlanningError as PlanningError
    from qrbp_gym.fitting.airfoil import fit_airfoil as fit_airfoil
    from qrbp_gym.fitting.flight.fit import fit_flight as fit_flight
    from qrbp_gym.fitting.propeller.fit import fit_propeller as fit_propeller
    from qrbp_gym.onboard.observation import OBSERVATION_SLICES as OBSERVATION_SLICES
    from qrbp_gym.planning.energy import energy_budget as energy_budget
    from qrbp_gym.planning.mission import Mission as Mission
    from qrbp_gym.planning.plan import Plan as Plan
    from qrbp_gym.planning.reference import plan_reference as plan_reference
    from qrbp_gym.planning.replanning import replan as replan
    from qrbp_gym.plant.public import Plant as Plant
    from qrbp_gym.scenarios.catalogue import load_mission as load_mission
    from qrbp_gym.scenarios.catalogue import register_scenario as register_scenario
    from qrbp_gym.scenarios.store import plan_mission as plan_mission
    from qrbp_gym.scoring.evaluation import evaluate as evaluate
    from qrbp_gym.scoring.failures.causes import Failure as Failure
    from qrbp_gym.scoring.flight_log import FlightLog as FlightLog
    from qrbp_gym.scoring.score import Score as Score
    from qrbp_gym.scoring.sweep import SweepResult as SweepResult
    from qrbp_gym.scoring.sweep import sweep as sweep
    from qrbp_gym.vehicle.catalogue import load_vehicle as load_vehicle
    from qrbp_gym.vehicle.catalogue import register_vehicle as register_vehicle
    from qrbp_gym.vehicle.description import Vehicle as Vehicle

__version__ = "1.2.0"

_checkout.find_top_folders()

# Loaded on first use, so that importing the package costs no more than importing Gymnasium.
_EXPORTS = {
    "Conditions": "qrbp_gym.disturbances.conditions",
    "Departures": "qrbp_gym.controllers.cascade.departures",
    "Failure": "qrbp_gym.scoring.failures.causes",
    "FlightLog": "qrbp_gym.scoring.flight_log",
    "InputError": "qrbp_gym.errors",
    "Mission": "qrbp_gym.planning.mission",
    "OBSERVATION_SLICES": "qrbp_gym.onboard.observation",
    "OUTCOMES": "qrbp_gym.envs.task.outcomes",
    "Plan": "qrbp_gym.planning.plan",
    "PlanningError": "qrbp_gym.errors",
    "Plant": "qrbp_gym.plant.public",
    "Score": "qrbp_gym.scoring.score",
    "SweepResult": "qrbp_gym.scoring.sweep",
    "Vehicle": "qrbp_gym.vehicle.description",
    "energy_budget": "qrbp_gym.planning.energy",
    "evaluate": "qrbp_gym.scoring.evaluation",
    "fit_airfoil": "qrbp_gym.fitting.airfoil",
    "fit_flight": "qrbp_gym.fitting.flight.fit",
    "fit_propeller": "qrbp_gym.fitting.propeller.fit",
    "load_mission": "qrbp_gym.scenarios.catalogue",
    "load_vehicle": "qrbp_gym.vehicle.catalogue",
    "make_policy": "qrbp_gym.envs.policies",
    "plan_mission": "qrbp_gym.scenarios.store",
    "plan_reference": "qrbp_gym.planning.reference",
    "register_scenario": "qrbp_gym.scenarios.catalogue",
    "register_vehicle": "qrbp_gym.vehicle.catalogue",
    "replan": "qrbp_gym.planning.replanning",
    "sweep": "qrbp_gym.scoring.sweep",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> _Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _registry.resolve(f"{_EXPORTS[name]}:{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})


for _id, _keywords in _registry.ENVIRONMENTS.items():
    # The environment checks its own input and call order, at a fraction of the wrappers' cost.
    _gymnasium.register(
        _id,
        entry_point="qrbp_gym.envs.single:QrbpEnv",
        vector_entry_point="qrbp_gym.envs.vector:QrbpVectorEnv",
        kwargs=_keywords,
        order_enforce=False,
        disable_env_checker=True,
    )
