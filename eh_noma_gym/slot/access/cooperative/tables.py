"""The pairs of a slot, each with the ways in which it can be served."""

import math
from typing import Annotated

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, expm1
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.kernels.sockets import attachment, socket
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.relay_rules import MAX_RELAYS
from eh_noma_gym.slot.state import Slot

NOBODY = -1
MOST_WAYS = 5
MOST_FLOORS = 2 * MAX_RELAYS
REMEMBERED = 8
ROUGH, FINE = 1e-3, 1e-5
# A gain of 0 would make powers infinite. These are so low that no rate changes by more than rounding.
_LEAST_GAIN, _LEAST_GAIN_RATIO = 1e-60, 1e-9


class Way(Record):
    """One way to serve a pair. A user who is served alone counts as the strong one."""

    # Places in the slot, or NOBODY.
    strong: int
    weak: int
    floors_met: int
    strong_floor: float
    weak_floor: float
    gain: float
    # 1/γ_weak − 1/γ_strong.
    gap: float
    link_gain: float
    # The link's gain times the relay's budget; 0 if nothing is forwarded.
    reach: float
    # In nats: the price of a watt that the relay radiates, and the penalties spared less that of waking it.
    relay_price: float
    bonus: float

    # The prices that were last answered, and the band price below which the strong user wants all of it.
    level: float
    band_price: float
    idle_price: float
    # The answer. `worth_w` is the level times its nats and bonus, less all that it costs in watts.
    listen: float
    forward: float
    power_w: float
    relay_w: float
    nats: float
    worth_w: float
    # Where the next answer starts from: 1/β with the floors binding, the band price at which that was found,
    # how fast that price rises with it, and the link's efficiency in nats for each share of the band.
    crowding: float
    crowding_price: float
    steepness: float
    link_nats: float
    decoding_binds: bool
    # The level up to which the strong user was last found to stay at its floor, or NaN.
    floor_level: float
    # Likewise above the floor: 1 + the strong user's SNR, and that of the weak one's message at its receiver.
    near: float
    far: float


class Share(Record):
    """What a pair is given, and its nats with the bonus, less the price of its relay's power."""

    listen: float
    forward: float
    power_w: float
    relay_w: float
    net_nats: float


class Pair(Record):
    num_ways: int
    # Whether it is the same as the pair before it, so that swapping them changes nothing.
    is_twin: bool
    # Indices of `ways`: in the set that is tried, in the best so far, and in a search through all.
    trial: int
    best: int
    cursor: int
    ways: Annotated[Table[Way], MOST_WAYS]
    worths_w: Annotated[Floats, MOST_WAYS]

    given: Share
    # In the search for the band's price: the trial before, and the nearest below and above.
    earlier: Share
    cheap: Share
    dear: Share
    # In the search for the level: the trial before.
    other_level: Share
    # In the best set so far, and at the least power.
    kept: Share
    anchor: Share
    # The strong user's part of the pair's power, as the action asks for it.
    strong_share: float
    # With these bands: the least power, and the SINRs of the strong user, of its decoding of the weak one's
    # message, and of what the weak one must hear directly.
    least_w: float
    strong_sinr: float
    decoding_sinr: float
    direct_sinr: float


class Pairs(Record):
    answer: int
    clear_band: int
    spend_budget: int
    tabulate: int
    search: int
    serve_most: int
    transmit: int

    count: int
    num_floors: int
    # Newton's methods stop at steps of this relative size, which leaves errors of its square.
    precision: float
    # Where the last set's band was cleared: the water level 1/λ and the price of the band, both in watts,
    # and that price's excess over the highest `idle_price`, which is that of the pair `top`.
    level: float
    band_price: float
    excess: float
    top: int
    # That set's power, and the sum of its worths with the band's.
    power_w: float
    worth_w: float
    # What a search is for: the price of power, infinite if the least of it is sought, and the budget.
    price: float
    budget_w: float
    # The level and band price of the table, and what is kept of the best set.
    table_level: float
    table_price: float
    kept_excess: float
    kept_top: int
    kept_w: float
    # By how much a search that stopped at its bound may have missed.
    shortfall: float
    num_tried: int
    tried: Annotated[Integers, REMEMBERED]
    # For each number of floors met: a bound on the value of any such set.
    ceilings: Annotated[Floats, MOST_FLOORS + 1]
    # Entry (i, k): the highest worth of the pairs from i on that meets k floors.
    prospects: Annotated[Floats, (MAX_RELAYS + 1, MOST_FLOORS + 1)]
    each: Annotated[Table[Pair], MAX_RELAYS]


@attachment
def tables(slot: Slot) -> Pairs:
    raise NotImplementedError


# Each has one kernel, which says what it does. Called directly, it would be compiled again in every caller.


@socket
def answer(pairs: Pairs, way: Way, band_price: float, excess: float) -> None: ...


@socket
def clear_band(pairs: Pairs, level: float, cutoff_w: float) -> int:
    raise NotImplementedError


@socket
def spend_budget(pairs: Pairs, least_w: float, price: float, budget_w: float, cutoff: float) -> float:
    raise NotImplementedError


@socket
def tabulate(pairs: Pairs, level: float, band_price: float) -> None: ...


@socket
def search(pairs: Pairs, count: int, best: float) -> float:
    raise NotImplementedError


