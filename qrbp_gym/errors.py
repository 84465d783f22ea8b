"""The two failures that a caller is expected to handle, and the checks that several layers share."""

import contextlib
import difflib
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array


class InputError(ValueError):
    """A file, name or argument is wrong. The message names it and says why.

    Examples:
        >>> qrbp_gym.Conditions(wind_sped=3)
        Traceback (most recent call last):
        qrbp_gym.errors.InputError: Conditions: wind_sped: unknown key (did you mean wind_speed?)
    """


class PlanningError(RuntimeError):
    """A mission has no plan, or a flight condition no trim. The message names the cause.

    Examples:
        >>> qrbp_gym.plan_mission("hover", vehicle=qrbp_gym.load_vehicle().replace(mass=30))  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        qrbp_gym.errors.PlanningError: no plan for 'hover': ... too heavy to hover: ...
    """


class TooLargeError(InputError, MemoryError):
    """More was asked for at once than memory holds."""


def too_large(cause: object) -> TooLargeError:
    if isinstance(cause, TooLargeError):
        return cause
    found = str(cause) or "an allocation failed"
    return TooLargeError(f"out of memory ({found}): use a smaller num_envs, or fewer steps or episodes at once")


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise too_large(error) from None


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return InputError(f"unknown {kind} {name!r}. {hint}Choose from: {', '.join(choices)}.")


def check_count(name: str, value: object, most: int = 2**53, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} should be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def check_number(name: str, value: object, low: float, high: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} should be a number from {low:g} to {high:g}{unit}, not {value!r}")
    return float(value)


def as_numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} should be an array of real numbers, not {values!r:.60}")
    return array
