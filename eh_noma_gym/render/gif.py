"""Frames as an animated GIF."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.support.files import atomic_path

# Browsers slow down anything faster.
LEAST_FPS, MOST_FPS = 0.1, 50
# Pillow holds every frame in memory, at half a megabyte each.
MOST_FRAMES = 1000
_COLOURS = 127
_TRANSPARENT = _COLOURS


def write_gif(frames: Iterable[NDArray[np.uint8]], path: Path, fps: float) -> None:
    """Write at least one frame, atomically. The animation loops."""
    images = _changes(frames)
    with atomic_path(path) as scratch:
        next(images).save(
            scratch,
            save_all=True,
            append_images=images,
            duration=10 * round(100.0 / fps),
            loop=0,
            transparency=_TRANSPARENT,
            disposal=1,  # a frame stays beneath the next
            optimize=False,
        )


def _changes(frames: Iterable[NDArray[np.uint8]]) -> Iterator[Any]:
    """Images with a palette each, transparent where nothing changed: axes and labels are stored once."""
    from PIL import Image

    previous = None
    for frame in frames:
        image = Image.fromarray(frame).quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        palette = image.getpalette() or []
        image.putpalette(palette + [0] * (3 * (_COLOURS + 1) - len(palette)))
        if previous is not None:
            image.paste(_TRANSPARENT, mask=Image.fromarray((frame == previous).all(axis=-1)))
        image.info["transparency"] = _TRANSPARENT
        previous = frame
        yield image
