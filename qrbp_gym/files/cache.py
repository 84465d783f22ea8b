"""The cache folder. It only saves time: missing, damaged or read-only, everything still runs."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_path(section: str, name: str) -> Path:
    folder = Path(os.environ.get("QRBP_CACHE_DIR") or platformdirs.user_cache_dir("qrbp-gym")) / section
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def cached_bytes(section: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns for `key`, stored behind a checksum so that damage reads as a miss."""
    path = cache_path(section, hashlib.sha256(key.encode()).hexdigest())
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    content = make()
    with contextlib.suppress(InputError, OSError), atomic_file(path) as stream:
        stream.write(hashlib.sha256(content).digest() + content)
    return content