@socket
def serve_most(pairs: Pairs, budget_w: float) -> int:
    raise NotImplementedError


@socket
def transmit(pairs: Pairs, slot: Slot, least_w: float, power_w: float) -> None: ...


@inlined
def num_pairs(slot: Slot) -> int:
    return slot.num_batteries - 1


@inlined
def relay_of(slot: Slot, index: int) -> Battery:
    """The battery of this pair's near user."""
    return slot.batteries[1 + index]


@inlined
def tried(pairs: Pairs, index: int) -> Way:
    pair = pairs.each[index]
    return pair.ways[pair.trial]


@inlined
def copy_share(source: Share, target: Share) -> None:
    target.listen, target.forward, target.power_w = source.listen, source.forward, source.power_w
    target.relay_w, target.net_nats = source.relay_w, source.net_nats


@inlined
def move_share(share: Share, other: Share, part: float) -> None:
    """This part of the way to the other, or away from it."""
    share.listen += part * (other.listen - share.listen)
    share.forward = max(share.forward + part * (other.forward - share.forward), 0.0)
    share.power_w += part * (other.power_w - share.power_w)
    share.relay_w = max(share.relay_w + part * (other.relay_w - share.relay_w), 0.0)
    share.net_nats += part * (other.net_nats - share.net_nats)


@inlined
def _add_way(slot: Slot, pair: Pair, strong: int, weak: int, penalty: float) -> Way:
    way = pair.ways[pair.num_ways]
    pair.num_ways += 1
    way.strong, way.weak = strong, weak
    way.strong_floor = 0.0 if strong == NOBODY else slot.demands[strong]
    way.weak_floor = 0.0 if weak == NOBODY else slot.demands[weak]
    way.floors_met = int(way.strong_floor > 0.0) + (way.weak_floor > 0.0)
    way.gain = _LEAST_GAIN if strong == NOBODY else max(slot.gains[strong], _LEAST_GAIN)
    way.gap = way.link_gain = way.reach = way.relay_price = 0.0
    if weak != NOBODY:
        weak_gain = max(slot.gains[weak], _LEAST_GAIN, _LEAST_GAIN_RATIO * way.gain)
        way.gap = (way.gain - weak_gain) / (way.gain * weak_gain)
    way.bonus = penalty * way.floors_met
    way.level = way.band_price = way.floor_level = math.nan
    way.listen = way.forward = way.power_w = way.relay_w = way.nats = way.worth_w = 0.0
    way.crowding = way.link_nats = way.idle_price = way.far = 0.0
    way.decoding_binds = False
    return way


@kernel
def list_ways(slot: Slot, penalty: float, is_priced: bool) -> None:
    """The relays may radiate their `power_w`, which costs their `price` if it `is_priced`.

    Values are in nats of a rate of weight 1. The last way of each pair serves both users.
    """
    pairs = tables(slot)
    pairs.count, pairs.num_floors = num_pairs(slot), slot.num_floors
    pairs.table_price = math.nan
    pairs.excess, pairs.shortfall, pairs.precision = 0.0, 0.0, ROUGH
    for index in range(pairs.count):
        pair, relay, near = pairs.each[index], relay_of(slot, index), 2 * index
        swaps = slot.gains[near + 1] > slot.gains[near]
        strong, weak = near + swaps, near + 1 - swaps
        strong_floor, weak_floor = slot.demands[strong], slot.demands[weak]
        pair.num_ways = 0
        if strong_floor > 0.0 and weak_floor > 0.0:
            _add_way(slot, pair, NOBODY, NOBODY, penalty)
        strong_alone, weak_alone = weak_floor > 0.0, weak_floor < strong_floor
        if strong_alone and weak_alone and pairs.count == 1:  # only the cheaper is ever served alone
            weak_alone = expm1(weak_floor) * slot.gains[strong] < expm1(strong_floor) * slot.gains[weak]
            strong_alone = not weak_alone
        if strong_alone:
            _add_way(slot, pair, strong, NOBODY, penalty)
        if weak_alone:
            _add_way(slot, pair, weak, NOBODY, penalty)
        link_gain = 0.0 if swaps else slot.gains[slot.num_users + index]
        price = relay.price / slot.weight_scale if is_priced else 0.0
        forwards = link_gain * relay.power_w > _LEAST_GAIN and price < math.inf
        toll = price * relay.circuit_power_w if forwards else 0.0
        if toll > 0.0:
            _add_way(slot, pair, strong, weak, penalty)
        way = _add_way(slot, pair, strong, weak, penalty)
        if forwards:
            way.link_gain, way.reach, way.bonus = link_gain, link_gain * relay.power_w, way.bonus - toll
            way.relay_price = price / relay.amplifier_efficiency
        pair.is_twin = index > 0 and _are_twins(slot, index, pairs.each[index - 1], pair)


@inlined
def _are_twins(slot: Slot, index: int, earlier: Pair, pair: Pair) -> bool:
    for place in range(2 * index, 2 * index + 2):
        if slot.gains[place] != slot.gains[place - 2] or slot.demands[place] != slot.demands[place - 2]:
            return False
    first, second = earlier.ways[earlier.num_ways - 1], pair.ways[pair.num_ways - 1]
    is_same_link = first.reach == second.reach and first.link_gain == second.link_gain
    return is_same_link and first.relay_price == second.relay_price
