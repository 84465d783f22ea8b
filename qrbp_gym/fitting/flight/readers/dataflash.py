"""The messages of ArduPilot's BIN, as arrays. pymavlink's own reader is slow, and complains of each damaged byte."""

import struct
from collections import defaultdict
from collections.abc import Container

import numpy as np
from pymavlink.DFReader import FORMAT_TO_STRUCT

from qrbp_gym.aliases import Array

_MARK, _HEADER = b"\xa3\x95", 3
_FORMAT_KIND, _FORMAT = 128, struct.Struct("<BB4s16s64s")


def read_messages(content: bytes, wanted: Container[str]) -> tuple[dict[str, dict[str, Array]], bool]:
    """Each wanted message's fields, by name; and whether every byte belonged to a whole message."""
    sizes, formats, places = {_FORMAT_KIND: _HEADER + _FORMAT.size}, {}, defaultdict(list)
    place, whole, end = 0, True, len(content)
    while 0 <= place < end - _HEADER:
        kind = content[place + 2]
        after = place + sizes.get(kind, end + 1)
        # Only the next mark vouches for a message's length.
        if after > end or content[after : after + 2] != _MARK[: end - after]:
            place, whole = content.find(_MARK, place + 1), False
            continue
        if kind == _FORMAT_KIND:
            described, size, *texts = _FORMAT.unpack_from(content, place + _HEADER)
            if described not in sizes and size > _HEADER:
                sizes[described], formats[described] = size, [text_of(each) for each in texts]
        else:
            places[kind].append(place + _HEADER)
        place = after
    raw = np.frombuffer(content, np.uint8)
    messages = {
        name: _fields(raw, np.array(places[kind]), sizes[kind] - _HEADER, codes, columns.split(","))
        for kind, (name, codes, columns) in formats.items()
        if name in wanted and places[kind]
    }
    return {name: fields for name, fields in messages.items() if fields}, whole and place == end


def text_of(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("ascii", "replace")


def _fields(raw: Array, places: Array, size: int, codes: str, names: list[str]) -> dict[str, Array]:
    """None, if the format is damaged."""
    if len(codes) != len(names) or not set(codes) <= FORMAT_TO_STRUCT.keys():
        return {}
    packings = [FORMAT_TO_STRUCT[code][0] for code in codes]
    layout = np.dtype([("", f"S{each[:-1]}" if each[-1] == "s" else f"<{each}") for each in packings])
    if layout.itemsize != size:
        return {}
    records = np.lib.stride_tricks.sliding_window_view(raw, size)[places].view(layout)[:, 0]
    with np.errstate(invalid="ignore"):
        return {
            name: column if column.dtype.kind == "S" else column.astype(float) * (FORMAT_TO_STRUCT[code][1] or 1)
            for name, code, column in zip(names, codes, (records[each] for each in layout.names or ()), strict=True)
        }
