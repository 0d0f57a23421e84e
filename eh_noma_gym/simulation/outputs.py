"""Where a scenario's results are kept, with the keys of `info` that its parts and its scheme add."""

import numpy as np

from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.slot.parts.declaration import Output, declared, row_size
from eh_noma_gym.slot.results import PER_USER, TOTALS, Results


class ResultLayout:
    def __init__(self, scenario: Scenario) -> None:
        parts, self._users, self._scheme_keys = (
            scenario.parts.values(),
            scenario.num_users,
            scenario.info_keys,
        )
        self._rows = len(TOTALS) + row_size(parts, Output)
        self._outputs = {key.name: rows if key.shape else rows.start for key, rows in declared(parts, Output)}
        self.added_keys = (*self._outputs, *(key.name for key in self._scheme_keys))

    def new(self, places: int) -> Results:
        return Results(
            np.empty((self._rows, places)),
            np.empty((len(PER_USER) + len(self._scheme_keys), places, self._users)),
            np.empty((places, self._users), np.bool_),
        )

    def of_parts(self, totals: Floats) -> dict[str, Floats]:
        """Views of the parts' outputs, each with the places as its first axis."""
        return {name: totals[len(TOTALS) :][rows].T for name, rows in self._outputs.items()}

    def named(self, totals: Floats) -> dict[str, Floats]:
        """Likewise, of all rows."""
        return dict(zip(TOTALS, totals, strict=False)) | self.of_parts(totals)

    def added_info(self, results: Results) -> dict[str, Floats | Integers]:
        """Likewise, of all the `added_keys`."""
        info: dict[str, Floats | Integers] = {**self.of_parts(results.totals)}
        for key, row in zip(self._scheme_keys, results.per_user[len(PER_USER) :], strict=True):
            info[key.name] = (row.view(np.int64) if key.is_whole else row)[:, : key.size]
        return info
