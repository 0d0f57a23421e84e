"""Frames as an animated GIF."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.files import atomic_path

# Browsers slow down anything faster.
LEAST_FPS, MOST_FPS = 0.1, 50
# Pillow holds every frame in memory, at half a megabyte each.
MOST_FRAMES = 1000


def write_gif(frames: Iterable[NDArray[np.uint8]], path: Path, fps: float) -> None:
    """Write at least one frame, atomically. The animation loops."""
    from PIL import Image

    # Dithering would speckle the flat colours and multiply the size.
    images = (Image.fromarray(frame).quantize(255, dither=Image.Dither.NONE) for frame in frames)
    with atomic_path(path) as scratch:
        delay_ms = 10 * round(100.0 / fps)
        next(images).save(scratch, save_all=True, append_images=images, duration=delay_ms, loop=0)
