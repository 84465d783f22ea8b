"""The plant's integration as kernel stages."""

from collections.abc import Callable

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant import rotations
from qrbp_gym.plant.airframe import ATTITUDE, GRAVITY, POSITION, VELOCITY, Variation
from qrbp_gym.plant.model import RUNGE_KUTTA, Loads, Model, substeps, with_unit_attitude
from qrbp_gym.plant.parts import ground

# On the sum of the state's magnitudes. Past it, or at NaN, the integration has blown up.
_LARGEST_STATE = 2e5


class Integrator:
    def __init__(self, program: Program, model: Model, dt: float, push: Expr = 0, *, reports: bool = True) -> None:
        """`push` is a further force in the world, then a moment in the body. `reports` keeps loads and energies."""
        self._push = ca.SX.zeros(6) + push
        self._program, self._model, self._dt = program, model, dt
        self.state = program.state("state", model.state_size)
        # What float32 has rounded off the position. A kilometre out, that is all of a slow step.
        self.remainder = program.state("remainder", 3 * (program.precision == "float32"))
        self.specific_force = program.state("specific_force", 3)
        # Thrust, the aerodynamic force in the body, and shaft power, at the end of the last step.
        self.loads = program.state("loads", 5 * reports)
        # Over the last step: the shafts' work and, where the motors are known, the electrical energy.
        self._energies = program.state("energies", (1 if model.drive is None else 2) * reports)

    def begin(self, state: Expr, command: Expr, wind: Expr, variation: Variation) -> None:
        self._program.assign((self.state, state))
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
        program = self._program
        dt, count = program.constant(self._dt) if dt is None else dt, substeps(self._dt)
        step = dt / program.constant(float(count))
        start = self.state if count == 1 else program.let(self.state)
        energies = program.let(ca.SX.zeros(self._energies.shape))
        with program.repeat(count):
            carried = self.remainder.numel()
            probe, total = program.let(start), program.let(ca.vertcat(self.remainder, start[carried:]))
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
            if carried:
                moved = program.let(start[POSITION] + total[POSITION])
                lost = total[POSITION] - (moved - start[POSITION])
                program.assign((self.remainder, ca.if_else(ca.fabs(lost) < 1, lost, 0)), (total[POSITION], moved))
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
        return blown_up

    def _spent(self, loads: Loads, weight: Expr, last_weight: Expr) -> Expr:
        """One slope's share of the energies. Ideal motors' work has been released as a sum over the substeps' ends."""
        if self._energies.is_empty():
            return self._energies
        if self._model.drive is None:
            return last_weight * loads.shaft_power
        return weight * ca.vertcat(loads.shaft_power, loads.electrical_power)

    def _slope(self, state: Expr, command: Expr, wind: Expr, variation: Variation, use: Expr) -> None:
        """`use` turns the state's derivative and the loads into assignments, which then share its stage."""
        program, body = self._program, self._model.body
        contact = program.let(self._push)
        with program.when(ground.foot_height(body, state) < 0):
            program.assign((contact, self._push + ground.contact(body, state)))
        slope, loads = self._model.derivative(state, command, wind, variation, contact)
        reported = ca.vertcat(loads.thrust, loads.aerodynamic_force, loads.shaft_power)
        program.assign(*use(slope, loads), (self.loads, reported[: self.loads.numel(), :]))


def _felt(acceleration: Expr, state: Expr) -> Expr:
    return rotations.matrix(state[ATTITUDE]).T @ (acceleration + ca.DM([0, 0, GRAVITY]))


def _choose(index: Expr, values: tuple[float, ...]) -> Expr:
    chosen: Expr = values[0]
    for position, value in enumerate(values[1:], start=1):
        chosen = ca.if_else(index >= position, value, chosen)
    return chosen
