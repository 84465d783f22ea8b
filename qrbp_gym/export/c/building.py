"""An export, built by this machine's C compiler and loaded."""

import ctypes
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.export.c.sources import Sources


class BuildError(Exception):
    """Its message is the compiler's or the loader's."""


def find_compiler() -> list[str] | None:
    """The one that `CC` names, or else the usual ones."""
    choices = [shlex.split(os.environ["CC"])] if os.environ.get("CC", "").strip() else [["cc"], ["gcc"], ["clang"]]
    return next((each for each in choices if shutil.which(each[0])), None)


class Library:
    """It flies a batch, with a block of memory for each member."""

    def __init__(self, sources: Sources, folder: Path, compiler: Sequence[str]) -> None:
        for name, text in sources.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        self._prefix, built = sources.prefix, folder / f"{sources.prefix}.so"
        options = ["-std=c99", "-O1", "-shared", "-fPIC", f"-D{sources.prefix.upper()}_NO_MAIN", "-o", str(built)]
        command = [*compiler, *options, *(str(folder / name) for name in sources.files if name.endswith(".c")), "-lm"]
        try:
            subprocess.run(command, capture_output=True, text=True, errors="replace", check=True)
            self._library = ctypes.CDLL(str(built))
        except subprocess.CalledProcessError as error:
            raise BuildError(error.stderr.strip()[-500:] or f"it exited with {error.returncode}") from None
        except OSError as error:
            raise BuildError(str(error)) from None
        self._memory: Array = np.empty((0, self._function("memory_size")()), dtype=np.uint8)

    def self_test(self) -> int:
        """How many steps were wrong."""
        return self._function("self_test")()

    def reset(self, count: int) -> None:
        self._memory = np.empty((count, self._memory.shape[1]), dtype=np.uint8)
        self._for_each("reset")

    def call(self, name: str, given: Array, results: int) -> Array:
        """`step`, `observe` or `act`, with a row a member."""
        found = np.empty((len(self._memory), results), dtype=np.float32)
        self._for_each(name, np.ascontiguousarray(given, dtype=np.float32), found)
        return found

    def _for_each(self, name: str, *arrays: Array) -> None:
        function = self._function(name)
        rows = [(each.ctypes.data, each.nbytes // len(each)) for each in (self._memory, *arrays)]
        for member in range(len(self._memory)):
            function(*(ctypes.c_void_p(first + member * size) for first, size in rows))

    def _function(self, name: str) -> Callable[..., int]:
        function: Callable[..., int] = getattr(self._library, f"{self._prefix}_{name}")
        return function
