"""Where a scenario's results are kept, with the keys of `info` that its parts and its scheme add."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.parts.declaration import Output, declared, row_size
from eh_noma_gym.slot.results import (
    DRAWN,
    PER_USER,
    REWARD,
    TOTALS,
    USER_BANDS,
    USER_POWERS,
    USER_RATES,
    Results,
)


class ResultLayout:
    """Makes the results of a scenario's slots, and finds the keys of `info` in them.

    Attributes:
        keys: Those that a reward may read: the keys of `info`, and always "drawn_w" and "all_drawn_w".
    """

    def __init__(self, scenario: Scenario) -> None:
        parts, self._users, self._scheme_keys = (
            scenario.parts.values(),
            scenario.num_users,
            scenario.info_keys,
        )
        self._rows = len(TOTALS) + row_size(parts, Output)
        self._outputs = {key.name: rows if key.shape else rows.start for key, rows in declared(parts, Output)}
        self.added_keys = (*self._outputs, *(key.name for key in self._scheme_keys))
        per_user = [key for key in PER_USER if key != "band_shares" or scenario.splits_band]
        self.keys = (*TOTALS[1:], "all_drawn_w", "gains", *per_user, "outage", *self.added_keys)
        self.gain_shape, self._scenario = scenario.gain_shape, scenario
        self._total_rows = {key: row for row, key in enumerate(TOTALS) if row != REWARD}
        self._user_rows = {key: row for row, key in enumerate(per_user)}
        users = scheme_of(scenario).user_batteries(scenario)
        self._users_powers = users and f"{users.owner}_powers_w"
        if users is None:
            self._total_rows["all_drawn_w"] = DRAWN

    def new(self, places: int) -> Results:
        return Results(
            np.empty((self._rows, places)),
            np.empty((len(PER_USER) + len(self._scheme_keys), places, self._users)),
            np.empty((places, self._users), np.bool_),
        )

    def of_parts(self, totals: Floats) -> dict[str, Floats]:
        """Views of the parts' outputs, each with the places as its first axis."""
        outputs = totals[len(TOTALS) :].T
        return {name: outputs[:, rows] for name, rows in self._outputs.items()}

    def named(self, totals: Floats) -> dict[str, Floats]:
        """Likewise, of all rows."""
        return dict(zip(TOTALS, totals, strict=False)) | self.of_parts(totals)

    def added_info(self, results: Results) -> dict[str, Floats | Integers]:
        """Likewise, of all the `added_keys`."""
        info: dict[str, Floats | Integers] = {**self.of_parts(results.totals)}
        for key, row in zip(self._scheme_keys, results.per_user[len(PER_USER) :], strict=True):
            info[key.name] = (row.view(np.int64) if key.is_whole else row)[:, : key.size]
        return info

    def views_of_each_place(self, results: Results) -> tuple[Iterator[Any], list[tuple[str, Iterator[Any]]]]:
        """Iterators over the places, which are faster than indexing.

        The first gives the totals, the rates, the powers and the outages. Each further key has its own.
        """
        per_user, added = results.per_user, self.added_info(results)
        if self._scenario.splits_band:
            added = {"band_shares": per_user[USER_BANDS], **added}
        usual = results.totals[: len(TOTALS)].T, per_user[USER_RATES], per_user[USER_POWERS], results.outage
        return zip(*usual, strict=True), [(key, iter(values)) for key, values in added.items()]

    def view(self, results: Results, key: str, places: slice) -> Any:
        """One of the `keys` but for the gains, with these places as its first axis."""
        if key in self._total_rows:
            return results.totals[self._total_rows[key], places]
        if key in self._user_rows:
            return results.per_user[self._user_rows[key], places]
        if key == "all_drawn_w" and self._users_powers:
            powers_w, scenario = self.view(results, self._users_powers, places), self._scenario
            drawn_w = powers_w / scenario.amplifier_efficiency + (powers_w > 0.0) * scenario.circuit_power_w
            return results.totals[DRAWN, places] + drawn_w.sum(axis=1)
        return (results.outage if key == "outage" else self.added_info(results)[key])[places]
