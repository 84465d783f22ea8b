"""A window that keeps to real time, pauses and closes. Any number may be open at once."""

import os
import time
import weakref
from collections.abc import Callable

from qrbp_gym.aliases import Array
from qrbp_gym.errors import InputError
from qrbp_gym.rendering.draw.sdl import hint, pygame
from qrbp_gym.rendering.views.frame import HEIGHT, WIDTH

Draw = Callable[[str], Array]
"""Makes the frame, with a note to the viewer on it."""

_PLAYING, _PAUSED = "Space pauses, Esc closes", "PAUSED: Space resumes"
# In seconds: the least and most time between frames, and the lag that is written off instead of raced after.
_SHORTEST, _LONGEST, _WRITTEN_OFF = 1 / 60, 1 / 10, 0.3
_NO_SIGNALS = "SDL_NO_SIGNAL_HANDLERS"

# SDL has one queue of events for all of a process's windows.
_windows: "weakref.WeakSet[Window]" = weakref.WeakSet()


class Window:
    """Opens on the first frame. Once the user has `dismissed` it, it shows nothing and takes no time."""

    def __init__(self, title: str) -> None:
        start_display()
        self.dismissed = self.paused = False
        self.held: set[str] = set()
        """The names of the keys that are down."""
        self._title = title
        self._handle: pygame.Window | None = None
        self._due = self._drawn = -float("inf")

    def show(self, draw: Draw, elapsed: float, *, always: bool = False) -> None:
        """Return `elapsed` seconds after the last call did. The frame is dropped if time is short, unless `always`."""
        _take_events()
        if self.paused:
            self._wait_out_pause(draw)
        if self.dismissed:
            return
        now = time.monotonic()
        self._due += elapsed
        if now > self._due + _WRITTEN_OFF:
            self._due = now
        if always or now - self._drawn >= (_SHORTEST if now <= self._due else _LONGEST):
            self._drawn = now
            self._present(draw(_PLAYING))
        while not self.dismissed and (left := self._due - time.monotonic()) > 0:
            time.sleep(min(left, _LONGEST))
            _take_events()

    def close(self) -> None:
        _windows.discard(self)
        if self._handle is not None:
            self._handle.destroy()
            self._handle = None

    def _wait_out_pause(self, draw: Draw) -> None:
        frame = draw(_PAUSED)
        while self.paused and not self.dismissed:
            self._present(frame)
            time.sleep(2 * _SHORTEST)
            _take_events()
        self._due = time.monotonic()

    def _present(self, frame: Array) -> None:
        if self._handle is None:
            start_display()
            self._handle = pygame.Window(self._title, (WIDTH, HEIGHT))
            _windows.add(self)
            pygame.register_quit(_close_all)
        self._handle.get_surface().blit(pygame.image.frombuffer(frame.data, (WIDTH, HEIGHT), "RGB"), (0, 0))
        self._handle.flip()

    def _answer(self, event: pygame.event.Event) -> None:
        key = event.key if event.type == pygame.KEYDOWN else None
        if key is not None:
            self.held.add(pygame.key.name(key))
        elif event.type == pygame.KEYUP:
            self.held.discard(pygame.key.name(event.key))
        if key == pygame.K_SPACE:
            self.paused = not self.paused
        elif key in (pygame.K_ESCAPE, pygame.K_q) or event.type == pygame.WINDOWCLOSE:
            self.dismissed, self.paused = True, False
            self.close()


def start_display() -> None:
    """Or say that there is none: left alone, SDL would draw where nobody can see."""
    if pygame.display.get_init():
        return
    # SDL would otherwise take over SIGTERM, and the user's program could no longer be stopped by it.
    try:
        with hint(_NO_SIGNALS):
            pygame.display.init()
        found = bool(os.environ.get("SDL_VIDEODRIVER")) or pygame.display.get_driver() not in ("offscreen", "dummy")
    except pygame.error:
        found = False
    if not found:
        pygame.display.quit()
        raise InputError('there is no display to open a window on: use render_mode="rgb_array", or qrbp fly --gif FILE')


def _take_events() -> None:
    if not pygame.display.get_init():
        _close_all()
        return
    for event in pygame.event.get():
        source = getattr(event, "window", None)
        ours = [window for window in _windows if source is not None and window._handle is source]
        for window in ours:
            window._answer(event)
        if not ours and pygame.display.get_surface() is not None:
            pygame.event.post(event)  # the user's program has a pygame window of its own


def _close_all() -> None:
    """Another library has shut pygame down, as Gymnasium's own environments do. Each reopens on its next frame."""
    for window in list(_windows):
        window.close()
