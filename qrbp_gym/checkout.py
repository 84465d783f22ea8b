"""In a checkout, `controllers/` and `scenarios/` stand beside the package. Installed, they are inside it."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parent


class _BesideThePackage:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in ("qrbp_gym.controllers", "qrbp_gym.scenarios"):
            return None
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)])


def find_top_folders() -> None:
    """So that a checkout imports its own, whichever other copy is installed."""
    if not (_PACKAGE / "controllers" / "__init__.py").exists():
        sys.meta_path.insert(0, _BesideThePackage())
