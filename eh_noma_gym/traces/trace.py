"""What was understood of a file, before clean-up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.traces.remarks import Remarks
from eh_noma_gym.traces.timeline import Timeline
from eh_noma_gym.traces.units import Unit


@dataclass(frozen=True, eq=False)
class Trace:
    """The chosen columns of one file, row by row.

    Attributes:
        name: The file's name, for messages.
        format: Who published it, or "table", "npy", "npz" or "MATLAB".
        columns: The chosen columns as the file names them, or as "index 13" where it does not.
        unit: The unit that the file is written in.
        unit_inferred: Whether the unit was concluded from the name and size of the values.
        values: Shape (rows, columns), in W/m², W, dB or as a ratio; NaN where a value is missing.
        time_columns: The columns that the time was read from.
        series: The name, the rows and the column of each user's or device's series.
    """

    name: str
    format: str
    columns: tuple[str, ...]
    unit: Unit
    unit_inferred: bool
    values: NDArray[np.float64]
    timeline: Timeline
    remarks: Remarks
    time_columns: tuple[str, ...]
    series: list[tuple[str, slice, int]]

    @property
    def missing(self) -> int:
        """The number of rows that lack a value."""
        return int(np.isnan(self.values).any(axis=1).sum())

    @property
    def mean(self) -> float | None:
        """The mean of all series, as `Unit.mean` takes it."""
        return self.unit.mean(self.values)
