"""Reading measured harvests and channels from users' files.

A file passes through `source` (bytes to text), `layout` (where the table is), `formats` (who published it),
`columns` and `units` (what to take), `table`, `numerals` and `times` (cells to numbers), `timeline` (order
and step) and `cleanup` (an even series without gaps). `reader` joins them.
"""

import importlib
from typing import TYPE_CHECKING

from eh_noma_gym.traces.options import ReadOptions

if TYPE_CHECKING:
    from eh_noma_gym.traces.cleanup import Cleaned, clean
    from eh_noma_gym.traces.reader import read_trace
    from eh_noma_gym.traces.trace import Trace

__all__ = ["Cleaned", "ReadOptions", "Trace", "clean", "read_trace"]
_HOMES = {"Cleaned": "cleanup", "clean": "cleanup", "read_trace": "reader", "Trace": "trace"}


def __getattr__(name: str) -> object:
    """The readers load on first use, since most scenarios have no file."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
