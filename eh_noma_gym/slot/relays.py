"""Batteries besides the transmitter's, and what a scheme that has them offers to agents.

Kernels pass the transmitter's power and price as numbers, and those of the relays in their records. Let
f(P, q) be the slot's best reward, in nats, when the transmitter may radiate P and the relays q.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.kernels.sockets import attachment, socket
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.relay_rules import MAX_RELAYS
from eh_noma_gym.slot.rules import Rules, battery_table
from eh_noma_gym.slot.state import Slot

# The first of a scheme's keys of `info`, which the transition fills in.
RELAY_KEYS = ("relay_powers_w", "relay_batteries_j", "relay_arrivals_j")
ANY_NUMBER = -1


class Relay(Record):
    battery: Battery
    level_j: float
    # In an agent's slot: the arrival as it was observed.
    chargeable_j: float
    available_w: float
    # In nats for each watt drawn. At infinity the relay is silent.
    price: float
    power_w: float


class Relays(Record):
    spend: int
    answer_prices: int

    count: int
    # For an agent that does without them.
    are_silent: bool
    # An answer meets exactly this many floors if it can, unless this is ANY_NUMBER.
    floors_met: int
    # The transmitter's price, once the relays' powers are an answer to prices; until then NaN.
    answered_price: float
    answered_floors: int
    # By how many nats the last answer may miss the best: 0 unless its search stopped at its bound.
    shortfall: float
    each: Annotated[Table[Relay], MAX_RELAYS]


@attachment
def relays(slot: Slot) -> Relays:
    """Only where the scenario has any."""
    raise NotImplementedError


@socket
def spend(fleet: Relays, slot: Slot, asked_w: float) -> float:
    """Serve whom this request and the relays' `power_w` serve, with the best split.

    Fills in `slot.served`, leaves in `power_w` what each relay radiates, and returns the transmitter's power.
    """
    raise NotImplementedError


@socket
def answer_prices(fleet: Relays, slot: Slot, price: float, margin: float) -> tuple[float, float]:
    """The powers, each within its `available_w`, that maximise the reward less the prices of what is drawn.

    Returns the transmitter's power and the reward, and leaves the relays' powers in `power_w`. All keep a
    relative `margin` from the powers at which a user would be lost.
    """
    raise NotImplementedError


class RelayUse(NamedTuple):
    """What stands in for `BestUse` where there are several batteries."""

    spend: Callable[[Relays, Slot, float], float]
    answer_prices: Callable[[Relays, Slot, float, float], tuple[float, float]]


@inlined
def set_level(fleet: Relays, index: int, level_j: float) -> None:
    relay = fleet.each[index]
    relay.level_j = level_j
    relay.available_w = 0.0 if fleet.are_silent else battery.available_power(relay.battery, level_j)


def relay_table(rules: Rules, count: int) -> Table[Relays]:
    """A table of one. A relay has the transmitter's losses and overheads, and may run down to 0 J."""
    table, own = Relays.table(1), rules.relay
    assert own is not None, "a scheme with relays takes the parameter relay"
    table[0].count, table[0].floors_met = count, ANY_NUMBER
    for index in range(count):
        relay = table[0].each[index]
        relay.battery = battery_table(rules)[0]
        relay.battery.battery_min_j = 0.0
        for name in ("battery_max_j", "charge_limit_j", "max_power_w"):
            setattr(relay.battery, name, own.each(name, count)[index])
    return table
