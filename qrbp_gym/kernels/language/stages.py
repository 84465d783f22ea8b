"""What a program is made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from qrbp_gym.aliases import Array

Precision: TypeAlias = Literal["float64", "float32"]
PRECISIONS: tuple[Precision, ...] = ("float64", "float32")
DataType: TypeAlias = Literal["float64", "float32", "int8"]


@dataclass(frozen=True)
class Slot:
    """Where one number lives: with its vehicle, in scratch for one call, or among the shared constants."""

    space: Literal["state", "scratch", "constant"]
    index: int


@dataclass(frozen=True)
class Port:
    """An array of the caller's, with one row a vehicle."""

    name: str
    columns: int
    dtype: DataType


@dataclass(frozen=True)
class Assign:
    targets: list[Slot]
    sources: list[Slot]
    function: Any


@dataclass(frozen=True)
class Read:
    targets: list[Slot]
    port: Port
    layer: Slot | None = None
    """Where the array is a stack of tables: which one."""


@dataclass(frozen=True)
class Write:
    sources: list[Slot]
    port: Port
    layer: Slot | None = None


@dataclass(frozen=True)
class Lookup:
    targets: list[Slot]
    table: Port
    row: Slot
    alike: bool


@dataclass(frozen=True)
class Prefetch:
    table: Port
    row: Slot


@dataclass(frozen=True)
class Draw:
    targets: list[Slot]
    keys: list[list[tuple[Slot, float]]]


@dataclass(frozen=True)
class Product:
    """The sources, which lie next to each other, times a table with a row for each; or if `transposed`, a column."""

    targets: list[Slot]
    sources: list[Slot]
    table: Port
    transposed: bool


@dataclass(frozen=True)
class Push:
    """Onto the tape."""

    sources: list[Slot]


@dataclass(frozen=True)
class Pop:
    targets: list[Slot]


@dataclass(frozen=True)
class Taped:
    """Its body may have this many numbers on the tape at once."""

    size: Slot
    body: list["Stage"]


@dataclass(frozen=True)
class Repeat:
    times: Slot
    body: list["Stage"]
    most: int | None = None
    """A bound on `times`, for a tape."""


@dataclass(frozen=True)
class Call:
    routine: str


@dataclass(frozen=True)
class When:
    mask: Slot
    body: list["Stage"]


Stage: TypeAlias = (
    Assign | Read | Write | Lookup | Prefetch | Draw | Product | Push | Pop | Taped | Repeat | Call | When
)


@dataclass(frozen=True, eq=False)
class Listing:
    """A finished program. It holds nothing of a processor, so it may be stored and built elsewhere."""

    entries: dict[str, list[Stage]]
    routines: dict[str, list[Stage]]
    states: dict[str, slice]
    ports: dict[str, Port]
    tables: dict[str, Array]
    constants: list[float]
    sizes: dict[str, int]
    used: set[Slot]
    precision: Precision


def all_stages(body: Sequence[Stage]) -> Iterator[Stage]:
    for stage in body:
        yield stage
        yield from all_stages(getattr(stage, "body", ()))


def targets_of(stage: Stage) -> list[Slot]:
    return getattr(stage, "targets", [])


def sources_of(stage: Stage) -> list[Slot]:
    """Every field that the stage itself reads."""
    single = (getattr(stage, name, None) for name in ("times", "mask", "row", "layer"))
    digits = [slot for key in getattr(stage, "keys", ()) for slot, _ in key]
    return [*getattr(stage, "sources", ()), *filter(None, single), *digits]
