"""The reference cascade as one function, with its gains among the inputs."""

from dataclasses import replace

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.controllers.cascade.law import feedforward
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import OBSERVATION_SIZE, OBSERVATION_SLICES, Observation
from qrbp_gym.planning.mission import forecast
from qrbp_gym.plant.public import to_action


def control_law(context: PolicyContext) -> tuple[ca.Function, Array]:
    """`(observation, (ω_n, ζ), row) -> rotor speeds`, and the table that holds its row for each step."""
    cascade = feedforward(context)
    obs, gains = ca.SX.sym("observation", OBSERVATION_SIZE), ca.SX.sym("gains", 2)
    row = ca.SX.sym("row", cascade.table.shape[1])
    seen = Observation.split(obs)
    seen = replace(seen, velocity=seen.velocity - forecast(context.plan.mission, in_world=True))
    speeds = cascade.rotor_speeds(context.model, context.plant.dt, (gains[0], gains[1]), seen, row)
    return ca.Function("law", [obs, gains, row], [ca.cse(speeds)]), cascade.table


class BatchedGains:
    """The `feedforward` policy with each member's own gains, so that one batch flies them all."""

    batched = True

    def __init__(self, context: PolicyContext, gains: Array) -> None:
        law, self._table = control_law(context)
        self._law, self._gains = law.map(len(gains)), ca.DM(gains.T)
        self._model, self._steps = context.model, context.steps

    def __call__(self, observations: Array) -> Array:
        step = round(float(observations[0, OBSERVATION_SLICES["progress"].start]) * self._steps)
        speeds = self._law(observations.T.astype(float), self._gains, self._table[step]).full().T
        return np.asarray(to_action(self._model, speeds))
