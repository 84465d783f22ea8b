"""The cache folder. It only saves time: missing, damaged or read-only, everything still runs.

It holds machine code, which is run. So it is closed to other users, and nothing of theirs is read from it.
"""

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file

_DIGEST_BYTES = hashlib.sha256().digest_size
_OWNER_ONLY, _OTHERS_WRITE = 0o700, 0o022


def cache_path(section: str, name: str) -> Path:
    root = Path(os.environ.get("QRBP_CACHE_DIR") or platformdirs.user_cache_dir("qrbp-gym"))
    folder = root / section
    with contextlib.suppress(OSError):
        for each in (root, folder):
            each.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
        if (found := folder.stat()).st_mode & 0o077 and _is_mine(found):
            folder.chmod(found.st_mode & _OWNER_ONLY)
    return folder / name


def cached_bytes(section: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns for `key`, stored behind a checksum of both, so that damage or a swap reads as a miss."""
    path = cache_path(section, hashlib.sha256(key.encode()).hexdigest())

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    with contextlib.suppress(OSError):
        if not _is_mine(path.parent.stat()):
            _warn_of_sharing(path.parent)
            return make()
        with path.open("rb") as stream:
            stored = stream.read() if _is_private(os.fstat(stream.fileno())) else b""
        if checksum(stored[_DIGEST_BYTES:]) == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    content = make()
    with contextlib.suppress(InputError, OSError), atomic_file(path) as draft:
        Path(draft.name).chmod(0o600)
        draft.write(checksum(content) + content)
    return content


def _is_mine(found: os.stat_result) -> bool:
    """Windows has no owners of this kind, and keeps a user's cache folder private itself."""
    return not hasattr(os, "geteuid") or found.st_uid == os.geteuid()


def _is_private(found: os.stat_result) -> bool:
    return _is_mine(found) and not (os.name == "posix" and found.st_mode & _OTHERS_WRITE)


@functools.cache
def _warn_of_sharing(folder: Path) -> None:
    logging.getLogger("qrbp_gym").warning(
        "%s is another user's, so it is not used. Set QRBP_CACHE_DIR to a folder of your own.", folder
    )
