"""A propeller's measurements in one form, whichever kind of table they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, PathLike

LOADS = ("CT", "CP", "CN", "CR", "CM")
"""Thrust and power; then the in-plane force, and the rolling and pitching moments at the hub.

Forces are over ρn²D⁴, moments over ρn²D⁵, and power over ρn³D⁵.
"""


@dataclass(frozen=True)
class Readings:
    """One entry a row. NaN stands for an `rpm` or a load that its table does not give."""

    advance_ratio: Array
    incidence: Array
    """From the shaft to the flow: 0 is axial."""
    rpm: Array
    loads: Array
    file: Array

    @classmethod
    def of(
        cls, file: PathLike, advance_ratio: ArrayLike, incidence: ArrayLike, rpm: ArrayLike, *loads: ArrayLike
    ) -> Self:
        table = np.column_stack(
            np.broadcast_arrays(advance_ratio, incidence, rpm, *loads, *[np.nan] * (len(LOADS) - len(loads)))
        )
        return cls(
            table[:, 0], table[:, 1] * (table[:, 0] > 0), table[:, 2], table[:, 3:], np.full(len(table), str(file))
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Distinct rows, since UIUC pads its files with copies; and sorted, so that no order can change the fit."""
        whole = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        rows = np.nan_to_num(np.column_stack([whole.advance_ratio, whole.incidence, whole.loads, whole.rpm]))
        return whole.where(np.unique(rows, axis=0, return_index=True)[1])

    @property
    def coefficients(self) -> Array:
        """CT and CP."""
        return self.loads[:, :2]

    @property
    def axial(self) -> Array:
        return np.asarray(self.incidence < 1e-6)

    def where(self, kept: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))


def figure_of_merit(thrust: Array | float, power: Array | float) -> Array:
    """Of CT and CP at rest: momentum theory's power over the real one. No rotor reaches 1."""
    return np.asarray(np.sqrt(2 / np.pi * np.abs(thrust) ** 3) / np.maximum(np.abs(power), 1e-12))
