"""The scheme's own records, and the calls that depend on its form and size. A demand is a floor in nats.

Solvers compare in watts: at a water level L, the inverse of the price of power, and a band price c, a group's
score is L × rate − power − c × band. A level of 0 asks for the least power, and an infinite one for the best
rate within a cap.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.kernels.methods import attachment, kernel_method
from eh_noma_gym.kernels.numerics import Floats, Integers, Keys
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.state import Slot

MOST_USERS = MOST_SUBCHANNELS = 128
EXACT_USERS, EXACT_SUBCHANNELS = 8, 64
MASKS = 2**EXACT_USERS
# The label of a user who is in no group.
OUT = -1
# Floors that need more on a unit of band are beyond `sharing.MOST_W` at any gain.
MOST_NATS = 210.0

# One more, so that the tables can be indexed by a number of users.
_SIZE = MOST_USERS + 1
_Numbers = Annotated[Floats, _SIZE]
_Wholes = Annotated[Integers, _SIZE]
STRIDE = MOST_USERS + 8
_Row = Annotated[Floats, STRIDE]
_Cells = Annotated[Floats, _SIZE * STRIDE]
_LEVELS = EXACT_SUBCHANNELS + 1


class Prices(NamedTuple):
    level_w: float
    band_price_w: float


class Term(Record):
    """A stored `sharing.Jet`, with t = 1 / band."""

    value: float
    first: float
    second: float


class Group(Record):
    """Its members are the plan's from `first` on, weakest first. The surplus's taker counts from there."""

    label: int
    first: int
    users: int
    taker: int
    floor_nats: float

    band: float
    # The taker's curve on that band.
    base_w: Term
    slope_w: Term
    leak: Term
    # The power that the floors need, for a unit of band.
    floor_density_w: float

    # The taker's SINR and rate, and the group's power, for a unit of band.
    sinr: float
    nats: float
    density_w: float
    is_free: bool

    # The marginal value of its band and how fast that falls; how its rate follows the band and the level.
    marginal_w: float
    curvature_w: float
    rate_by_band: float
    rate_by_level: float

    # For searches over the bands.
    step: float
    last_band: float
    kept_band: float
    narrow_band: float
    # In an outage: what its floors need, and what it saves without its costliest member.
    need_w: float
    saving_w: float


class GroupRows(Record):
    """Groups side by side, by label, so that four are computed at once. A missing user has no floor or power.

    A member's cell is its rank from the strongest × `STRIDE` + its label.
    """

    # A large table starts 16 bytes into a cache line, so after these two no four numbers straddle lines.
    count: int
    ranks: int
    floor_nats: _Row
    bands: _Row
    needs_w: _Row
    marginals_w: _Row
    curvatures_w: _Row
    last_bands: _Row
    steps: _Row
    requested_bands: _Row
    demands: _Cells
    noises_w: _Cells
    sinrs: _Cells
    powers_w: _Cells
    scratch: _Cells
    residual: float
    band_price_w: float
    cells: Annotated[Keys, _SIZE]


class Plan(Record):
    """Groups and their members, as a solver works on them. The second half of each row is for `trial`."""

    count: int
    groups: Annotated[Table[Group], _SIZE]
    trial: Group
    places: Annotated[Integers, 2 * _SIZE]
    noises_w: Annotated[Floats, 2 * _SIZE]
    demands: Annotated[Floats, 2 * _SIZE]
    # What meets each floor on the group's present band.
    sinrs: Annotated[Floats, 2 * _SIZE]
    # Of the last solution.
    power_w: float
    nats: float
    level_w: float
    band_price_w: float


class Choice(Record):
    """A solved plan, by the places of the slot. Each user has the band and the power of its whole group."""

    # The sum rate less the price of its power; when the least power is asked for, the negative of that.
    value: float
    power_w: float
    nats: float
    level_w: float
    band_price_w: float
    labels: _Wholes
    is_taker: Annotated[NDArray[np.uint8], _SIZE]
    bands: _Numbers
    powers_w: _Numbers


class Option(Record):
    """A group that the exact search may form, with one taker. On a subchannel its curve is known."""

    taker: int
    score_w: float
    band: float
    base_w: float
    slope_w: float
    leak: float
    others_nats: float
    floor_nats: float
    floor_power_w: float
    floor_level_w: float


class Search(Record):
    """Of the exact search. A mask has a bit for each place; a level is a subchannel or a given group."""

    # All masks, and each mask's subsets of at most a group's size, from the smallest up.
    sizes: Annotated[Integers, MASKS]
    masks: Annotated[Integers, MASKS]
    mask_starts: Annotated[Integers, EXACT_USERS + 2]
    subsets: Annotated[Integers, 3**EXACT_USERS]
    subset_starts: Annotated[Integers, (MASKS, EXACT_USERS + 2)]

    # The options, listed once for a slot. Flat groups that are freely formed all stand on one level.
    is_listed: bool
    is_unordered: bool
    levels: int
    floored: int
    labels: Annotated[Integers, _LEVELS]
    allowed: Annotated[Integers, _LEVELS]
    repeats: Annotated[NDArray[np.uint8], _LEVELS]
    firsts: Annotated[Integers, (_LEVELS, MASKS)]
    ends: Annotated[Integers, (_LEVELS, MASKS)]

    # At the prices last scored: each group's best score, and the best total for a mask up to a level.
    pool: int
    scored_level_w: float
    scored_price_w: float
    scores_w: Annotated[Floats, (_LEVELS, MASKS)]
    totals_w: Annotated[Floats, (_LEVELS, MASKS)]
    has_totals: Annotated[NDArray[np.uint8], (_LEVELS, EXACT_USERS + 1)]

    targets: Annotated[Integers, MASKS]
    num_targets: int
    # The groupings that were solved before the branching.
    solved: Annotated[Integers, 8]
    num_solved: int
    # The stack of the branching.
    left: Annotated[Integers, _LEVELS]
    cursors: Annotated[Integers, _LEVELS]
    picks: Annotated[Integers, _LEVELS]
    sums_w: Annotated[Floats, _LEVELS]

    options: Annotated[Table[Option], EXACT_SUBCHANNELS * EXACT_USERS * MASKS // 2]


class LocalSearch(Record):
    """Of the local search: a grouping as it changes, and the groupings that it has found for this slot."""

    labels: _Wholes
    sizes: _Wholes
    members: Annotated[Integers, (_SIZE, MOST_USERS)]
    scores_w: _Numbers
    is_unsettled: Annotated[NDArray[np.uint8], _SIZE]
    # Flat groups of one or two are scored once at a pair of prices. NaN until then.
    pair_scores_w: Annotated[Floats, (MOST_USERS, MOST_USERS)]
    # The cheapest groupings are known from this many users up.
    fewest: int
    was_thorough: bool
    high_count: int
    num_high: int
    at_high_power: Annotated[Table[Choice], 4]
    # A user who stays alone, or OUT.
    pinned: int


class HybridData(Record):
    """One thread's rules, methods and scratch, and what it has found out about the present slot."""

    rows: GroupRows
    solve: int
    score: int
    find_cheapest: int
    find_best: int
    find_least_power: int
    serve_fewer: int
    apply_rule: int

    users: int
    # How many labels there are: the subchannels, or in the flat form the users.
    bins: int
    most_members: int
    residual: float
    is_flat: bool
    is_exact: bool
    # Whether the request decides who is served, its groups included. Otherwise those give way to the floors.
    groups_decide: bool
    max_power_w: float
    rule: int
    # On subchannels: what meets each user's floor.
    floor_sinrs: _Numbers

    # The slot that all findings belong to.
    has_slot: bool
    salt: float
    demands: _Numbers
    # Whether the groups are given, by an action or a rule.
    is_given: bool
    given: _Wholes
    was_cut: bool
    # By the number of users served: the limit up to which the cheapest grouping was sought.
    limits_w: _Numbers
    # If `best` has just answered a price: for how many users, and with which power.
    answered_count: int
    answered_w: float

    # The prices at which groups are scored, and each user's band and cost there if it is alone.
    level_w: float
    band_price_w: float
    alone_bands: Annotated[Floats, _SIZE + 3]
    alone_costs_w: Annotated[Floats, _SIZE + 3]

    asked: _Wholes
    labels: _Wholes
    order: _Wholes
    counts: _Wholes
    plan_labels: _Wholes
    indices: _Wholes
    first: _Numbers

    plan: Plan
    gains: Annotated[Floats, MOST_USERS * MOST_SUBCHANNELS]
    best: Choice
    cheapest: Annotated[Table[Choice], _SIZE]
    local: LocalSearch
    search: Search


