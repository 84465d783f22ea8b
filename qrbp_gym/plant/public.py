"""The plant as users meet it: CasADi functions, trim and linearisation."""

import functools

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError
from qrbp_gym.kernels.language.stages import Precision
from qrbp_gym.plant import airframe, rollout
from qrbp_gym.plant.catalogue import DEFAULT_PLANT, build_model, flown_model
from qrbp_gym.plant.integrator import Scheme, checked_scheme
from qrbp_gym.plant.model import (
    CHARGE,
    INDUCED_VELOCITIES,
    MAX_PHYSICS_STEP,
    ROTOR_SPEEDS,
    Model,
    runge_kutta_step,
    substeps,
    with_unit_attitude,
)
from qrbp_gym.plant.rollout import Stepping
from qrbp_gym.plant.steady.trim import trim
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.description import Vehicle

_STATE_SLICES = {
    "position": airframe.POSITION,
    "velocity": airframe.VELOCITY,
    "attitude": airframe.ATTITUDE,
    "body_rates": airframe.BODY_RATES,
    "rotor_speeds": ROTOR_SPEEDS,
    "induced_velocities": INDUCED_VELOCITIES,
    "charge": CHARGE,
}


class Plant:
    """The simulator's own equations for a nominal vehicle, for your own MPC, LQR or estimator.

    The state is n numbers, which `state_slices` names: the position (m) and velocity (m/s) in the world, a quaternion
    (w, x, y, z), the body rates (rad/s), and on `high-fidelity` the rotors' speeds (rad/s) and induced velocities
    (m/s). A command is four rotor speeds in rad/s, and the wind is in m/s in the world.

    Args:
        vehicle: From `load_vehicle`.
        name: `"high-fidelity"` or `"paper"`.
        dt: The step, from 0.001 to 0.1 s.
        integrator: `"rk4"` or `"fast"`, for rollouts. An environment's plant has that environment's.

    Examples:
        >>> plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
        >>> state, command = plant.trim(forward_speed=13.0)
        >>> [matrix.shape for matrix in plant.linearize(state, command)]
        [(21, 21), (21, 4)]
    """

    def __init__(
        self, vehicle: Vehicle, name: str = DEFAULT_PLANT, dt: float = MAX_PHYSICS_STEP, *, integrator: Scheme = "rk4"
    ) -> None:
        if not isinstance(vehicle, Vehicle):
            raise InputError("vehicle should be a Vehicle: get one from qrbp_gym.load_vehicle")
        if isinstance(dt, bool) or not isinstance(dt, int | float) or not 1e-3 <= dt <= 0.1:
            raise InputError(f"dt should be from 0.001 to 0.1 s, not {dt!r}")
        self.vehicle, self.name, self.dt = vehicle, name, float(dt)
        self.integrator = checked_scheme(integrator)
        self._model = flown_model(vehicle, name)
        self.state_size = self._model.state_size
        self.state_slices = {part: span for part, span in _STATE_SLICES.items() if span.stop <= self.state_size}

    @property
    def dynamics(self) -> ca.Function:
        """`(state, command, wind) -> derivative`, as a CasADi function."""
        return _dynamics(self._model)

    @property
    def step(self) -> ca.Function:
        """`(state, command, wind) -> next_state` over `dt`, by RK4, as a CasADi function.

        It has no memory, and so leaves out the feet's static friction.
        """
        return _step(self._model, self.dt)

    def trim(self, forward_speed: float = 0.0, climb_rate: float = 0.0, altitude: float = 100.0) -> tuple[Array, Array]:
        """The state and command of unaccelerated flight along x in still air, or `PlanningError`."""
        if not np.isfinite([forward_speed, climb_rate, altitude]).all():
            raise InputError("forward_speed, climb_rate and altitude should be finite")
        state, command = trim(build_model(self.vehicle, self.name), forward_speed, climb_rate, altitude)
        return self._model.charged(state), command

    def linearize(self, state: ArrayLike, command: ArrayLike, *, discrete: bool = False) -> tuple[Array, Array]:
        """A and B in still air: of `dynamics`, or with `discrete` of `step`."""
        if np.shape(state) != (self.state_size,) or np.shape(command) != (4,):
            raise InputError(f"state should hold {self.state_size} numbers, and command 4")
        a, b = _jacobians(self._model, self.dt if discrete else None)(state, command)
        return a.full(), b.full()

    def rollout(
        self,
        states: ArrayLike,
        commands: ArrayLike,
        precision: Precision = "float64",
        *,
        num_threads: int | None = None,
        integrator: Scheme | None = None,
    ) -> Array:
        """N flights of T steps in still air, as `env.step` flies them. The ground bears the feet, but nothing ends a
        flight.

        Args:
            states: (N, n).
            commands: (T, N, 4), in rad/s. N × T is at most 25 million.
            precision: `"float64"` or `"float32"`, in which it is computed and returned.
            num_threads: By default, as many cores as it keeps busy.
            integrator: `"rk4"` or `"fast"`. By default, this plant's.

        Returns:
            Every step's states, (T + 1, N, n).

        Examples:
            >>> plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
            >>> state, command = plant.trim(forward_speed=13.0)
            >>> round(float(plant.rollout([state] * 2, [[command] * 2] * 100)[-1, 0, 0]), 2)
            13.0
        """
        return rollout.rollout(self._stepping(integrator), states, commands, precision, num_threads)

    def rollout_gradient(
        self,
        states: ArrayLike,
        commands: ArrayLike,
        weights: ArrayLike,
        precision: Precision = "float64",
        *,
        num_threads: int | None = None,
        integrator: Scheme | None = None,
    ) -> tuple[Array, Array]:
        """The gradients of `sum(weights * rollout(states, commands))`, in reverse mode. T is at most 50,000.

        Args:
            states: (N, n).
            commands: (T, N, 4), in rad/s. N × T is at most 25 million.
            weights: (T + 1, N, n).
            precision: `"float64"` or `"float32"`, in which it is computed and returned.
            num_threads: By default, as many cores as it keeps busy.
            integrator: `"rk4"` or `"fast"`. By default, this plant's.

        Returns:
            That by `states`, (N, n), and that by `commands`, (T, N, 4).

        Examples:
            >>> plant = qrbp_gym.Plant(qrbp_gym.load_vehicle())
            >>> state, command = plant.trim()
            >>> last_altitude = np.zeros((51, 2, 21))
            >>> last_altitude[-1, :, 2] = 1
            >>> by_states, by_commands = plant.rollout_gradient([state] * 2, [[command] * 2] * 50, last_altitude)
            >>> round(float(by_states[0, 2]), 3)
            1.0
        """
        return rollout.rollout_gradient(self._stepping(integrator), states, commands, weights, precision, num_threads)

    def _stepping(self, integrator: Scheme | None) -> Stepping:
        return Stepping(self._model, self.dt, self.integrator if integrator is None else checked_scheme(integrator))

    def action(self, command: ArrayLike) -> Array:
        """The `rotor-speed` action that commands these speeds."""
        return np.asarray(np.clip(to_action(self._model, np.asarray(command, dtype=float)), -1, 1), dtype=np.float32)


