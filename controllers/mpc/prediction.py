"""The plant over each interval of a horizon, and its sensitivities, from one compiled batch."""

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine
from qrbp_gym.plant.airframe import Variation
from qrbp_gym.plant.integrator import Integrator
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import to_rotor_speeds

BELIEF_SIZE = 9
"""The wind; the factors on lift, drag and thrust; and a moment that the model misses."""

_NUDGE = 1e-6


class Predictor:
    """Each interval, and each nudge of its state or action, is one member of the batch."""

    def __init__(self, model: Model, interval: float, intervals: int) -> None:
        size = model.state_size
        self._nudges = _NUDGE * np.eye(size + 5, size + 4, k=-1)
        program = Program()
        symbols = program.constant(model)
        with program.entry("advance"):
            point, belief = program.read("point", size + 4, "float64"), program.read("belief", BELIEF_SIZE, "float64")
            integrator = Integrator(program, symbols, interval, push=ca.vertcat(0, 0, 0, belief[6:]))
            program.assign((integrator.state, point[:size]))
            integrator.forget()
            variation = Variation(1.0, 1.0, *ca.vertsplit(belief[3:6]))
            blown_up = integrator.advance(to_rotor_speeds(symbols, point[size:]), belief[:3], variation, frozen=0)
            program.write("end", ca.if_else(blown_up, np.nan, integrator.state), "float64")
        self._machine = Machine(Kernel.of(program, batch=True), intervals * len(self._nudges), threads=1)

    def linearise(self, states: Array, actions: Array, belief: Array) -> tuple[Array, Array, Array]:
        """For each row: the state an interval later, and its derivatives by the state and by the action."""
        self._machine.feed("point", np.hstack([states, actions])[:, None] + self._nudges)
        self._machine.ports["belief"][:] = belief
        self._machine.entry("advance")()
        ends = self._machine.ports["end"].reshape(len(states), len(self._nudges), -1)
        jacobian = (ends[:, 1:] - ends[:, :1]).swapaxes(1, 2) / _NUDGE
        return ends[:, 0].copy(), jacobian[..., :-4], jacobian[..., -4:]
