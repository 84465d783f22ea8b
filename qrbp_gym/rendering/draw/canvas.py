"""Smooth shapes and text. Everything is drawn at twice the size, and averaged down at the end."""

import contextlib
import functools
import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from qrbp_gym.aliases import Array
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.palette import Colour
from qrbp_gym.rendering.draw.sdl import pygame

FINE = 2
# Points are held this near, because SDL's coordinates are C integers.
_FAR = 1e6


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def centre(self) -> Array:
        return np.array([self.left + self.width / 2, self.top + self.height / 2])

    def touches(self, point: Array, radius: float) -> bool:
        x, y = point
        return bool(self.left - radius < x < self.right + radius and self.top - radius < y < self.bottom + radius)


class Canvas:
    """Coordinates are the finished picture's pixels, from its top left."""

    def __init__(self, width: int, height: int) -> None:
        self._size = (width, height)
        self._surface = pygame.Surface((width * FINE, height * FINE), depth=32, masks=(0xFF0000, 0xFF00, 0xFF, 0))

    def pixels(self) -> Array:
        width, height = self._size
        finished = pygame.image.tobytes(pygame.transform.smoothscale(self._surface, self._size), "RGB")
        return np.frombuffer(bytearray(finished), np.uint8).reshape(height, width, 3)

    @contextlib.contextmanager
    def panel(self, box: Box) -> Iterator[None]:
        """Clear a box, and draw nothing outside it."""
        self.fill(box, palette.PANEL)
        self._surface.set_clip(_rect(box))
        yield
        self._surface.set_clip(None)

    def fill(self, box: Box, colour: Colour) -> None:
        self._surface.fill(colour, _rect(box).clip(self._surface.get_clip()))

    def pill(self, box: Box, colour: Colour) -> None:
        pygame.draw.rect(self._surface, colour, _rect(box), border_radius=6 * FINE)

    def disc(self, centre: ArrayLike, radius: float, colour: Colour) -> None:
        pygame.draw.circle(self._surface, colour, np.round(np.multiply(centre, FINE)).tolist(), round(radius * FINE))

    def polygon(self, corners: ArrayLike, colour: Colour) -> None:
        # pygame scans every row between the corners, seen or not.
        inside = _clipped_to(self._surface.get_clip().inflate(8, 8), _fine(corners))
        if len(inside) > 2:
            pygame.draw.polygon(self._surface, colour, inside.tolist())

    def line(self, points: ArrayLike, colour: Colour, width: float) -> None:
        path = _thinned(_fine(points))
        if len(path) < 2:
            return
        tangents = np.diff(path, axis=0)
        tangents = np.vstack([tangents[:1], tangents[1:] + tangents[:-1], tangents[-1:]])
        normals = tangents[:, ::-1] * (1, -1) / np.maximum(np.hypot(*tangents.T), 1e-9)[:, None]
        # pygame's wide lines are ragged, so smooth thin ones are laid side by side.
        spread = max(width * FINE - 1, 0)
        for offset in np.linspace(-spread / 2, spread / 2, 1 + math.ceil(spread / 0.7)):
            strand = (path + offset * normals).tolist()
            # Given only two points, `aalines` draws the end differently from one call to the next.
            if len(strand) == 2:
                pygame.draw.aaline(self._surface, colour, *strand)
            else:
                pygame.draw.aalines(self._surface, colour, False, strand)

    def dots(self, points: ArrayLike, colour: Colour, spacing: float = 7.0) -> None:
        """A dotted line. The dots keep their places on it as the view moves."""
        path = _fine(points)
        lengths = _lengths(path)
        marks = np.arange(0, lengths[-1], max(spacing * FINE, lengths[-1] / 1e5))
        x, y = (np.interp(marks, lengths, axis) for axis in path.T)
        clip = self._surface.get_clip()
        seen = (x > clip.left) & (x < clip.right) & (y > clip.top) & (y < clip.bottom)
        for centre in np.column_stack([x[seen], y[seen]]).tolist():
            pygame.draw.aacircle(self._surface, colour, centre, FINE)

    def arrow(self, tail: Array, vector: Array, colour: Colour, width: float) -> None:
        length = float(np.hypot(*vector))
        if length < 2:
            return
        head = vector / length * min(6 + 1.8 * width, length)
        tip, barb = tail + vector, head[::-1] * (0.45, -0.45)
        shaft, width = [tail, tip - 0.9 * head], min(width, length / 2)
        corners = _fine([tip, tip - head + barb, tip - head - barb]).tolist()
        # A dark edge lifts it off whatever lies behind.
        self.line(shaft, palette.PAGE, width + 1.5)
        pygame.draw.polygon(self._surface, palette.PAGE, corners, 2 * FINE)
        self.line(shaft, colour, width)
        pygame.draw.polygon(self._surface, colour, corners)
        pygame.draw.aalines(self._surface, colour, True, corners)

    def stamp(self, sprite: pygame.Surface, centre: Array) -> None:
        self._surface.blit(sprite, sprite.get_rect(center=np.round(_fine(centre)).tolist()))

    def text(
        self, words: str, x: float, y: float, colour: Colour, size: int = 12, *, align: float = 0, bold: bool = False
    ) -> float:
        """`y` is the line's middle; `align` is 0 to start at `x` and 1 to end there. Returns the width."""
        sprite = _lettering(words, colour, size, bold)
        self._surface.blit(sprite, (x * FINE - align * sprite.get_width(), y * FINE - sprite.get_height() / 2))
        return sprite.get_width() / FINE


