"""The feasibility projection: from any action to a power and a split that obey every constraint."""

from typing import Any

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, clip
from eh_noma_gym.slot.access import admission, schemes
from eh_noma_gym.slot.access.shares import make_non_increasing, scale_to_total
from eh_noma_gym.slot.access.workspace import BANDS, IS_SERVED, POWERS, SERVED_DEMANDS, SERVED_GAINS


@inlined
def unit_interval(entry: float) -> float:
    """An action's entry, clipped to [−1, 1] and mapped to [0, 1]."""
    return 0.5 * (clip(entry, -1.0, 1.0) + 1.0)


@inlined
def _ordered_shares(entries: Floats, total: float, out: Floats, work: Floats) -> None:
    for k in range(out.size):
        out[k] = unit_interval(entries[k]) if entries.size else 0.0
    make_non_increasing(out, work)
    scale_to_total(out, total)


@inlined
def project_ordered(rules: Any, users: int, action: Floats, available_w: float, work: Floats) -> float:
    """Without floors: cap the power and order the shares. Fills POWERS and BANDS; returns the power.

    An action without weights gets equal shares, which are the best ones (Lemma 1).
    """
    power_w = min(unit_interval(action[0]) * rules.max_power_w, available_w)
    _ordered_shares(action[1 : 1 + users], power_w, work[POWERS, :users], work)
    if rules.splits_band:
        _ordered_shares(action[1 + users :], 1.0, work[BANDS, :users], work)
    return power_w


@inlined
def _served_shares(entries: Floats, total: float, out: Floats, work: Floats) -> None:
    place = 0
    for k in range(entries.size):
        if work[IS_SERVED, k] > 0.0:
            out[place] = unit_interval(entries[k])
            place += 1
    scale_to_total(out, total)


@kernel
def project_floors(rules: Any, action: Floats, available_w: float, work: Floats) -> tuple[float, int]:
    """With floors: choose whom to serve and mend the split. Returns the power and the number served.

    Fills POWERS and BANDS for the served users. An action without weights gets the best split.
    """
    users = rules.num_users
    asked_w = min(unit_interval(action[0]) * rules.max_power_w, available_w)
    budget_w = available_w if rules.floors_raise_power else asked_w
    served, least_w = admission.serve_most(rules.scheme, users, budget_w, work)
    if served == 0:
        return 0.0, 0
    gains, demands = work[SERVED_GAINS, :served], work[SERVED_DEMANDS, :served]
    powers_w, bands = work[POWERS, :served], work[BANDS, :served]
    power_w = max(asked_w, least_w)
    if action.size == 1:
        schemes.best_split(rules.scheme, gains, demands, power_w, powers_w, bands)
    else:
        _served_shares(action[1 : 1 + users], power_w, powers_w, work)
        if rules.splits_band:
            _served_shares(action[1 + users :], 1.0, bands, work)
        schemes.meet_floors(rules.scheme, gains, demands, power_w, least_w, powers_w, bands, work)
    if power_w > budget_w:  # by rounding only
        scale_to_total(powers_w, budget_w)
    return min(power_w, budget_w), served
