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
        format: Who published it, or "table" or "npy".
        columns: The chosen columns as the file names them, or as "index 13" where it does not.
        unit: The unit that the file is written in.
        unit_inferred: Whether the unit was concluded from the name and size of the values.
        values: Shape (rows, columns), in W/m², W, dB or as a ratio; NaN where a value is missing.
    """

    name: str
    format: str
    columns: tuple[str, ...]
    unit: Unit
    unit_inferred: bool
    values: NDArray[np.float64]
    timeline: Timeline
    remarks: Remarks

    @property
    def missing(self) -> int:
        """The number of rows that lack a value."""
        return int(np.isnan(self.values).any(axis=1).sum())

    @property
    def mean(self) -> float | None:
        """The mean of the valid values in `unit.reported`, if there is one. dB are averaged in dB."""
        valid = self.values[~np.isnan(self.values)]
        if not valid.size:
            return None
        mean = float(valid.mean())
        if self.unit.quantity == "ratio":
            return float(10 * np.log10(mean)) if mean > 0 else None
        return mean
