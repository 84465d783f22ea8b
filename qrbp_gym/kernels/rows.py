"""Moving numbers between the caller's rows (one a vehicle) and the kernel's vectors (one a field)."""

from collections.abc import Iterator, Sequence

import numpy as np

from qrbp_gym.kernels.ir import Builder, Real
from qrbp_gym.kernels.program import DataType, Port

CACHE_LINE = 64
ELEMENT = {"float64": "double", "float32": "float", "int8": "i8"}
_NARROW = {"float32": "fptrunc", "int8": "fptosi"}
_WIDEN = {"float32": "fpext", "int8": "sitofp"}


def load_columns(
    builder: Builder, rows: Sequence[str], dtype: DataType, wanted: Sequence[bool]
) -> Iterator[tuple[int, Real]]:
    """Each wanted column of `rows`, which are one pointer a lane."""
    element, lanes = ELEMENT[dtype], builder.lanes
    for start, count in _runs(len(wanted)):
        if not any(wanted[start : start + count]):
            continue
        pieces = [
            builder.emit(f"load <{count} x {element}>, ptr {_offset(builder, row, element, start)}, align 1")
            for row in rows
        ]
        for column, vector in enumerate(_transpose(builder, pieces, count, element)):
            if wanted[start + column]:
                if dtype in _WIDEN:
                    vector = builder.emit(f"{_WIDEN[dtype]} <{lanes} x {element}> {vector} to {builder.real_type}")
                yield start + column, Real(builder, vector)


def store_columns(builder: Builder, rows: Sequence[str], dtype: DataType, columns: Iterator[Real], total: int) -> None:
    element, lanes = ELEMENT[dtype], builder.lanes
    for start, count in _runs(total):
        vectors = [next(columns).name for _ in range(count)]
        if dtype in _NARROW:
            cast = f"{_NARROW[dtype]} {builder.real_type}"
            vectors = [builder.emit(f"{cast} {vector} to <{lanes} x {element}>") for vector in vectors]
        for row, piece in zip(rows, _transpose(builder, vectors, lanes, element), strict=True):
            builder.do(f"store <{count} x {element}> {piece}, ptr {_offset(builder, row, element, start)}, align 1")


def prefetch(builder: Builder, row: str, table: Port) -> None:
    builder.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
    size = table.columns * np.dtype(table.dtype).itemsize
    for byte in (*range(CACHE_LINE, size - 1, CACHE_LINE), size - 1):  # the row before has brought its start
        builder.do(f"call void @llvm.prefetch.p0(ptr {_offset(builder, row, 'i8', byte)}, i32 0, i32 2, i32 1)")


def _runs(total: int) -> Iterator[tuple[int, int]]:
    """Columns in runs of 8, 4, 2 and 1, which transpose in registers."""
    start = 0
    for count in (8, 4, 2, 1):
        while total - start >= count:
            yield start, count
            start += count


def _offset(builder: Builder, row: str, element: str, column: int) -> str:
    return builder.emit(f"getelementptr {element}, ptr {row}, i64 {column}")


def _transpose(builder: Builder, vectors: list[str], size: int, element: str) -> list[str]:
    count = len(vectors)
    if count != size:
        joined, kind = _join(builder, vectors, size, element), f"<{count * size} x {element}>"
        return [builder.shuffle(kind, joined, "poison", range(index, count * size, size)) for index in range(size)]
    # A square transposes in a few rounds of swapping blocks between pairs, each a single instruction.
    vectors, block = list(vectors), size
    while block := block // 2:
        low = [place + size - block if place & block else place for place in range(size)]
        for first in (index for index in range(size) if not index & block):
            pair = vectors[first], vectors[first + block]
            for shift in (0, block):
                vectors[first + shift] = builder.shuffle(
                    f"<{size} x {element}>", *pair, [place + shift for place in low]
                )
    return vectors


def _join(builder: Builder, vectors: list[str], size: int, element: str) -> str:
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.shuffle(f"<{size} x {element}>", *pair, range(2 * size)) for pair in pairs]
        size *= 2
    return vectors[0]
