"""The whole closed loop, linearised along a plan: the real control law, the motors and the plant, over one step."""

import math

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.analysis.law import control_law
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.onboard.observation import OBSERVATION_SIZE, Observation
from qrbp_gym.planning.mission import forecast
from qrbp_gym.planning.plan import rigid_body_states
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, BODY_RATES, POSITION, RIGID_BODY_SIZE, VELOCITY
from qrbp_gym.plant.model import Model
from qrbp_gym.plant.public import to_action
from qrbp_gym.plant.steady.trim import steady_at
from qrbp_gym.plant.symbolic import over_rows

_STEPS_A_PIECE, _MOST_PIECES = 5, 400
_MOST_FROZEN = 40
_SETTLING_STEPS = 40
# ω_n, ζ and the sideways loop's frequency: any five whose terms are independent.
_SAMPLED_GAINS = ((2, 0.5, 1), (2, 1, 1), (3, 0.5, 1), (3, 0.5, 2), (3, 1, 2))


def deviation_scale(omega_n: float) -> Array:
    """Equal deviations in position and velocity: those that the paper's Lyapunov function weighs alike."""
    return np.repeat([1.0, omega_n], 3)


class ClosedLoop:
    """The plan is cut into short pieces, and each is linearised at its middle.

    The state is the plant's, then the last command, which a plant without motors reports as its rotor speeds.
    Deviations take three angles for the attitude: a quaternion's length is no motion, and must have no pole.
    """

    def __init__(self, context: PolicyContext) -> None:
        plan, self._dt = context.plan, context.plant.dt
        count = min(math.ceil(context.steps / _STEPS_A_PIECE), _MOST_PIECES)
        edges = np.linspace(0, context.steps, count + 1).round().astype(int)
        self._lengths, rows = np.diff(edges), (edges[:-1] + edges[1:]) // 2
        # On its feet the vehicle is held by the ground, and its poles say nothing of the gains.
        airborne = np.flatnonzero(plan.position[rows, 2] > 2 * context.plant.vehicle.frame.tail_length)
        chosen = airborne if len(airborne) else np.arange(count)
        self._frozen = chosen[np.unique(np.linspace(0, len(chosen) - 1, _MOST_FROZEN).round().astype(int))]
        self.frozen_times = plan.time[rows[self._frozen]]

        law, table = control_law(context)
        planned = np.column_stack([rigid_body_states(plan), plan.thrust, plan.acceleration, plan.aerodynamic_force])
        references = np.hstack([planned, table])[rows]
        step = _step(context, law, len(references.T))
        states, jacobian = (
            _settled(context.model, step, references, forecast(plan.mission, in_world=True)),
            _jacobian(step),
        )

        def matrices(omega_n: float, zeta: float, sideways: float) -> Array:
            capped = np.column_stack([references[:, :-1], np.full(count, sideways)])
            return np.stack(np.hsplit(jacobian(0, states, [omega_n, zeta], capped.T).full(), count))

        # The gains multiply errors that are zero on the plan, so the matrices are exactly linear in their terms.
        self._side_frequency = references[:, -1]
        samples = np.stack([matrices(*gains) for gains in _SAMPLED_GAINS])
        self._per_term = np.tensordot(np.linalg.inv([_terms(*gains) for gains in _SAMPLED_GAINS]), samples, 1)

    def frozen_rates(self, omega_n: float, zeta: float) -> Array:
        """At each of `frozen_times`, the real part of the least stable pole, in 1/s."""
        poles = np.linalg.eigvals(self._matrices(omega_n, zeta)[self._frozen])
        return np.asarray(np.log(np.abs(poles).max(axis=1)) / self._dt)

    def log_growth(self, omega_n: float, zeta: float) -> float:
        """The log of the most that a deviation in position and velocity grows, from the plan's start to its end."""
        matrices = self._matrices(omega_n, zeta)
        for length in np.unique(self._lengths):
            matrices[self._lengths == length] = np.linalg.matrix_power(matrices[self._lengths == length], length)
        # The size is kept apart, since a long unstable plan would overflow.
        product, exponent = np.eye(matrices.shape[1]), 0.0
        for matrix in matrices:
            product = matrix @ product
            size = np.abs(product).max()
            product, exponent = product / size, exponent + math.log(size)
        scale = deviation_scale(omega_n)
        return exponent + math.log(np.linalg.norm(product[:6, :6] * scale / scale[:, None], 2))

    def _matrices(self, omega_n: float, zeta: float) -> Array:
        terms = _terms(omega_n, zeta, np.minimum(omega_n, self._side_frequency))
        return np.asarray(np.einsum("tp,tpij->pij", terms, self._per_term))