@attachment
def tables(slot: Slot) -> HybridData:
    raise NotImplementedError


@kernel_method
def solve(data: HybridData, level_w: float, cap_w: float) -> float:
    """Give the plan's groups their best bands and powers. Returns `Choice.value`, or −∞ if it is infeasible.

    Flat groups start from the bands that they have.
    """
    raise NotImplementedError


@kernel_method
def score(data: HybridData, group: Group) -> float:
    """The group's best score at the prices in `data`. It is left on the band that reaches it."""
    raise NotImplementedError


@kernel_method
def find_cheapest(data: HybridData, count: int, limit_w: float) -> None:
    """Fill in `data.cheapest[count]`: any `count` users, all without a floor among them, in any groups.

    Its power may be left infinite if it is above `limit_w`.
    """


@kernel_method
def find_best(data: HybridData, count: int, level_w: float, cap_w: float) -> None:
    """Fill in `data.best`, for `count` users whose cheapest grouping lies within the cap."""


@kernel_method
def find_least_power(data: HybridData) -> float:
    """P_th of the groups in `data.labels`."""
    raise NotImplementedError


@kernel_method
def serve_fewer(data: HybridData, slot: Slot, budget_w: float) -> None:
    """Into `data.labels`: who is served, where `find_least_power` has just found the request too costly.

    On subchannels, the plan's groups are left with the needs of those users.
    """


@kernel_method
def apply_rule(data: HybridData) -> None:
    """Into `data.given`: the groups of an expert's rule."""