@functools.lru_cache(maxsize=64)
def shortened(words: str, room: float, size: int = 12, bold: bool = False) -> str:
    """A user's name for something, on one line that fits."""
    kept = " ".join(words.split())
    ending = ""
    while kept and _font(size, bold).getlength(kept + ending) > room * FINE:
        kept, ending = kept[:-1][:200], "…"
    return kept + ending


def cut_off(corners: Array, heights: Array) -> Array:
    """The part of a convex polygon where `heights`, which is linear over it, is above zero."""
    if np.all(heights >= 0):
        return corners
    following, next_heights = np.roll(corners, -1, axis=0), np.roll(heights, -1)
    crossing = (heights >= 0) != (next_heights >= 0)
    shares = heights / np.where(crossing, heights - next_heights, 1)
    points = np.stack([corners, corners + shares[:, None] * (following - corners)], axis=1)
    return np.asarray(points[np.column_stack([heights >= 0, crossing])])


def _clipped_to(rect: pygame.Rect, corners: Array) -> Array:
    for axis, edge, side in ((0, rect.left, 1), (0, rect.right, -1), (1, rect.top, 1), (1, rect.bottom, -1)):
        corners = cut_off(corners, side * (corners[:, axis] - edge))
    return corners


def _rect(box: Box) -> pygame.Rect:
    return pygame.Rect([round(min(max(value * FINE, -_FAR), _FAR)) for value in box])


def _fine(points: ArrayLike) -> Array:
    return np.asarray(np.clip(np.multiply(points, FINE), -_FAR, _FAR))


def _lengths(path: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])


def _thinned(path: Array) -> Array:
    if len(path) < 3:
        return path
    kept = np.flatnonzero(np.diff(_lengths(path[:-1]) // (5 * FINE), prepend=-1))
    return np.vstack([path[kept], path[-1]])


@functools.cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    # matplotlib ships this font, so that every machine draws the same picture. pygame's own fonts would
    # die with any other library's `pygame.quit()`.
    spec = importlib.util.find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf" / name
    return ImageFont.truetype(path, size * FINE, layout_engine=ImageFont.Layout.BASIC)


@functools.lru_cache(maxsize=512)
def _lettering(words: str, colour: Colour, size: int, bold: bool) -> pygame.Surface:
    font = _font(size, bold)
    image = Image.new("RGBA", (math.ceil(font.getlength(words)) + 1, round(1.4 * size * FINE)), (*colour, 0))
    ImageDraw.Draw(image).text((0, image.height / 2), words, colour, font, anchor="lm")
    return pygame.image.frombytes(image.tobytes("raw", "BGRA"), image.size, "BGRA")
