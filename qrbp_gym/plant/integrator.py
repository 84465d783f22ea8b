"""The plant's integration as kernel stages, by classical Runge-Kutta or by one evaluation a step."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.errors import unknown_name
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant import midpoint, rotations
from qrbp_gym.plant.airframe import ATTITUDE, GRAVITY, POSITION, VELOCITY, Variation
from qrbp_gym.plant.model import RUNGE_KUTTA, Loads, Model, substeps, with_unit_attitude
from qrbp_gym.plant.parts import ground

Scheme: TypeAlias = Literal["rk4", "fast"]
SCHEMES: tuple[Scheme, ...] = ("rk4", "fast")

# On the sum of the state's magnitudes. Past it, or at NaN, the integration has blown up.
_LARGEST_STATE = 2e5

_Use: TypeAlias = Callable[[Expr, Loads], Sequence[tuple[Expr, Expr]]]


def checked_scheme(name: object) -> Scheme:
    for scheme in SCHEMES:
        if isinstance(name, str) and name == scheme:
            return scheme
    raise unknown_name("integrator", name, SCHEMES)


class Integrator:
    def __init__(
        self, program: Program, model: Model, dt: float, push: Expr = 0, *, reports: bool = True, scheme: Scheme = "rk4"
    ) -> None:
        """`push` is a further force in the world, then a moment in the body. `reports` keeps loads and energies."""
        self._push = ca.SX.zeros(6) + push
        self._program, self._model, self._dt, self.is_fast = program, model, dt, scheme == "fast"
        self.state = program.state("state", model.state_size)
        # What float32 has rounded off the position. A kilometre out, that is all of a slow step.
        self._remainder = program.state("remainder", 3 * (program.precision == "float32"))
        self.specific_force = program.state("specific_force", 3)
        # Thrust, the aerodynamic force in the body, and shaft power, at the last evaluation.
        self.loads = program.state("loads", 5 * reports)
        # Over the last step: the shafts' work and, where the motors are known, the electrical energy.
        self._energies = program.state("energies", (1 if model.drive is None else 2) * reports)
        self._last_rates = program.state("last_rates", midpoint.memory_size(model) * self.is_fast)
        self._sticking = program.state("sticking", 2 * model.body.static_friction)

    def begin(self, state: Expr, command: Expr, wind: Expr, variation: Variation) -> None:
        self._program.assign((self.state, state))
        self.forget()
        self.prime(command, wind, variation)

    def forget(self) -> None:
        """After the state was set. The fast scheme then needs `prime` too."""
        self._program.assign((self._remainder, 0), (self._sticking, 0))

    def prime(self, command: Expr, wind: Expr, variation: Variation) -> None:
        """What the last step would have left, from an evaluation at the state itself."""
        # No motor is spinning up, so that the flight from here does not depend on an earlier command.
        command = self._model.rotor_speeds(self.state, command) if self.is_fast else command
        rates = self._program.let(self.state)
        self._slope(self.state, command, wind, variation, lambda slope, _: [(rates, slope)])
        self._program.assign((self.specific_force, _felt(rates[VELOCITY], self.state)))

    def advance(
        self,
        command: Expr,
        wind: Expr,
        variation: Variation,
        frozen: Expr,
        passing: Callable[[Expr], None] = lambda state: None,
        *,
        dt: Expr = None,
    ) -> Expr:
        """One step. Returns whether it blew up; such a vehicle, like a `frozen` one, stays as it was.

        Where the step has several substeps, `passing` adds the stages that see the state after each. A `dt`
        shortens this one step.
        """
        program, carried = self._program, self._remainder.numel()
        dt, count = program.constant(self._dt) if dt is None else dt, substeps(self._dt)
        step = dt / program.constant(float(count))
        start = self.state if count == 1 else program.let(self.state)
        energies = program.let(ca.SX.zeros(self._energies.shape))
        with program.repeat(count):
            # In float32 the position's change is summed apart from the position.
            base = ca.vertcat(self._remainder, start[carried:])
            if self.is_fast:
                total = self._fast(start, base, energies, step, command, wind, variation)
            else:
                total = program.let(base)
                self._runge_kutta(start, total, energies, step, command, wind, variation)
            if carried:
                moved = program.let(start[POSITION] + total[POSITION])
                lost = total[POSITION] - (moved - start[POSITION])
                program.assign((self._remainder, ca.if_else(ca.fabs(lost) < 1, lost, 0)), (total[POSITION], moved))
            if count > 1:
                program.assign((start, with_unit_attitude(total)))
                passing(ca.if_else(frozen, self.state, start))
        end = with_unit_attitude(total)
        blown_up = program.let(ca.logic_not(ca.sum1(ca.fabs(end)) < _LARGEST_STATE))
        stays = ca.logic_or(blown_up, frozen)
        # As a real inertial unit does, this reports the mean over the step.
        felt = _felt((end[VELOCITY] - self.state[VELOCITY]) / dt, end)
        program.assign(
            (self.state, ca.if_else(stays, self.state, end)),
            (self.specific_force, ca.if_else(stays, 0, felt)),
            (self.loads, ca.if_else(stays, 0, self.loads)),
            (self._energies, ca.if_else(stays, 0, energies)),
        )
        if self.is_fast:
            with program.when(stays):
                program.assign((self._last_rates, 0))
        return blown_up

    def _fast(
        self, start: Expr, base: Expr, energies: Expr, step: Expr, command: Expr, wind: Expr, variation: Variation
    ) -> Expr:
        """The feet are too stiff for this scheme, so a step in which they touch is taken again by Runge-Kutta."""
        program, model = self._program, self._model
        middle = program.let(midpoint.predicted(model, start, self._last_rates, command, variation, step))
        slope, loads = model.derivative(middle, command, wind, variation, self._push)
        slope = midpoint.damped(model, slope, middle, self._last_rates, wind, step)
        total, before = program.scratch(base.numel()), program.let(energies)
        program.assign(
            (total, base + midpoint.change(start, middle, slope, step)),
            (energies, energies + self._spent(loads, step, step)),
            *self._kept(slope, loads),
        )
        rise = total[2] - base[2]
        with program.when(start[2] + ca.fmin(rise, 0) < ground.reach(model.body)):
            end = ca.vertcat(0, 0, start[2] + rise, total[3:])
            feet = ca.fmin(ground.foot_height(model.body, start), ground.foot_height(model.body, end))
            touches = program.let(feet < 0)
            program.assign((self._sticking, touches * self._sticking))
            with program.when(touches):
                program.assign((total, base), (energies, before))
                self._runge_kutta(start, total, energies, step, command, wind, variation)
        return total

    def _runge_kutta(
        self, start: Expr, total: Expr, energies: Expr, step: Expr, command: Expr, wind: Expr, variation: Variation
    ) -> None:
        """Adds the step's change to `total`."""
        program = self._program
        self._stick(start, step)
        probe = program.let(start)
        with program.repeat(len(RUNGE_KUTTA)) as stage:
            weight, reach = (step * _choose(stage, column) for column in zip(*RUNGE_KUTTA, strict=True))
            self._slope(
                probe,
                command,
                wind,
                variation,
                lambda slope, loads: [
                    (total, total + weight * slope),
                    (probe, start + reach * slope),
                    (energies, energies + self._spent(loads, weight, step * (reach == 0))),
                ],
            )

    def _stick(self, state: Expr, step: Expr) -> None:
        program, body = self._program, self._model.body
        if body.static_friction:
            before = program.let(self._sticking)
            program.assign((self._sticking, 0))
            with program.when(ground.foot_height(body, state) < 0):
                program.assign((self._sticking, ground.sticking(body, ground.contact(body, state), before, step)))

    def _spent(self, loads: Loads, weight: Expr, last_weight: Expr) -> Expr:
        """One slope's share of the energies. Ideal motors' work has been released as a sum over the substeps' ends."""
        if self._energies.is_empty():
            return self._energies
        if self._model.drive is None:
            return last_weight * loads.shaft_power
        return weight * ca.vertcat(loads.shaft_power, loads.electrical_power)

    def _slope(self, state: Expr, command: Expr, wind: Expr, variation: Variation, use: _Use) -> None:
        """`use` turns the state's derivative and the loads into assignments, which then share its stage."""
        program, body = self._program, self._model.body
        contact = program.let(self._push)
        with program.when(ground.foot_height(body, state) < 0):
            held = ground.at_the_feet(body, state, self._sticking) if body.static_friction else 0
            program.assign((contact, self._push + ground.contact(body, state) + held))
        slope, loads = self._model.derivative(state, command, wind, variation, contact)
        program.assign(*use(slope, loads), *self._kept(slope, loads))

    def _kept(self, slope: Expr, loads: Loads) -> list[tuple[Expr, Expr]]:
        reported = ca.vertcat(loads.thrust, loads.aerodynamic_force, loads.shaft_power)
        remembered = [(self._last_rates, midpoint.remembered(slope, loads))] if self.is_fast else []
        return [(self.loads, reported[: self.loads.numel(), :]), *remembered]


def _felt(acceleration: Expr, state: Expr) -> Expr:
    return rotations.matrix(state[ATTITUDE]).T @ (acceleration + ca.DM([0, 0, GRAVITY]))


def _choose(index: Expr, values: tuple[float, ...]) -> Expr:
    chosen: Expr = values[0]
    for position, value in enumerate(values[1:], start=1):
        chosen = ca.if_else(index >= position, value, chosen)
    return chosen
