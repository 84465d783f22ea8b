"""Aliases shared by every layer."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

Expr: TypeAlias = Any
"""A CasADi expression, or a plain number where one fits."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Told what is under way, how many parts are done, and how many there are."""


def no_progress(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
