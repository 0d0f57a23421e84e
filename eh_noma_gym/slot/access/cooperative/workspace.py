"""The records that the solvers work on: the pairs of a slot, each with the modes in which it can be served.

Rates are in nats. A *dual value* is the water level times the nats, less the cost of power and band in watts.
"""

import math
from typing import Annotated

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import attachment, kernel_method
from eh_noma_gym.kernels.numerics import Floats, Integers, expm1
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.relay_rules import MAX_RELAYS
from eh_noma_gym.slot.state import Slot

NOBODY = -1
MOST_MODES, MOST_FLOORS, REMEMBERED = 5, 2 * MAX_RELAYS, 8
ROUGH, FINE = 1e-3, 1e-5
# A gain of 0 would make powers infinite. These are so low that no rate changes by more than rounding.
_LEAST_GAIN, _LEAST_GAIN_RATIO = 1e-60, 1e-9


class Share(Record):
    """A pair's two bands and two powers, and its nats with the bonus, less the price of the relay's power."""

    listen: float
    forward: float
    power_w: float
    relay_w: float
    net_nats: float


class Mode(Record):
    """One choice of whom a pair serves, and of whether it forwards. A user served alone is the strong one."""

    strong: int  # places in the slot, or NOBODY
    weak: int
    floors_met: int  # how many minimum rates it meets
    strong_min: float
    weak_min: float
    gain: float
    gap: float  # 1/γ_weak − 1/γ_strong
    link_gain: float
    link_snr: float  # the link's gain times the relay's budget; 0 if nothing is forwarded
    relay_price: float  # of a watt that the relay radiates
    bonus: float  # the outage penalties that it avoids, less the price of the relay's circuit power

    # The prices that were last answered, and the band price below which the strong user wants all the band.
    level: float
    band_price: float
    least_price: float
    # The answer.
    listen: float
    forward: float
    power_w: float
    relay_w: float
    nats: float
    dual_w: float
    # The next answer starts from these: 1/β at the minimum rates, its `Slopes`, and the link's z.
    inverse_band: float
    saving_w: float
    curvature_w: float
    link_nats: float
    decoding_binds: bool
    binding_level: float  # up to which the strong user was last found to stay at its minimum rate, or NaN
    # Above that rate: 1 + the strong user's SNR, and the SNR of the weak one's message at the same receiver.
    near: float
    far: float


class Pair(Record):
    num_modes: int
    equals_previous: bool  # then swapping the two changes nothing
    # Indices of `modes`: in the set that is tried, in the best so far, and in a search through all.
    trial: int
    best: int
    cursor: int
    modes: Annotated[Table[Mode], MOST_MODES]
    duals_w: Annotated[Floats, MOST_MODES]

    given: Share
    # In the search for the band's price: the trial before, and the nearest below and above.
    earlier: Share
    below: Share
    above: Share
    other_level: Share  # in the search for the level: the trial before
    kept: Share  # in the best set so far
    least: Share  # at the least power
    # Under control="price": what the answer to the prices gave, and to whom.
    answered: Share
    answered_strong: int
    answered_weak: int
    strong_share: float  # the strong user's part of the pair's power, as the action asks for it
    # On the given bands: the least power, and the SINRs of the strong user, of its decoding of the weak one's
    # message, and of what the weak one must hear directly.
    least_w: float
    strong_sinr: float
    decoding_sinr: float
    direct_sinr: float


class Supply(Record):
    """While a relay's budget lasts: z, w, the cost κ of a nat, and the nats that the whole budget carries."""

    nats: float
    snr: float
    nat_cost: float
    most: float


class Pairs(Record):
    answer: int
    exceed_min_rate: int
    clear_band: int
    spend_budget: int
    tabulate: int
    search: int
    serve_most: int
    transmit: int

    count: int
    num_floors: int
    precision: float  # Newton's methods stop at steps of this relative size, which leaves its square
    supply: Supply  # of the mode that is answering
    # For the last set: the water level 1/λ and the price of the band, both in watts, and that price's excess
    # over the highest `least_price`, which is that of the pair `top`. Then its power and its dual value.
    level: float
    band_price: float
    excess: float
    top: int
    power_w: float
    dual_w: float
    # What a search is for: the price of power, infinite if the least power is sought, and the budget.
    price: float
    budget_w: float
    # The level and band price of the table of dual values, and what is kept of the best set.
    table_level: float
    table_price: float
    kept_excess: float
    kept_top: int
    kept_w: float
    shortfall: float  # by how much a search that stopped at its bound may have missed
    num_tried: int
    tried: Annotated[Integers, REMEMBERED]
    # Entry k bounds the value of any set that meets k minimum rates.
    bounds: Annotated[Floats, MOST_FLOORS + 1]
    # Entry (i, k): the highest dual value with which the pairs from i on meet k minimum rates.
    tail_duals_w: Annotated[Floats, (MAX_RELAYS + 1, MOST_FLOORS + 1)]
    each: Annotated[Table[Pair], MAX_RELAYS]


@attachment
def tables(slot: Slot) -> Pairs:
    raise NotImplementedError


# Each has one kernel, which says what it does. Called directly, it would be compiled again in every caller.
@kernel_method
def answer(pairs: Pairs, mode: Mode, band_price: float, excess: float) -> None: ...
@kernel_method
def exceed_min_rate(pairs: Pairs, mode: Mode, excess: float) -> int:
    raise NotImplementedError


@kernel_method
def clear_band(pairs: Pairs, level: float, cutoff_w: float) -> int:
    raise NotImplementedError


