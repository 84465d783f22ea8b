"""Loading the `module:factory` that `--controller` names."""

import contextlib
import importlib
import operator
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qrbp_gym.errors import InputError


def load_factory(reference: str) -> Callable[[Any], Any]:
    """The module may be in the current folder, or be the path of a .py file."""
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"--controller should be module:factory, not {reference!r}")
    folder = Path.cwd()
    if module.endswith(".py"):
        folder, module = Path(module).resolve().parent, Path(module).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    with blamed_on(reference):
        factory: Callable[[Any], Any] = operator.attrgetter(name)(importlib.import_module(module))
    if not callable(factory):
        raise InputError(f"--controller {reference}: {name} should be callable, and take the environment")
    return factory


@contextlib.contextmanager
def blamed_on(reference: str) -> Iterator[None]:
    """Around a user's code: a failure becomes one line that says where, and prints keep off standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        stem = Path(reference.rpartition(":")[0].removesuffix(".py")).name.rpartition(".")[2]
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).stem == stem]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"--controller {reference}: {kind}{error}{place}") from error
