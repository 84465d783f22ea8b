"""A compiled function of one row of numbers, for any number of rows."""

from collections.abc import Callable

import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.machine import Machine


class Mapped:
    def __init__(self, columns: int, function: Callable[[Program, Expr], Expr]) -> None:
        program = Program()
        with program.entry("run"):
            program.write("results", function(program, program.read("rows", columns, "float64")), "float64")
        self._kernel = Kernel.of(program, batch=True)

    def sized(self, count: int) -> Callable[[Array], Array]:
        """The function for so many rows. Each call overwrites the results of the one before."""
        machine = Machine(self._kernel, count, threads=1)
        run = machine.entry("run")

        def results(rows: Array) -> Array:
            machine.ports["rows"][:] = rows
            run()
            return machine.ports["results"]

        return results

    def __call__(self, rows: Array) -> Array:
        return np.asarray(self.sized(len(rows))(rows))
