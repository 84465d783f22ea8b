"""pygame, loaded without its greeting."""

import contextlib
import os
from collections.abc import Iterator


@contextlib.contextmanager
def hint(name: str) -> Iterator[None]:
    """SDL and pygame take such switches from the environment alone. One that the user set is left as it is."""
    ours = name not in os.environ
    os.environ.setdefault(name, "1")
    try:
        yield
    finally:
        if ours:
            os.environ.pop(name, None)


with hint("PYGAME_HIDE_SUPPORT_PROMPT"):
    import pygame

__all__ = ["hint", "pygame"]
