"""The best split of given powers, and the best powers at given prices: the kernels of a `JointUse`."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT
from eh_noma_gym.slot.access.cooperative import projection, selection, workspace
from eh_noma_gym.slot.access.cooperative.workspace import Pairs, tables, tried
from eh_noma_gym.slot.battery import Battery, drawn_power
from eh_noma_gym.slot.joint_use import ANY_NUMBER
from eh_noma_gym.slot.state import Slot


@inlined
def apply_shares(slot: Slot, least_w: float, power_w: float) -> float:
    """The weak users get just their minimum rates."""
    pairs = tables(slot)
    for pair in pairs.each[: pairs.count]:
        pair.strong_share = 1.0
    workspace.transmit(pairs, slot, least_w, power_w, projection.needed_power(pairs, 1.0))
    return power_w


@inlined
def _power_without_relays(pairs: Pairs) -> float:
    """What everybody needs on plausible bands. If that is affordable, no search is needed."""
    pairs.top = 0
    for index, pair in enumerate(pairs.each[: pairs.count]):
        mode, pair.given.forward = tried(pair), 0.0
        pairs.top = index if mode.gain > tried(pairs.each[pairs.top]).gain else pairs.top
        nats = mode.strong_min + mode.weak_min
        pair.given.listen = math.sqrt(nats**2 / mode.gain + mode.gap * mode.weak_min**2)
    return projection.keep_least_bands(pairs)


@kernel
def spend(slot: Slot, asked_w: float) -> float:
    if projection.serves_nobody(slot, asked_w):
        return 0.0
    pairs = tables(slot)
    workspace.list_modes(slot, 0.0, False)
    power_w, least_w = asked_w, _power_without_relays(pairs) if slot.num_floors else math.inf
    if not 1.1 * least_w < asked_w:
        power_w, least_w = projection.admit(slot, asked_w)
    if power_w > least_w * (1.0 + 2e-5):  # an agent's margin from the least power needs no new split
        workspace.spend_budget(pairs, least_w, 0.0, power_w, -math.inf)
        projection.fill_band(pairs)
    return apply_shares(slot, least_w, power_w)


@inlined
def _budget(cell: Battery, margin: float) -> float:
    """The most power to which the margin can still be added."""
    return max((cell.available_w - margin * 0.03 * cell.max_power_w) / (1.0 + margin), 0.0)


@inlined
def _with_margin(cell: Battery, power_w: float, margin: float) -> float:
    """Or all that is available, if that is what was meant."""
    power_w = power_w + margin * (power_w + 0.03 * cell.max_power_w) if power_w > 0.0 else 0.0
    return cell.available_w if power_w >= cell.available_w * (1.0 - 2e-6) else power_w


@kernel
def answer_prices(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    pairs, cell, price, scale = tables(slot), slot.battery, max(price, 0.0), slot.weight_scale
    relays, fewest, most = slot.batteries[1 : slot.num_batteries], 0, slot.num_floors
    if slot.answer.floors_to_meet != ANY_NUMBER:
        fewest = most = slot.answer.floors_to_meet
    elif slot.floors_raise_power and slot.num_floors:  # what the transmitter can meet alone, it must
        for relay in relays:
            relay.power_w = 0.0
        workspace.list_modes(slot, 0.0, False)
        fewest = workspace.serve_most(pairs, cell.available_w)
    for relay in relays:
        relay.price, relay.power_w = max(relay.price, 0.0), _budget(relay, margin)
    penalty, budget_w, surplus = slot.outage_penalty * NATS_PER_BIT, _budget(cell, margin), 0.0
    workspace.list_modes(slot, penalty / scale, True)
    if budget_w > 0.0:
        radiated_price = price / (cell.amplifier_efficiency * scale)
        surplus = scale * selection.serve_best(pairs, fewest, most, radiated_price, budget_w)
    slot.search_was_cut |= pairs.shortfall > 0.0
    slot.answer.price, slot.answer.shortfall, slot.answer.floors_met = price, pairs.shortfall * scale, 0
    must_send = budget_w > 0.0 and (fewest > 0 or slot.answer.floors_to_meet != ANY_NUMBER)
    sends = must_send or surplus > price * cell.circuit_power_w
    power_w = min(pairs.power_w, budget_w) if sends else 0.0
    reward = surplus + price * power_w / cell.amplifier_efficiency if sends else 0.0
    for index, relay in enumerate(relays):
        own_w = pairs.each[index].given.relay_w if sends else 0.0
        slot.answer.floors_met += tried(pairs.each[index]).floors_met if sends else 0
        reward += relay.price * drawn_power(relay, own_w) if own_w > 0.0 else 0.0
        relay.power_w = _with_margin(relay, own_w, margin)
    return _with_margin(cell, power_w, margin), reward - penalty * slot.num_floors
