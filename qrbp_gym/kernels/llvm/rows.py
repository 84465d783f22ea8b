"""Moving numbers between the caller's rows (one a vehicle) and the kernel's vectors (one a field)."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qrbp_gym.kernels.language.stages import DataType, Port
from qrbp_gym.kernels.llvm.ir import Builder, Real

CACHE_LINE = 64
ELEMENT = {"float64": "double", "float32": "float", "int8": "i8"}
_BITS = {"double": 64, "float": 32}


def load_columns(
    builder: Builder, rows: Sequence[str], dtype: DataType, wanted: Sequence[bool]
) -> Iterator[tuple[int, Real]]:
    """Each wanted column of `rows`, which are one pointer a lane."""
    element, missing = ELEMENT[dtype], list(wanted)
    for start, count in _runs(len(wanted), builder.lanes):
        if not any(missing[start : start + count]):
            continue
        pieces = [
            builder.emit(f"load <{count} x {element}>, ptr {_offset(builder, row, element, start)}, align 1")
            for row in rows
        ]
        for column, vector in enumerate(_transpose(builder, pieces, count, element), start):
            if missing[column]:
                missing[column] = False
                yield column, Real(builder, _converted(builder, vector, element, builder.element))


def store_columns(
    builder: Builder, rows: Sequence[str], dtype: DataType, column: Callable[[int], Real], total: int
) -> None:
    element = ELEMENT[dtype]
    for start, count in _runs(total, builder.lanes):
        vectors = [_converted(builder, column(start + each).name, builder.element, element) for each in range(count)]
        for row, piece in zip(rows, _transpose(builder, vectors, builder.lanes, element), strict=True):
            builder.do(f"store <{count} x {element}> {piece}, ptr {_offset(builder, row, element, start)}, align 1")


def store_block(builder: Builder, first: str, dtype: DataType, columns: Sequence[Real]) -> None:
    """Up to four columns, of rows that lie next to each other."""
    element, lanes, total = ELEMENT[dtype], builder.lanes, len(columns)
    vectors = [_converted(builder, column.name, builder.element, element) for column in columns]
    vectors += ["poison"] * (total == 3)
    order = [column * lanes + lane for lane in range(lanes) for column in range(total)]
    block = builder.shuffle(
        f"<{len(vectors) * lanes} x {element}>", _join(builder, vectors, lanes, element), "poison", order
    )
    builder.do(f"store <{total * lanes} x {element}> {block}, ptr {first}, align 1")


def _converted(builder: Builder, vector: str, source: str, target: str) -> str:
    if source not in _BITS or target not in _BITS:
        return builder.cast("fptosi" if source in _BITS else "sitofp", vector, source, target)
    return builder.cast("fpext" if _BITS[source] < _BITS[target] else "fptrunc", vector, source, target)


def prefetch(builder: Builder, row: str, table: Port, rows: range = range(1)) -> None:
    """So many rows on from this one. Whatever lies before has brought the first line."""
    builder.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
    size = table.columns * np.dtype(table.dtype).itemsize
    for byte in (*range(rows.start * size + CACHE_LINE, rows.stop * size - 1, CACHE_LINE), rows.stop * size - 1):
        builder.do(f"call void @llvm.prefetch.p0(ptr {_offset(builder, row, 'i8', byte)}, i32 0, i32 2, i32 1)")


def _runs(total: int, lanes: int) -> Iterator[tuple[int, int]]:
    """Columns in runs of a power of two, which transpose in registers. The last may overlap the one before."""
    start = 0
    while start < total:
        count = min(max(lanes, 8), 1 << (total - start - 1).bit_length(), 1 << total.bit_length() - 1)
        yield min(start, total - count), count
        start += count


def _offset(builder: Builder, row: str, element: str, column: int) -> str:
    return builder.emit(f"getelementptr {element}, ptr {row}, i64 {column}")


def _transpose(builder: Builder, vectors: list[str], size: int, element: str) -> list[str]:
    count, side = len(vectors), min(len(vectors), size)
    if side == 1:
        joined, kind = _join(builder, vectors, size, element), f"<{count * size} x {element}>"
        return [builder.shuffle(kind, joined, "poison", range(index, count * size, size)) for index in range(size)]
    # An oblong is several squares side by side in the same registers.
    length = max(count, size)
    vectors = [_join(builder, vectors[index::side], size, element) for index in range(side)]
    # A square transposes in a few rounds of swapping blocks between pairs, each a single instruction.
    kind, block = f"<{length} x {element}>", side
    while block := block // 2:
        low = [place + length - block if place & block else place for place in range(length)]
        for first in (index for index in range(side) if not index & block):
            pair = vectors[first], vectors[first + block]
            for shift in (0, block):
                vectors[first + shift] = builder.shuffle(kind, *pair, [place + shift for place in low])
    if count >= size:
        return vectors
    return [
        builder.shuffle(kind, vector, "poison", range(start, start + side))
        for start in range(0, length, side)
        for vector in vectors
    ]


def _join(builder: Builder, vectors: list[str], size: int, element: str) -> str:
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [builder.shuffle(f"<{size} x {element}>", *pair, range(2 * size)) for pair in pairs]
        size *= 2
    return vectors[0]
