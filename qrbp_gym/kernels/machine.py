"""A compiled program, together with the memory of the vehicles that it runs."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.kernels import emitter, jit
from qrbp_gym.kernels.program import Program
from qrbp_gym.kernels.threads import available_cores, run_together

BATCH_LANES = 8
# Below this share, waking a thread costs more than it saves.
_VEHICLES_A_THREAD = 256
_CACHE_LINE = 64


class Machine:
    """Runs `program` for `count` vehicles. It pickles and copies whole, in mid-flight too."""

    def __init__(self, program: Program, count: int, threads: int | None = None) -> None:
        self.count = count
        self.threads = threads or max(1, min(available_cores(), count // _VEHICLES_A_THREAD))
        self.lanes = 1 if count == 1 else BATCH_LANES
        self._module = emitter.emit_module(program, self.lanes)
        self._entries = list(program.entries)
        self._states = dict(program.states)
        self._port_types = dict(program.ports)
        self._tables = dict(program.tables)
        self._allocate((-(-count // self.lanes), program.sizes["state"], self.lanes))

    def _allocate(self, shape: tuple[int, ...]) -> None:
        self._library = jit.load_library(self._module.text)
        self._memory = _aligned_zeros(shape)
        self._shared = np.array(self._module.shared)
        self._frame = np.zeros(emitter.FIRST_PORT + len(self._port_types), dtype=np.uintp)
        self._frame[emitter.STATE_ADDRESS] = self._memory.ctypes.data
        self._frame[emitter.SHARED_ADDRESS] = self._shared.ctypes.data
        self._frame[emitter.VEHICLES] = self.count
        self._port_words = {name: emitter.FIRST_PORT + index for index, name in enumerate(self._port_types)}
        self.ports: dict[str, Array] = {}
        for name in self._port_types:
            if name in self._tables:
                self._attach(name, self._tables[name])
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
        port = self._port_types[name]
        padded = np.empty((len(self._memory) * self.lanes, port.columns), dtype=port.dtype)
        return self._attach(name, padded[: self.count])

    def feed(self, name: str, values: Array) -> None:
        """Have an input port read `values` in place, where their layout allows."""
        port = self._port_types[name]
        self._attach(name, np.ascontiguousarray(values, dtype=port.dtype).reshape(self.count, port.columns))

    def _attach(self, name: str, array: Array) -> Array:
        self.ports[name] = array
        self._frame[self._port_words[name]] = array.ctypes.data
        return array

    def get(self, name: str) -> Array:
        """A copy of a state field, one row a vehicle."""
        return self._rows(self._states[name])

    def fields(self) -> dict[str, Array]:
        """Every state field, from one copy."""
        rows = self._rows(slice(None))
        return {name: rows[:, span] for name, span in self._states.items()}

    def _rows(self, span: slice) -> Array:
        field = self._memory[:, span].transpose(0, 2, 1)
        return np.array(field, order="C").reshape(-1, field.shape[2])[: self.count]

    def set(self, name: str, values: ArrayLike) -> None:
        field = self._memory[:, self._states[name]].transpose(0, 2, 1)
        rows = np.empty((len(field) * self.lanes, field.shape[2]))
        rows[: self.count] = values
        rows[self.count :] = rows[self.count - 1]  # spare lanes shadow the last vehicle
        field[:] = rows.reshape(field.shape)

    def assembly(self) -> str:
        return jit.assembly(self._module.text)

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
