"""The scheme's own records, and the calls that depend on its form and size. A demand is a floor in nats.

Solvers compare in watts: at a water level L, the inverse of the price of power, and a band price c, a group's
score is L × rate − power − c × band. A level of 0 asks for the least power, and an infinite one for the best
rate within a cap.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.kernels.sockets import attachment, socket
from eh_noma_gym.slot.state import Slot

MOST_USERS = MOST_SUBCHANNELS = 128
EXACT_USERS, EXACT_SUBCHANNELS = 8, 64
MASKS = 2**EXACT_USERS
# The label of a user who is in no group.
OUT = -1

# One more, so that the tables can be indexed by a number of users.
_SIZE = MOST_USERS + 1
_Numbers = Annotated[Floats, _SIZE]
_Wholes = Annotated[Integers, _SIZE]
_LEVELS = EXACT_SUBCHANNELS + 1


class Group(Record):
    """Its members sit on `size` seats from `first` on, weakest first. The taker is counted from there."""

    label: int
    first: int
    size: int
    taker: int
    floor_nats: float

    band: float
    # The taker's curve on that band, each term with its derivatives in 1 / band.
    base_w: Annotated[Floats, 3]
    slope_w: Annotated[Floats, 3]
    leak: Annotated[Floats, 3]
    # The power that the floors need, for a unit of band.
    floor_density_w: float

    # The taker's SINR and rate, and the group's power, for a unit of band.
    sinr: float
    nats: float
    density_w: float
    is_free: bool

    # What more band is worth to it and how fast that falls; how its rate follows the band and the level.
    worth_w: float
    stiffness_w: float
    rate_by_band: float
    rate_by_level: float

    # For searches over the bands.
    step: float
    last_band: float
    kept_band: float
    lean_band: float
    need_w: float


class Plan(Record):
    """Groups and their seats, as a solver works on them. Seats beyond the users' are for `trial`."""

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
    is_unlevelled: bool
    levels: int
    floored: int
    labels: Annotated[Integers, _LEVELS]
    allowed: Annotated[Integers, _LEVELS]
    repeats: Annotated[NDArray[np.uint8], _LEVELS]
    firsts: Annotated[Integers, (_LEVELS, MASKS)]
    ends: Annotated[Integers, (_LEVELS, MASKS)]

    # At the prices last scored: each group's best score, and the best total of seating a mask up to a level.
    pool: int
    scored_level_w: float
    scored_price_w: float
    scores_w: Annotated[Floats, (_LEVELS, MASKS)]
    totals_w: Annotated[Floats, (_LEVELS, MASKS)]
    has_totals: Annotated[NDArray[np.uint8], (_LEVELS, EXACT_USERS + 1)]

    targets: Annotated[Integers, MASKS]
    num_targets: int
    # The groupings that were solved before the walk.
    solved: Annotated[Integers, 8]
    num_solved: int
    # The walk's stack.
    left: Annotated[Integers, _LEVELS]
    cursors: Annotated[Integers, _LEVELS]
    picks: Annotated[Integers, _LEVELS]
    sums_w: Annotated[Floats, _LEVELS]

    options: Annotated[Table[Option], EXACT_SUBCHANNELS * EXACT_USERS * MASKS // 2]


class Neighbourhood(Record):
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
    rich_count: int
    num_rich: int
    rich: Annotated[Table[Choice], 4]
    # A user who stays alone, or OUT.
    pinned: int


class Work(Record):
    solve: int
    score: int
    find_cheapest: int
    find_best: int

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
    # By the number of users served: the limit up to which the cheapest grouping was sought, and the last cap.
    limits_w: _Numbers
    caps_w: _Numbers
    cap_nats: _Numbers
    cap_levels_w: _Numbers

    # The prices at which groups are scored, and each user's band and cost there if it is alone.
    level_w: float
    band_price_w: float
    alone_bands: Annotated[Floats, _SIZE + 3]
    alone_costs_w: Annotated[Floats, _SIZE + 3]

    asked: _Wholes
    labels: _Wholes
    order: _Wholes
    counts: _Wholes
    indices: _Wholes
    first: _Numbers
    second: _Numbers
    third: _Numbers

    plan: Plan
    gains: Annotated[Floats, MOST_USERS * MOST_SUBCHANNELS]
    best: Choice
    cheapest: Annotated[Table[Choice], _SIZE]
    near: Neighbourhood
    search: Search


@attachment
def tables(slot: Slot) -> Work:
    raise NotImplementedError


@socket
def solve(work: Work, level_w: float, cap_w: float) -> float:
    """Give the plan's groups their best bands and powers. Returns `Choice.value`, or −∞ if it is infeasible.

    Flat groups start from the bands that they have.
    """
    raise NotImplementedError


@socket
def score(work: Work, group: Group) -> float:
    """The group's best score at the prices in `work`. It is left on the band that reaches it."""
    raise NotImplementedError


@socket
def find_cheapest(work: Work, count: int, limit_w: float) -> None:
    """Fill in `work.cheapest[count]`: any `count` users, all without a floor among them, in any groups.

    Its power may be left infinite if it is above `limit_w`.
    """


@socket
def find_best(work: Work, count: int, level_w: float, cap_w: float) -> float:
    """Fill in `work.best`, for `count` users whose cheapest grouping lies within the cap.

    Returns a level from which on the cap is surely the best power.
    """
    raise NotImplementedError
