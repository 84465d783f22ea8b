"""The plant as users meet it: CasADi functions, trim and linearisation."""

import functools

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.plant import airframe, high_fidelity, paper
from qrbp_gym.plant.model import MAX_PHYSICS_STEP, Model, runge_kutta_step, substeps, with_unit_attitude
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.plant.trim import trim
from qrbp_gym.vehicle.description import Vehicle

DEFAULT_PLANT = "high-fidelity"
PLANTS: dict[str, type[Model]] = {DEFAULT_PLANT: high_fidelity.HighFidelity, "paper": paper.Paper}

_STATE_SLICES = {
    "position": airframe.POSITION,
    "velocity": airframe.VELOCITY,
    "attitude": airframe.ATTITUDE,
    "body_rates": airframe.BODY_RATES,
    "rotor_speeds": high_fidelity.ROTOR_SPEEDS,
    "induced_velocities": high_fidelity.INDUCED_VELOCITIES,
}


@functools.lru_cache(maxsize=32)
def build_model(vehicle: Vehicle, plant: str) -> Model:
    if plant not in PLANTS:
        raise unknown_name("plant", plant, PLANTS)
    return PLANTS[plant].of(vehicle)


class Plant:
    """The simulator's own equations for a nominal vehicle, for your own MPC, LQR or estimator.

    `state_slices` names the parts of the state. Velocity and wind are in the world frame, the attitude
    is a quaternion (w, x, y, z), and a command is four rotor speeds in rad/s.
    """

    def __init__(self, vehicle: Vehicle, name: str = DEFAULT_PLANT, dt: float = MAX_PHYSICS_STEP) -> None:
        if not isinstance(vehicle, Vehicle):
            raise InputError("vehicle should be a Vehicle: get one from qrbp_gym.load_vehicle")
        if isinstance(dt, bool) or not isinstance(dt, int | float) or not 1e-3 <= dt <= 0.1:
            raise InputError(f"dt should be from 0.001 to 0.1 s, not {dt!r}")
        self.vehicle, self.name, self.dt = vehicle, name, float(dt)
        self._model = build_model(vehicle, name)
        self.state_size = self._model.STATE_SIZE
        self.state_slices = {part: span for part, span in _STATE_SLICES.items() if span.stop <= self.state_size}

    @property
    def dynamics(self) -> ca.Function:
        """`(state, command, wind) -> derivative`, as a CasADi function."""
        state, command, wind = self._symbols()
        return _function("dynamics", [state, command, wind], "derivative", self._rates(state, command, wind))

    @property
    def step(self) -> ca.Function:
        """`(state, command, wind) -> next_state` over `dt`, as a CasADi function: what `env.step` computes."""
        start, command, wind = self._symbols()
        state, count = start, substeps(self.dt)
        for _ in range(count):
            state = runge_kutta_step(lambda probe: self._rates(probe, command, wind), state, self.dt / count)
            state = with_unit_attitude(state)
        return _function("step", [start, command, wind], "next_state", state)

    def trim(self, forward_speed: float = 0.0, climb_rate: float = 0.0, altitude: float = 100.0) -> tuple[Array, Array]:
        """The state and command of unaccelerated flight along x in still air, or `PlanningError`."""
        if not np.isfinite([forward_speed, climb_rate, altitude]).all():
            raise InputError("forward_speed, climb_rate and altitude should be finite")
        return trim(self._model, forward_speed, climb_rate, altitude)

    def linearize(self, state: ArrayLike, command: ArrayLike, *, discrete: bool = False) -> tuple[Array, Array]:
        """A and B in still air: of `dynamics`, or with `discrete` of `step`."""
        if np.shape(state) != (self.state_size,) or np.shape(command) != (4,):
            raise InputError(f"state should hold {self.state_size} numbers, and command 4")
        x, u, _ = self._symbols()
        result = (self.step if discrete else self.dynamics)(x, u, 0)
        a, b = ca.Function("jacobians", [x, u], [ca.jacobian(result, x), ca.jacobian(result, u)])(state, command)
        return a.full(), b.full()

    def action(self, command: ArrayLike) -> Array:
        """The `rotor-speed` action that commands these speeds."""
        return np.asarray(np.clip(to_action(self._model, np.asarray(command, dtype=float)), -1, 1), dtype=np.float32)

    def _symbols(self) -> tuple[Expr, Expr, Expr]:
        return ca.SX.sym("state", self.state_size), ca.SX.sym("command", 4), ca.SX.sym("wind", 3)

    def _rates(self, state: Expr, command: Expr, wind: Expr) -> Expr:
        return self._model.derivative(state, clip(command, 0, self._model.max_speed), wind)[0]


def to_action(model: Model, rotor_speeds: Expr) -> Expr:
    return rotor_speeds * (2 / model.max_speed) - 1


def to_rotor_speeds(model: Model, action: Expr) -> Expr:
    return (action + 1) * (model.max_speed / 2)


def _function(name: str, inputs: list[Expr], output_name: str, output: Expr) -> ca.Function:
    return ca.Function(name, inputs, [ca.cse(output)], ["state", "command", "wind"], [output_name])
