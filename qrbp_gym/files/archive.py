"""Versioned NPZ files of plain arrays, with a JSON header and no pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.files.document import check_version

MAX_UNPACKED_BYTES = 2**30
# Past this, NumPy's level of compression would take longer than the planning.
_WORTH_PACKING_HARD = 2**23


def save_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    entries: dict[str, Any] = {"kind": kind, "format_version": version, "header": json.dumps(header), **arrays}
    with atomic_file(path) as stream:
        if sum(np.asarray(each).nbytes for each in arrays.values()) < _WORTH_PACKING_HARD:
            np.savez_compressed(stream, **entries)
            return
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, entry in entries.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, entry, allow_pickle=False)


def load_archive(
    path: PathLike,
    kind: str,
    newest: int,
    header_keys: Iterable[str],
    array_names: Iterable[str],
    optional: Iterable[str] = (),
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The named header entries and arrays of a file of this `kind`."""
    entries = _read(path, kind)
    found = str(entries.get("kind", "file of another program"))
    if found != kind:
        raise InputError(f"{path}: kind: this is a {found}, not a {kind}")
    try:
        check_version(path, entries["format_version"].tolist(), newest)
        header = json.loads(str(entries["header"]))
        arrays = {name: entries[name] for name in (*array_names, *(name for name in optional if name in entries))}
        chosen = {key: header[key] for key in header_keys}
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]}: missing") from None
    except (json.JSONDecodeError, TypeError):
        raise InputError(f"{path}: header: not a JSON object") from None
    for name, array in arrays.items():
        if array.dtype.kind not in "fiub":
            raise InputError(f"{path}: {name}: should hold numbers")
    return chosen, arrays


def _read(path: PathLike, kind: str) -> dict[str, Array]:
    try:
        with Path(path).open("rb") as stream:
            size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
            if size <= MAX_UNPACKED_BYTES:
                stream.seek(0)
                return {name: np.asarray(entry) for name, entry in np.load(stream, allow_pickle=False).items()}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{path}: not a {kind} file, or cut off ({error})") from None
    raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**30} GiB")
