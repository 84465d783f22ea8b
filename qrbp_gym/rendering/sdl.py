"""pygame, loaded without its greeting."""

import contextlib
import io

with contextlib.redirect_stdout(io.StringIO()):
    import pygame

__all__ = ["pygame"]