@kernel_method
def spend_budget(pairs: Pairs, least_w: float, price: float, budget_w: float, cutoff: float) -> float:
    raise NotImplementedError


@kernel_method
def tabulate(pairs: Pairs, level: float, band_price: float) -> None: ...
@kernel_method
def search(pairs: Pairs, count: int, best: float) -> float:
    raise NotImplementedError


@kernel_method
def serve_most(pairs: Pairs, budget_w: float) -> int:
    raise NotImplementedError


@kernel_method
def transmit(pairs: Pairs, slot: Slot, least_w: float, power_w: float, need_w: float) -> None: ...


@inlined
def relay_of(slot: Slot, index: int) -> Battery:
    """The battery of this pair's near user."""
    return slot.batteries[1 + index]


@inlined
def tried(pair: Pair) -> Mode:
    # Unsigned, which spares the check for an index from the end.
    return pair.modes[np.uint64(pair.trial)]  # type: ignore[call-overload]


@inlined
def both_served(pair: Pair) -> Mode:
    return pair.modes[np.uint64(pair.num_modes - 1)]  # type: ignore[call-overload]


@inlined
def copy_share(source: Share, target: Share) -> None:
    target.listen, target.forward, target.power_w = source.listen, source.forward, source.power_w
    target.relay_w, target.net_nats = source.relay_w, source.net_nats


@inlined
def _add_mode(slot: Slot, pair: Pair, strong: int, weak: int, penalty: float) -> None:
    """It becomes the trial."""
    pair.trial, pair.num_modes = pair.num_modes, pair.num_modes + 1
    mode = tried(pair)
    mode.strong, mode.weak = strong, weak
    mode.strong_min = 0.0 if strong == NOBODY else slot.demands[strong]
    mode.weak_min = 0.0 if weak == NOBODY else slot.demands[weak]
    mode.floors_met = int(mode.strong_min > 0.0) + (mode.weak_min > 0.0)
    mode.gain = _LEAST_GAIN if strong == NOBODY else max(slot.gains[strong], _LEAST_GAIN)
    mode.gap = mode.link_gain = mode.link_snr = mode.relay_price = 0.0
    if weak != NOBODY:
        weak_gain = max(slot.gains[weak], _LEAST_GAIN, _LEAST_GAIN_RATIO * mode.gain)
        mode.gap = (mode.gain - weak_gain) / (mode.gain * weak_gain)
    mode.bonus, mode.decoding_binds = penalty * mode.floors_met, False
    mode.level = mode.band_price = mode.binding_level = math.nan
    mode.listen = mode.forward = mode.power_w = mode.relay_w = mode.nats = mode.dual_w = 0.0
    mode.inverse_band = mode.link_nats = mode.least_price = mode.far = 0.0


@kernel
def list_modes(slot: Slot, penalty: float, is_priced: bool) -> None:
    """The relays may radiate their `power_w`, which costs their `price` if it `is_priced`.

    Values are in nats of a rate of weight 1. The last mode of each pair serves both users, and is its trial.
    """
    pairs, nobody = tables(slot), int(NOBODY)
    pairs.num_floors, pairs.table_price = slot.num_floors, math.nan
    pairs.excess, pairs.shortfall, pairs.precision = 0.0, 0.0, ROUGH
    for index in range(pairs.count):
        pair, relay, near = pairs.each[index], relay_of(slot, index), 2 * index
        swaps = slot.gains[near + 1] > slot.gains[near]
        strong, weak, pair.num_modes = near + swaps, near + 1 - swaps, 0
        strong_min, weak_min = slot.demands[strong], slot.demands[weak]
        if strong_min > 0.0 and weak_min > 0.0:
            _add_mode(slot, pair, nobody, nobody, penalty)
        strong_alone, weak_alone = weak_min > 0.0, weak_min < strong_min
        if strong_alone and weak_alone and pairs.count == 1:  # only the cheaper is ever served alone
            weak_alone = expm1(weak_min) * slot.gains[strong] < expm1(strong_min) * slot.gains[weak]
            strong_alone = not weak_alone
        if strong_alone:
            _add_mode(slot, pair, strong, nobody, penalty)
        if weak_alone:
            _add_mode(slot, pair, weak, nobody, penalty)
        link_gain = 0.0 if swaps else slot.gains[slot.num_users + index]
        price = relay.price / slot.weight_scale if is_priced else 0.0
        forwards = link_gain * relay.power_w > _LEAST_GAIN and price < math.inf
        circuit_cost = price * relay.circuit_power_w if forwards else 0.0
        if circuit_cost > 0.0:
            _add_mode(slot, pair, strong, weak, penalty)
        _add_mode(slot, pair, strong, weak, penalty)
        if forwards:
            mode = tried(pair)
            mode.link_gain, mode.link_snr = link_gain, link_gain * relay.power_w
            mode.relay_price, mode.bonus = price / relay.amplifier_efficiency, mode.bonus - circuit_cost
        pair.least.listen = pair.least.forward = 0.0
        pair.equals_previous = index > 0 and _are_equal(slot, near, tried(pairs.each[index - 1]), tried(pair))


@inlined
def _are_equal(slot: Slot, near: int, first: Mode, second: Mode) -> bool:
    for place in range(near, near + 2):
        if slot.gains[place] != slot.gains[place - 2] or slot.demands[place] != slot.demands[place - 2]:
            return False
    is_same_link = first.link_snr == second.link_snr and first.link_gain == second.link_gain
    return is_same_link and first.relay_price == second.relay_price
