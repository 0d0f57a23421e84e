"""Reading measured harvests and channels from users' files.

A file passes through `containers` and `source` (bytes to text), `layout` and `formats` (where the table is),
`columns`, `times` and `ids` (what to take), `table` (cells to numbers), `quantities` and `values` (numbers to
measurements) and `timeline` (order and step). `reader` joins them, and `cleanup` makes an even series.
"""

import importlib
from typing import TYPE_CHECKING

from eh_noma_gym.traces.options import ReadOptions

if TYPE_CHECKING:
    from eh_noma_gym.traces.cleanup import Cleaned, clean
    from eh_noma_gym.traces.reader import Trace, read_trace

__all__ = ["Cleaned", "ReadOptions", "Trace", "clean", "read_trace"]
_HOMES = {"Cleaned": "cleanup", "clean": "cleanup", "read_trace": "reader", "Trace": "reader"}


def __getattr__(name: str) -> object:
    """The readers, and pandas with them, load on first use: most scenarios have no file."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
