"""Saving a replay as a GIF, a frame at a time, so that a long flight needs no more memory than a short one."""

import numpy as np
from PIL import GifImagePlugin, Image

from qrbp_gym.aliases import Array, PathLike, Progress, no_progress
from qrbp_gym.files.atomic import atomic_file
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.output.replay import LAST_FRAME_SECONDS, Replay

# A GIF counts time in hundredths of a second, and this rate is a whole number of them.
RATE = 25
_UNCHANGED = 255
_SAMPLES = 6
# These cover few pixels, but carry the meaning.
_TELLING = (*palette.FLIGHTS, palette.THRUST, palette.AERODYNAMIC, palette.FEEDFORWARD, palette.WIND, palette.BAD)


def save_gif(path: PathLike, replay: Replay, progress: Progress = no_progress) -> None:
    times = replay.times(RATE)
    colours = _Colours(np.vstack([replay.frame(time) for time in np.linspace(0, times[-1], _SAMPLES)]))
    before = None
    with atomic_file(path) as stream:
        for index, time in enumerate(times):
            progress("Drawing", index, len(times))
            now = colours.indices(replay.frame(time))
            # Pixels that stay are left transparent, which compresses to almost nothing.
            image = Image.fromarray(now if before is None else np.where(now == before, np.uint8(_UNCHANGED), now))
            image.putpalette(colours.table.tobytes())
            if before is None:
                stream.writelines(GifImagePlugin.getheader(image, info={"loop": 0})[0])
            seconds = LAST_FRAME_SECONDS if index == len(times) - 1 else 1 / RATE
            options = {"duration": round(1000 * seconds), "transparency": _UNCHANGED, "disposal": 1}
            stream.writelines(GifImagePlugin.getdata(image, (0, 0), **options))
            before = now
        stream.write(b";")


class _Colours:
    """One table for all frames, so that nothing flickers. Pillow's own look-up would shift the flat colours."""

    def __init__(self, sample: Array) -> None:
        codes, counts = np.unique(_codes(sample), return_counts=True)
        # Damping the counts keeps the background from taking every entry.
        weighted = _channels(np.repeat(codes, np.ceil(counts**0.4).astype(int))).astype(np.uint8)
        exact = np.vstack([_channels(codes[np.argsort(-counts)[:16]]), _TELLING])
        rest = Image.fromarray(weighted[None]).quantize(_UNCHANGED - len(exact), kmeans=3).getpalette()
        self._choices = np.vstack([exact, np.reshape(rest or [], (-1, 3))])[:_UNCHANGED].astype(np.float32)
        self.table = np.resize(self._choices, (256, 3)).astype(np.uint8)
        self._nearest = np.full(2**24, _UNCHANGED, dtype=np.uint8)

    def indices(self, frame: Array) -> Array:
        codes = _codes(frame)
        new = np.unique(codes[self._nearest[codes] == _UNCHANGED])
        distances = (self._choices**2).sum(axis=1) - 2 * _channels(new).astype(np.float32) @ self._choices.T
        self._nearest[new] = distances.argmin(axis=1)
        return np.asarray(self._nearest[codes])


def _codes(frame: Array) -> Array:
    red, green, blue = (frame[..., channel].astype(np.int32) for channel in range(3))
    return np.asarray(red << 16 | green << 8 | blue)


def _channels(codes: Array) -> Array:
    return np.asarray(codes[:, None] >> np.array([16, 8, 0]) & 255)
