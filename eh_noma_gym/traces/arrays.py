"""NumPy's .npy files."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.source import MAX_ROWS, too_large

SIGNATURE = b"\x93NUMPY"


def read_array(path: Path) -> NDArray[np.float64]:
    """The array as (rows, columns). Nothing is ever unpickled."""
    try:
        # Mapped, so that its shape is checked before any of it is loaded.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, OverflowError):
        raise UserError(
            "the array is damaged or holds Python objects: save numbers with numpy.save"
        ) from None
    if array.dtype.kind == "c":
        raise UserError("the array is complex: save power gains, abs(h) ** 2")
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise UserError(
            f"the array holds {array.dtype} in shape {array.shape}: "
            "save numbers of shape (slots,) or (slots, users)"
        )
    if len(array) > MAX_ROWS:
        raise too_large(f"an array of {len(array):,} rows")
    return np.array(array, dtype=np.float64).reshape(len(array), -1)
