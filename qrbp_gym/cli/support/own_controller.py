"""Loading the `module:factory`, or the ONNX file, that `--controller` names."""

import contextlib
import importlib
import operator
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from qrbp_gym.errors import InputError


def is_onnx(reference: object) -> bool:
    return str(reference).lower().endswith(".onnx")


def load_factory(reference: str) -> Callable[[Any], Any]:
    """The module may be in the current folder, or be the path of a .py file."""
    if is_onnx(reference):
        from qrbp_gym.export.onnx.runtime import OnnxFile

        return OnnxFile(reference)
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"--controller should be module:factory, or an .onnx file, not {reference!r}")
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


def brought_vehicle(factories: Iterable[object]) -> str | None:
    """The built-in vehicle that the ONNX files among them were made for, if they agree on one."""
    from qrbp_gym.export.onnx.runtime import OnnxFile
    from qrbp_gym.vehicle.catalogue import VEHICLES

    names = {each.metadata.get("built_in_vehicle") for each in factories if isinstance(each, OnnxFile)}
    return names.pop() if len(names) == 1 and names <= set(VEHICLES.entries) else None


@contextlib.contextmanager
def blamed_on(reference: str) -> Iterator[None]:
    """Around a user's code: a failure becomes one line that says where, and prints keep off standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        if is_onnx(reference) and isinstance(error, InputError):  # it names the file already
            raise
        stem = Path(reference.rpartition(":")[0].removesuffix(".py")).name.rpartition(".")[2]
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).stem == stem]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"--controller {reference}: {kind}{error}{place}") from error