def to_action(model: Model, rotor_speeds: Expr) -> Expr:
    return rotor_speeds * (2 / model.max_speed) - 1


def to_rotor_speeds(model: Model, action: Expr) -> Expr:
    return (action + 1) * (model.max_speed / 2)


# Building each of these takes a thousand times as long as calling it.
@functools.lru_cache(maxsize=32)
def _dynamics(model: Model) -> ca.Function:
    state, command, wind = _symbols(model)
    return _function("dynamics", [state, command, wind], "derivative", _rates(model, state, command, wind))


@functools.lru_cache(maxsize=32)
def _step(model: Model, dt: float) -> ca.Function:
    start, command, wind = _symbols(model)
    state, count = start, substeps(dt)
    for _ in range(count):
        state = runge_kutta_step(lambda probe: _rates(model, probe, command, wind), state, dt / count)
        state = with_unit_attitude(state)
    return _function("step", [start, command, wind], "next_state", state)


@functools.lru_cache(maxsize=32)
def _jacobians(model: Model, dt: float | None) -> ca.Function:
    state, command, _ = _symbols(model)
    result = (_dynamics(model) if dt is None else _step(model, dt))(state, command, 0)
    return ca.Function("jacobians", [state, command], [ca.jacobian(result, state), ca.jacobian(result, command)])


def _symbols(model: Model) -> tuple[Expr, Expr, Expr]:
    return ca.SX.sym("state", model.state_size), ca.SX.sym("command", 4), ca.SX.sym("wind", 3)


def _rates(model: Model, state: Expr, command: Expr, wind: Expr) -> Expr:
    return model.derivative(state, clip(command, 0, model.max_speed), wind)[0]


def _function(name: str, inputs: list[Expr], output_name: str, output: Expr) -> ca.Function:
    return ca.Function(name, inputs, [ca.cse(output)], ["state", "command", "wind"], [output_name])
