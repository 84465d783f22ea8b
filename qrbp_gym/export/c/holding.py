"""The steady flight that follows a plan. A fastest transition ends in mid-manoeuvre, so its last row cannot be held."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from qrbp_gym.errors import PlanningError
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning.mission import forecast, lands
from qrbp_gym.planning.plan import SERIES, Plan
from qrbp_gym.plant import rotations
from qrbp_gym.plant.steady.trim import trim_point_mass

# Seconds: further than any policy looks ahead.
_DURATION = 2.5
# m/s² below which a last row is in trim already.
_STEADY = 0.05


def held_plan(context: PolicyContext) -> Plan:
    """Straight on from the plan's last position, at its last velocity. After a landing it stays down."""
    plan, model = context.plan, context.model
    last = {name: getattr(plan, name)[-1] for name in SERIES}
    if lands(plan.mission):
        last["velocity"] = np.zeros(3)
    elif np.linalg.norm(last["acceleration"]) > _STEADY:
        heading = last["euler_angles"][2]
        through_air = last["velocity"] - forecast(plan.mission, in_world=True)
        forward, _, climb = rotations.about_vertical(heading).full().T @ through_air
        with contextlib.suppress(PlanningError):
            pitch, thrust = trim_point_mass(model, forward, climb)
            nose = rotations.matrix(rotations.from_euler(0, pitch, heading)).full()[:, 0]
            force = np.array([0, 0, float(model.body.weight)]) - thrust * nose
            last |= {"euler_angles": np.array([0, pitch, heading]), "thrust": thrust, "aerodynamic_force": force}
    time = np.arange(round(_DURATION / context.plant.dt) + 1) * context.plant.dt
    series: dict[str, Any] = {name: np.repeat([row], len(time), axis=0) for name, row in last.items()}
    series["position"] += time[:, None] * last["velocity"]
    series["acceleration"][:] = 0
    return replace(plan, time=time, **series)
