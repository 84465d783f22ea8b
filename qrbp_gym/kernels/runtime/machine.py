"""A compiled program, together with the memory of the vehicles that it runs."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array
from qrbp_gym.errors import too_large, within_memory
from qrbp_gym.kernels.language.stages import Precision, Taped, all_stages
from qrbp_gym.kernels.llvm import emitter, jit
from qrbp_gym.kernels.llvm.rows import CACHE_LINE
from qrbp_gym.kernels.runtime.cores import available_cores
from qrbp_gym.kernels.runtime.kernel import Kernel
from qrbp_gym.kernels.runtime.threads import run_together

# Below this share, waking a thread costs more than it saves.
_VEHICLES_A_THREAD = 256


class Machine:
    """Runs a kernel for `count` vehicles. It pickles and copies whole, in mid-flight too."""

    @within_memory()
    def __init__(self, kernel: Kernel, count: int, threads: int | None = None) -> None:
        self.count, self._threads_asked = count, threads
        self.threads = threads or max(1, min(available_cores(), count // _VEHICLES_A_THREAD))
        self._kernel, self.lanes, self.states = kernel, kernel.lanes, kernel.states
        self.precision = kernel.listing.precision
        self._library = jit.load_library(kernel.text)
        self._memory = _aligned_zeros(
            (-(-count // self.lanes), kernel.listing.sizes["state"], self.lanes), self.precision
        )
        self._frame = np.zeros(emitter.FIRST_PORT + len(self._kernel.ports), dtype=np.uintp)
        self._frame[emitter.STATE_ADDRESS] = self._memory.ctypes.data
        self._frame[emitter.SHARED_ADDRESS] = kernel.shared.ctypes.data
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
        run = self._entry(name)
        taped = any(isinstance(stage, Taped) for stage in all_stages(self._kernel.listing.entries[name]))
        return functools.partial(_with_tape, run, self._frame) if taped else run

    def _entry(self, name: str) -> Callable[[], None]:
        kernel, frame = self._library.address(name), self._frame.ctypes.data
        if self.lanes > 1:
            return functools.partial(run_together, kernel, frame, self.count, self.threads)
        # Letting go of the GIL would cost a tenth of one vehicle's step.
        return functools.partial(ctypes.PYFUNCTYPE(None)(kernel), ctypes.c_void_p(frame))

    def renew(self, name: str) -> Array:
        """Give a port a new, unfilled array, so that the one before can be handed out without a copy."""
        port = self._kernel.ports[name]
        try:
            padded = np.empty((len(self._memory) * self.lanes, port.columns), port.dtype)
        except MemoryError as error:  # `within_memory` would slow every step
            raise too_large(error) from None
        # This way to its address takes a third of the time of `ctypes.data`.
        self._frame[self._port_words[name]] = ctypes.addressof(ctypes.c_char.from_buffer(padded))  # type: ignore[arg-type]
        rows = self.ports[name] = padded[: self.count]
        return rows

    def feed(self, name: str, values: Array) -> None:
        """Have an input port read `values` in place, where their layout allows."""
        port = self._kernel.ports[name]
        self._attach(name, np.ascontiguousarray(values, dtype=port.dtype).reshape(-1, port.columns))

    @within_memory()
    def stack(self, name: str, layers: int) -> Array:
        """Give a port that is written in layers a new, unfilled array."""
        port = self._kernel.ports[name]
        return self._attach(name, np.empty((layers, self.count, port.columns), dtype=port.dtype))

    def _attach(self, name: str, array: Array) -> Array:
        self.ports[name] = array
        self._frame[self._port_words[name]] = array.ctypes.data
        return array

    def retable(self, name: str, table: Array) -> None:
        """Other values in a table, for this machine alone."""
        self._attach(name, np.array(table, dtype=self.precision, order="C").reshape(self._kernel.tables[name].shape))

    @property
    def memory(self) -> Array:
        """Every vehicle's state, as the kernel lays it out."""
        return self._memory

    def get(self, name: str) -> Array:
        """A copy of a state field, one row a vehicle."""
        return self.rows(self._kernel.states[name])

    def set(self, name: str, values: ArrayLike, members: Array | None = None) -> None:
        self.set_rows(self._kernel.states[name], values, members)

    def rows(self, columns: slice | Array = slice(None)) -> Array:
        """A copy of these columns of the state, one row a vehicle."""
        field = self._memory[:, columns].transpose(0, 2, 1)
        return np.array(field, dtype=float, order="C").reshape(len(field) * self.lanes, field.shape[2])[: self.count]

    def columns(self, columns: Array) -> Array:
        """`rows`, transposed, which is quicker to copy and to compute with."""
        field = self._memory.transpose(1, 0, 2)[columns]
        return np.ascontiguousarray(field, dtype=float).reshape(len(columns), -1)[:, : self.count]

    def set_rows(self, columns: slice, values: ArrayLike, members: Array | None = None) -> None:
        """Of every vehicle, or of those with these indices."""
        field = self._memory[:, columns].transpose(0, 2, 1)
        members = np.arange(self.count) if members is None else members
        field[members // self.lanes, members % self.lanes] = values
        last = (self.count - 1) % self.lanes
        field[-1, last + 1 :] = field[-1, last]  # spare lanes shadow the last vehicle

    def assembly(self) -> str:
        return jit.assembly(self._kernel.text)

    def __reduce__(self) -> tuple[Any, ...]:
        own = {name: self.ports[name] for name, table in self._kernel.tables.items() if self.ports[name] is not table}
        return type(self), (self._kernel, self.count, self._threads_asked), (self.rows(), own)

    def __setstate__(self, stored: tuple[Array, dict[str, Array]]) -> None:
        self.set_rows(slice(None), stored[0])
        for name, table in stored[1].items():
            self.retable(name, table)


def _with_tape(run: Callable[[], None], frame: Array) -> None:
    frame[emitter.REFUSED_BYTES] = 0
    run()
    if size := int(frame[emitter.REFUSED_BYTES]):
        raise too_large(f"a gradient's tape takes {size / 2**20:,.0f} MiB on each thread")


def _aligned_zeros(shape: tuple[int, ...], precision: Precision) -> Array:
    size = int(np.prod(shape))
    spare = np.zeros(size + CACHE_LINE, dtype=precision)
    start = -spare.ctypes.data % CACHE_LINE // spare.itemsize
    return spare[start : start + size].reshape(shape)
