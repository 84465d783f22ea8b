"""Documents that are found by a registered name or the path of their file, or given as a dict of its keys."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.files.document import D, from_table


class Catalogue(Generic[D]):
    """It starts with the TOML files of `folder`."""

    def __init__(self, kind: str, document: type[D], folder: Path) -> None:
        self._kind, self._document, self._folder = kind, document, folder

    @functools.cached_property
    def entries(self) -> dict[str, D]:
        return {path.stem: self._document.load(path) for path in sorted(self._folder.glob("*.toml"))}

    def find(self, wanted: D | PathLike | Mapping[str, Any]) -> D:
        if isinstance(wanted, self._document):
            return wanted
        if isinstance(wanted, Mapping):
            return from_table(self._document, {"name": "custom", **wanted}, self._kind)
        if not isinstance(wanted, str | os.PathLike):
            expected = f"a name, a path, a dict or a {self._document.__name__}"
            raise InputError(f"{self._kind} should be {expected}, not {type(wanted).__name__}")
        if isinstance(wanted, str) and wanted in self.entries:
            return self.entries[wanted]
        path = Path(wanted)
        if isinstance(wanted, str) and not (path.suffix or len(path.parts) > 1 or os.path.isfile(path)):  # noqa: PTH113
            raise unknown_name(self._kind, wanted, self.entries)
        return self._document.load(path)

    def add(self, document: D | PathLike) -> None:
        found: Any = self.find(document)
        if self.entries.setdefault(found.name, found) != found:
            raise InputError(f"another {self._kind} is already registered as {found.name!r}")
