"""Fitting the numbers of a vehicle file's block, and writing the block out."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import tomli_w
from scipy.optimize import least_squares

from qrbp_gym.aliases import Array
from qrbp_gym.files.document import Section
from qrbp_gym.vehicle.description import Vehicle

_DIGITS = 4


@functools.cache
def _schema(section: type[Section]) -> dict[str, Any]:
    return {name: key.get("anyOf", [key])[0] for name, key in section.model_json_schema()["properties"].items()}


def limits(section: type[Section], names: Iterable[str]) -> Array:
    """The lowest and the highest values that a vehicle file accepts, as two rows."""
    keys = _schema(section)
    return np.array([[keys[name]["minimum"], keys[name]["maximum"]] for name in names], dtype=float).T


def best_fit(
    residuals: Callable[[Array], Array], starts: Iterable[Sequence[float]], bounds: Array, jacobian: Any = "2-point"
) -> Array:
    """The least squares over all starts, rounded as the block prints it, so that errors are the block's own."""
    fits = [
        least_squares(residuals, np.clip(start, *bounds), jacobian, bounds=tuple(bounds), x_scale="jac", max_nfev=100)
        for start in starts
    ]
    return np.array([rounded(value) for value in min(fits, key=lambda fit: fit.cost).x])


def rounded(value: float) -> float:
    return round(float(f"{value:.{_DIGITS}g}"), 10) + 0.0


def rms(errors: Array) -> float:
    return math.sqrt(np.mean(np.square(errors)))


def block_text(comment: str, **sections: Section) -> str:
    """It has no top-level key, so that it pastes anywhere among a vehicle file's blocks."""
    blocks = tomli_w.dumps({name: section.model_dump(exclude_none=True) for name, section in sections.items()})
    inline = blocks.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")
    return f"# For a vehicle file of format_version {Vehicle.FORMAT_VERSION}. {comment}\n{inline}"
