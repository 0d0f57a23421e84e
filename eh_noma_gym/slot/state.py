"""The records through which kernels see a slot. Rates and values in them are in nats."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.kernels.numerics import Floats, Integers, Keys
from eh_noma_gym.kernels.records import FirstOf, Record, Table
from eh_noma_gym.slot.battery import Battery

MAX_USERS = 512
MAX_GAINS = 16_384
MAX_INFO_KEYS = 4
MAX_EXTRA_PARTS = 4
# Of a copy's observed state, and of its parts' outputs.
MAX_PART_VALUES = 32 * MAX_USERS
# The hot loops are compiled a second time with the ids' own number of users as a constant. The compiler
# then unrolls them, which nearly halves their cost.
UNROLLED_USERS = 4

# Rows of exactly 4 kB would all compete for one set of the processor's cache.
_ROW = MAX_USERS + 8
_MOST_ENTRIES = 4 * _ROW
Row = Annotated[Floats, _ROW]


class Served(Record):
    """The users who are served, in the slot's order, and what they are given. Rows hold `count` values."""

    count: int
    # A number that the scheme's `least_power` leaves for its other kernels.
    hint: float
    # Each one's place among all users of the slot.
    places: Annotated[Integers, _ROW]
    gains: Row
    demands: Row
    weights: Row
    powers_w: Row
    bands: Row
    rates: Row


class Piece(Record):
    """A range of total powers over which the same users are served."""

    low_w: float
    high_w: float
    # The least budget that opens the piece.
    entry_w: float
    # Whether the environment raises a lower power to `low_w` whenever the battery allows it.
    compulsory: bool
    # What has been found out so far: f at the ends (NaN until it is needed), and a price from which on
    # the low end is the best answer.
    low_value: float
    high_value: float
    idle_price: float
    hint: float
    # One bit for each place of the slot.
    members: Annotated[Keys, MAX_USERS // 64]


class Scratch(Record):
    """Kernels do not allocate. These rows keep nothing from one call to the next."""

    first: Row
    second: Row
    third: Row
    fourth: Row
    # For the search for the cheapest users, which calls kernels that use the rows above.
    search: Annotated[Floats, (4, _ROW)]
    joined: Annotated[NDArray[np.uint8], (_ROW, _ROW)]
    # For an agent's decision: the observed state, and rows that no scheme uses.
    state: Annotated[Floats, MAX_PART_VALUES]
    decision: Annotated[Floats, (8, _ROW)]


class PartRecord(Record):
    """A part's kernels, and where its values start in the rows of state, random inputs and outputs."""

    prepare: int
    advance: int
    first_state: int
    first_input: int
    first_output: int
    constants: Row


class Shown(Record):
    """The observation has (`scale` × the value at `index` − `low`) / `span` in this column."""

    index: int
    column: int
    scale: float
    low: float
    span: float
    # If so, that share x is shown as x / (1 + x), so that a value without a limit stays below 1.
    is_unbounded: bool


class PriceAnswer(Record):
    """With several batteries: what is asked of an answer to their prices, and what the last one found."""

    # It meets exactly this many floors if it can, unless this is ANY_NUMBER.
    floors_to_meet: int
    # The first battery's price, once the other powers are an answer to prices; until then NaN.
    price: float
    floors_met: int
    # By how many nats it may miss the best: 0 unless its search stopped at its bound.
    shortfall: float


class Slot(Record):
    """A scenario's rules, the kernels that were chosen for it, and one slot."""

    # The kernel methods of `interface`, `curve`, `joint_use` and `controls`, and an agent's decision rule.
    rates: int
    least_power: int
    pick_cheapest: int
    best_split: int
    power_at_price: int
    describe: int
    report: int
    find_pieces: int
    best_response: int
    spend: int
    answer_prices: int
    play: int
    asked_power: int
    express: int
    serve_ranks: int
    decide: int

    # The address of the scheme's own record, which `methods.attachment` reaches.
    tables: int

    num_batteries: int
    num_extra_parts: int
    num_outputs: int
    num_shown: int
    num_users: int
    num_gains: int
    num_info_keys: int
    keeps_user_order: bool
    num_floors: int
    floors_raise_power: bool
    splits_band: bool
    ordered_shares: bool
    is_weighted: bool
    counts_least_rate: bool
    within_capacity: bool
    is_uplink: bool
    max_senders: int
    # With traffic, the rate that carries one packet. Otherwise 0.
    packet_nats: float
    # `weights` are shares of this, the highest.
    weight_scale: float
    outage_penalty: float
    num_entries: int
    is_discrete: bool
    # Under control="levels" the distance between two powers that can be asked for, and otherwise 0.
    power_step_w: float
    lowest_price: float
    highest_price: float
    # Set when a search stopped at its bound.
    search_was_cut: bool

    # The present slot, with its users weakest first unless the scheme keeps their order. A demand is a floor
    # in the scheme's own terms.
    # In an agent's slot: a number that differs from slot to slot even where the gains do not.
    salt: float
    gains: Annotated[Floats, MAX_GAINS + 8]
    demands: Row
    weights: Row
    chosen: Annotated[NDArray[np.uint8], _ROW]
    entries: Annotated[Floats, _MOST_ENTRIES]
    served: Served
    # The share τ of the slot in which the devices harvest and cannot send; 0 if they do both at once.
    harvest_share: float
    # With traffic: how many packets each user could deliver, and how many wait in its queue.
    sendable: Row
    queued: Row
    # A row for each of the scheme's keys of `info`, by the places of the slot.
    info: Annotated[Floats, (MAX_INFO_KEYS, _ROW)]

    # In the users' own order.
    own_demands: Row
    own_weights: Row
    # Of a discrete action: how many values each entry has.
    entry_choices: Annotated[Integers, _MOST_ENTRIES]

    batteries: Annotated[Table[Battery], MAX_USERS]
    # In the paper's model the only one, the transmitter's.
    battery: Annotated[Battery, FirstOf("batteries")]
    extra_parts: Annotated[Table[PartRecord], 1 + MAX_EXTRA_PARTS]
    outputs: Annotated[Floats, MAX_PART_VALUES]
    shown: Annotated[Table[Shown], MAX_PART_VALUES]

    answer: PriceAnswer
    pieces: Annotated[Table[Piece], _ROW]
    spare_pieces: Annotated[Table[Piece], 1]
    scratch: Scratch
