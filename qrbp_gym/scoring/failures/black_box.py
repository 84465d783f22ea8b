"""The last seconds of each flight before its first failure."""

from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.envs.engine.telemetry import Telemetry, TelemetryReader
from qrbp_gym.envs.task.outcomes import FLYING, SUCCESS

_SECONDS, _INTERVAL = 4.0, 0.04


@dataclass(frozen=True, eq=False)
class LastSeconds:
    """Of the `members` that failed. `before` is indexed by sample and then by failure, oldest first."""

    members: Array
    at: Telemetry
    before: Telemetry
    flown: Array
    """Which samples there are: a flight may have been shorter."""
    interval: float


class BlackBox:
    """A ring of telemetry for each member, which stops at its failure. It does not depend on the batch's size."""

    def __init__(self, reader: TelemetryReader, first_rows: Array, dt: float) -> None:
        self._reader, self._stride = reader, max(round(_INTERVAL / dt), 1)
        self._interval, self._steps = self._stride * dt, 0
        self._ring = np.zeros((round(_SECONDS / self._interval), *first_rows.shape), dtype=np.float32)
        self._at, self._flying = np.zeros_like(first_rows), np.ones(len(first_rows), dtype=bool)

    def add(self, rows: Array, outcomes: Array) -> None:
        """The next steps, from the reset on."""
        first, self._steps = self._steps, self._steps + len(rows)
        if not self._flying.any():
            return
        undecided = outcomes == FLYING
        for index in range(-first % self._stride, len(rows), self._stride):
            slot, recording = self._ring[(first + index) // self._stride % len(self._ring)], undecided[index]
            if recording.all():
                slot[...] = rows[index]
            else:
                slot[recording] = rows[index, recording]
        if len(ended := np.flatnonzero(self._flying > undecided[-1])):
            self._at[ended], self._flying[ended] = rows[undecided[:, ended].argmin(axis=0), ended], False

    def read(self) -> LastSeconds:
        members = np.flatnonzero(self._reader.split(self._at).outcome > SUCCESS)
        at = self._reader.split(self._at[members])
        count = min(len(self._ring), (at.step.max(initial=1) - 1) // self._stride + 1)
        samples = (at.step - 1) // self._stride + np.arange(1 - count, 1)[:, None]
        ring = self._ring.reshape(-1, self._ring.shape[-1])
        places = np.maximum(samples, 0) % len(self._ring) * len(self._at) + members
        # By column, in which NumPy works several times as fast.
        columns = np.empty((ring.shape[1], *places.shape), dtype=np.float32)
        for index, row in enumerate(places):
            columns[:, index] = ring.take(row, axis=0).T
        before = self._reader.split(np.moveaxis(columns, 0, -1))
        return LastSeconds(members, at, before, samples >= 0, self._interval)
