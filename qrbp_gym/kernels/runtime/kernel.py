"""A program as IR for this processor. Emitting that takes longer than building the program, so it is cached too."""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any, Self

import casadi as ca
import numpy as np

from qrbp_gym.files.cache import cached_bytes
from qrbp_gym.kernels.language.constant_folding import worked_out
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.kernels.language.stages import Listing, Slot
from qrbp_gym.kernels.llvm import emitter, jit
from qrbp_gym.kernels.llvm.ir import narrowed


class Kernel:
    """Any number of machines may share one."""

    def __init__(self, listing: Listing, batch: bool) -> None:
        width = 8 * np.dtype(listing.precision).itemsize
        self.listing, self.lanes = listing, jit.vector_bits() // width if batch else 1
        self.states, self.ports, self.tables = listing.states, listing.ports, listing.tables
        shape = (
            listing.entries,
            listing.routines,
            [*listing.ports.values()],
            listing.sizes,
            sorted(map(_plain, listing.used)),
        )
        key = json.dumps(
            [_emitter_version(), jit.vector_bits(), jit.is_x86(), self.lanes, width, shape], default=_plain
        )
        stored = cached_bytes(
            "modules", key, lambda: json.dumps(vars(emitter.emit_module(listing, self.lanes))).encode()
        )
        module = emitter.Module(**json.loads(stored))
        shared = np.array(worked_out(module.recipe, listing.constants))[module.shared]
        self.text, self.shared = module.text, shared if width == 64 else narrowed(shared)

    @classmethod
    def of(cls, program: Program, *, batch: bool) -> Self:
        """Without `batch` it serves one vehicle, and is faster at that."""
        return cls(program.listing(), batch)

    def __reduce__(self) -> tuple[Any, ...]:
        # Whoever loads this may have another processor.
        return type(self), (self.listing, self.lanes > 1)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _plain(part: Any) -> Any:
    if isinstance(part, Slot):
        return f"{part.space}{part.index}"
    return [type(part).__name__, vars(part)] if dataclasses.is_dataclass(part) else part.serialize()


@functools.cache
def _emitter_version() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return f"{ca.__version__} {hashlib.sha256(sources).hexdigest()}"
