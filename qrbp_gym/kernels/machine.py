"""A compiled program, together with the memory of the vehicles that it runs."""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.kernels import emitter, jit
from qrbp_gym.kernels.program import Port, Program
from qrbp_gym.kernels.threads import available_cores, run_together

BATCH_LANES = 8
# Below this share, waking a thread costs more than it saves.
_VEHICLES_A_THREAD = 256
_CACHE_LINE = 64


@dataclass(frozen=True, eq=False)
class Kernel:
    """A program as IR, which any number of machines may share."""

    module: emitter.Module
    lanes: int
    state_size: int
    states: dict[str, slice]
    ports: dict[str, Port]
    tables: dict[str, Array]

    @classmethod
    def of(cls, program: Program, *, batch: bool) -> Self:
        """Without `batch` it serves one vehicle, and is faster at that."""
        lanes = BATCH_LANES if batch else 1
        module = emitter.emit_module(program, lanes)
        return cls(module, lanes, program.sizes["state"], program.states, program.ports, program.tables)


class Machine:
    """Runs a kernel for `count` vehicles. It pickles and copies whole, in mid-flight too."""

    def __init__(self, kernel: Kernel, count: int, threads: int | None = None) -> None:
        self.count = count
        self.threads = threads or max(1, min(available_cores(), count // _VEHICLES_A_THREAD))
        self._kernel, self.lanes = kernel, kernel.lanes
        self._allocate((-(-count // self.lanes), kernel.state_size, self.lanes))

    def _allocate(self, shape: tuple[int, ...]) -> None:
        self._library = jit.load_library(self._kernel.module.text)
        self._memory = _aligned_zeros(shape)
        self._shared = np.array(self._kernel.module.shared)
        self._frame = np.zeros(emitter.FIRST_PORT + len(self._kernel.ports), dtype=np.uintp)
        self._frame[emitter.STATE_ADDRESS] = self._memory.ctypes.data
        self._frame[emitter.SHARED_ADDRESS] = self._shared.ctypes.data
        self._frame[emitter.VEHICLES] = self.count
        self._port_words = {name: emitter.FIRST_PORT + index for index, name in enumerate(self._kernel.ports)}
        self.ports: dict[str, Array] = {}
        for name in self._kernel.ports:
            if name in self._kernel.tables:
                self._attach(name, self._kernel.tables[name])
            else:
                self.renew(name).fill(0)

    def entry(self, name: str) -> Callable[[], None]:
        """The call that runs an entry for every vehicle. It is valid while this machine lives."""
        kernel, frame = self._library.address(name), self._frame.ctypes.data
        if self.lanes > 1:
            return functools.partial(run_together, kernel, frame, self.count, self.threads)
        # Letting go of the GIL would cost a tenth of one vehicle's step.
        return functools.partial(ctypes.PYFUNCTYPE(None)(kernel), ctypes.c_void_p(frame))

    def renew(self, name: str) -> Array:
        """Give a port a new, unfilled array, so that the one before can be handed out without a copy."""
        port = self._kernel.ports[name]
        padded = np.empty((len(self._memory) * self.lanes, port.columns), dtype=port.dtype)
        return self._attach(name, padded[: self.count])

    def feed(self, name: str, values: Array) -> None:
        """Have an input port read `values` in place, where their layout allows."""
        port = self._kernel.ports[name]
        self._attach(name, np.ascontiguousarray(values, dtype=port.dtype).reshape(self.count, port.columns))

    def _attach(self, name: str, array: Array) -> Array:
        self.ports[name] = array
        self._frame[self._port_words[name]] = array.ctypes.data
        return array

    def get(self, name: str) -> Array:
        """A copy of a state field, one row a vehicle."""
        return self._rows(self._kernel.states[name])

    def fields(self) -> dict[str, Array]:
        """Every state field, from one copy."""
        rows = self._rows(slice(None))
        return {name: rows[:, span] for name, span in self._kernel.states.items()}

    def _rows(self, span: slice) -> Array:
        field = self._memory[:, span].transpose(0, 2, 1)
        return np.array(field, order="C").reshape(-1, field.shape[2])[: self.count]

    def set(self, name: str, values: ArrayLike) -> None:
        field = self._memory[:, self._kernel.states[name]].transpose(0, 2, 1)
        rows = np.empty((len(field) * self.lanes, field.shape[2]))
        rows[: self.count] = values
        rows[self.count :] = rows[self.count - 1]  # spare lanes shadow the last vehicle
        field[:] = rows.reshape(field.shape)

    def assembly(self) -> str:
        return jit.assembly(self._kernel.module.text)

    def __getstate__(self) -> dict[str, Any]:
        transient = ("_library", "_frame", "_shared", "_port_words", "ports")
        return {name: value for name, value in vars(self).items() if name not in transient}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._allocate(stored["_memory"].shape)
        self._memory[:] = stored["_memory"]


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    size = int(np.prod(shape))
    spare = np.zeros(size + _CACHE_LINE // 8)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + size].reshape(shape)
