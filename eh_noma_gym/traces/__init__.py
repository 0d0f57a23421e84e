"""Reading measured harvests and channels from users' files.

A file passes through `source` (bytes to text), `layout` (where the table is), `formats` (who published it),
`columns` and `units` (what to take), `table`, `numerals` and `times` (cells to numbers), `timeline` (order
and step) and `cleanup` (an even series without gaps). `reader` joins them.
"""

from eh_noma_gym.traces.cleanup import Cleaned, clean
from eh_noma_gym.traces.reader import read_trace
from eh_noma_gym.traces.trace import Trace

__all__ = ["Cleaned", "Trace", "clean", "read_trace"]
