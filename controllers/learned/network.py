"""The `learned` policy's network, and its file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr, PathLike
from qrbp_gym.controllers.learned.features import FEATURES, PLANNED_ACTION
from qrbp_gym.errors import InputError
from qrbp_gym.files.archive import load_archive, save_archive
from qrbp_gym.files.document import Name, Positive, Section, checked
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant.public import Plant
from qrbp_gym.plant.symbolic import clip
from qrbp_gym.vehicle.identity import digest

_KIND, FORMAT_VERSION = "policy", 3
_LATENCY = 0.03
Tap = Callable[[int, Expr, Expr], None]
_ARRAYS = [f"{part}_{layer}" for layer in range(3) for part in ("weight", "bias")]


class TrainedFor(Section):
    vehicle: Name
    digest: Name
    plant: Name
    dt: Positive

    @classmethod
    def of(cls, plant: Plant) -> Self:
        return cls(vehicle=plant.vehicle.name, digest=digest(plant.vehicle), plant=plant.name, dt=plant.dt)


@dataclass(frozen=True, eq=False)
class Network:
    """Two layers of rectified linear units and a linear one. Each has a row for each input, and a last for the bias."""

    layers: tuple[Array, ...]
    version: int = FORMAT_VERSION
    trained_for: TrainedFor | None = None
    """Files before format 3 do not say."""

    def remembering(self, program: Program, features: Expr, dt: float, fresh: Expr, tap: Tap = lambda *_: None) -> Expr:
        """`action`, with the memory that its format adds to the features."""
        kind, features = FEATURES[self.version], program.let(features)
        if kind.inputs == kind.size:
            return self.action(program, features, tap)
        signals = ca.vertcat(*(features[span] for span, _ in kind.filtered))
        shares = [-math.expm1(-dt / seconds) for span, seconds in kind.filtered for _ in range(span.start, span.stop)]
        filters, actions = program.state("filters", len(shares)), program.state("last_actions", 4 * kind.actions)
        with program.when(fresh):
            program.assign((filters, signals), (actions, ca.repmat(features[PLANNED_ACTION], kind.actions)))
        program.assign((filters, filters + program.constant(np.array(shares)) * (signals - filters)))
        action = program.let(self.action(program, ca.vertcat(features, filters, actions), tap))
        # The older one is a mean over the time that a command may be late.
        older = actions[4:] + program.constant(-math.expm1(-dt / _LATENCY)) * (actions[:-4] - actions[4:])
        program.assign((actions, ca.vertcat(action, older)))
        return action

    def action(self, program: Program, features: Expr, tap: Tap = lambda *_: None) -> Expr:
        """In the `thrust-rates` mode. `tap` is shown each layer's number, inputs and sums."""
        values = features = program.let(features)
        for index, layer in enumerate(self.layers):
            inputs = program.let(ca.fmax(values, 0)) if index else values
            values = program.product(f"layer_{index}", layer, ca.vertcat(inputs, 1))
            tap(index, inputs, values)
        return clip(features[PLANNED_ACTION] + values, -1, 1)

    def save(self, path: PathLike) -> None:
        arrays = [part.astype(np.float32) for layer in self.layers for part in (layer[:-1].T, layer[-1])]
        header = {"trained_for": self.trained_for and self.trained_for.model_dump()}
        save_archive(path, _KIND, self.version, header, dict(zip(_ARRAYS, arrays, strict=True)))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        arrays = load_archive(path, _KIND, FORMAT_VERSION, (), ["format_version", *_ARRAYS])[1]
        version, first, second = int(arrays.pop("format_version")), arrays["bias_0"].size, arrays["bias_1"].size
        shapes = (first, FEATURES[version].inputs), (first,), (second, first), (second,), (4, second), (4,)
        for (name, array), shape in zip(arrays.items(), shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"{path}: {name}: should be finite, with shape {shape}")
        layers = tuple(np.vstack([arrays[f"weight_{each}"].T, arrays[f"bias_{each}"]]) for each in range(3))
        told = version > 2 and load_archive(path, _KIND, FORMAT_VERSION, ["trained_for"], ())[0]["trained_for"]
        return cls(layers, version, checked(TrainedFor, told, path) if told else None)