def _terms(omega_n: float, zeta: float, sideways: Array | float) -> Array:
    """One, then K_P and K_D; then those of the sideways loop, whose frequency is capped."""
    return np.array(np.broadcast_arrays(1, omega_n**2, 2 * zeta * omega_n, sideways**2, 2 * zeta * sideways))


def _step(context: PolicyContext, law: ca.Function, reference_size: int) -> ca.Function:
    """The law sees the true state. It uses no accelerometer, look-ahead or obstacle, so those stay zero."""
    model, plant = context.model, context.plant
    state, gains = ca.SX.sym("state", plant.state_size + 4), ca.SX.sym("gains", 2)
    reference = ca.SX.sym("reference", reference_size)
    planned, thrust, acceleration, feedforward, row = ca.vertsplit(reference, [0, 13, 14, 17, 20, reference_size])
    seen = vars(Observation.split(ca.SX.zeros(OBSERVATION_SIZE))) | {
        "position": state[POSITION],
        "velocity": state[VELOCITY],
        "attitude": state[ATTITUDE],
        "body_rates": state[BODY_RATES],
        "rotor_speeds": to_action(model, model.rotor_speeds(state[:-4], state[-4:])),
        "position_error": planned[POSITION] - state[POSITION],
        "velocity_error": planned[VELOCITY] - state[VELOCITY],
        "reference_acceleration": acceleration,
        "reference_attitude": planned[ATTITUDE],
        "reference_thrust": thrust,
        "feedforward": feedforward,
    }
    command = law(Observation(**seen).flat(), gains, row)
    after = plant.step(state[:-4], command, forecast(context.plan.mission, in_world=True))
    return ca.Function("step", [state, gains, reference], [ca.vertcat(after, command)])


def _settled(model: Model, step: ca.Function, references: Array, wind: Array) -> Array:
    """The plan's states as columns, with rotors and wakes where the law holds them. With no error, no gain acts."""
    held = references[:, :RIGID_BODY_SIZE]

    def steady(rigid_body: Expr, thrust: Expr) -> Expr:
        found = steady_at(model, rigid_body, thrust, wind)
        return ca.vertcat(rigid_body, found.internal_state, ca.repmat(found.rotor_speed, 4))

    states = over_rows(steady, held, references[:, RIGID_BODY_SIZE]).T
    for _ in range(_SETTLING_STEPS):
        states = np.vstack([held.T, step(states, [1, 1], references.T).full()[RIGID_BODY_SIZE:]])
    return states


def _jacobian(step: ca.Function) -> ca.Function:
    """Of the deviation after a step, by the deviation before it."""
    state, gains, reference = step.mx_in()
    deviation = ca.MX.sym("deviation", state.numel() - 1)
    attitude = rotations.product(state[ATTITUDE], rotations.small_turn(deviation[6:9]))
    deviated = ca.vertcat(state[:6] + deviation[:6], attitude, state[10:] + deviation[9:])
    moved, unmoved = step(deviated, gains, reference), step(state, gains, reference)
    turn = rotations.product(rotations.conjugate(unmoved[ATTITUDE]), moved[ATTITUDE])
    after = ca.vertcat(moved[:6], 2 * turn[1:], moved[10:])
    return ca.Function("jacobian", [deviation, state, gains, reference], [ca.jacobian(after, deviation)])
