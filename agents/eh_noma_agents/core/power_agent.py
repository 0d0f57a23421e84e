"""Agents that choose only the total power; the best split follows from it."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.base import Agent
from eh_noma_gym import Decoder, Scenario
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, Floats32
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access import schemes
from eh_noma_gym.slot.access.projection import project_floors
from eh_noma_gym.slot.access.workspace import BANDS, IS_SERVED, POWERS, new_workspace
from eh_noma_gym.slot.rules import pack_rules


class Slots(NamedTuple):
    """A batch of slots as kernels take them, with the users weakest first."""

    battery_j: Floats
    chargeable_j: Floats
    gains: Floats
    demands: Floats


class Toolkit:
    """What the kernels of `curve` need for one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.rules = pack_rules(scenario)
        self.work = new_workspace(scenario.num_users, scenario.has_unequal_floors)
        self.pieces = np.zeros((curve.most_pieces(scenario), curve.COLUMNS))
        self._scheme = schemes.CODES[scenario.access]

    def demands(self, min_rates: Floats) -> Floats:
        return np.ascontiguousarray(schemes.demands_of(self._scheme, min_rates))


class PowerAgent(Agent):
    """Subclasses implement `powers_w`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._kit = Toolkit(self.scenario)
        self._decode = Decoder(self.scenario)

    @abstractmethod
    def powers_w(self, slots: Slots) -> Floats:
        """The total power for each slot of the batch. It is capped at what the battery can give."""

    def act(self, observations: Floats) -> Floats32:
        state = self._decode(observations)
        slots = Slots(state.battery_j, state.chargeable_j, state.gains, self._kit.demands(state.min_rates))
        powers_w = np.array(self.powers_w(slots), dtype=np.float64)
        actions = np.ones((len(powers_w), *self.action_space.shape), np.float32)
        _encode_powers(self._kit.rules, powers_w, slots.battery_j, actions)
        # Without floors, the equal weights above are the best split already.
        if self.scenario.has_floors and self.scenario.control == "full":
            entries = actions[:, :1].astype(np.float64)
            _encode_best_splits(self._kit.rules, *slots, entries, actions, self._kit.work)
        return actions

    def _powers_at_prices(self, slots: Slots, prices: Floats) -> Floats:
        """For each slot, the power that maximises f(P) − price × P, with prices in nats/W."""
        powers_w = np.empty(len(prices))
        _respond_to_prices(self._kit.rules, *slots, prices, powers_w, self._kit.pieces, self._kit.work)
        return powers_w


@inlined
def slot_pieces(
    rules: Any, battery_j: float, gains: Floats, demands: Floats, pieces: Floats, work: Floats
) -> int:
    """Load one slot and list the pieces that its battery can pay for. Returns how many there are."""
    curve.load_slot(gains, demands, work)
    budget_w = battery.available_power(rules, battery_j)
    return curve.find_pieces(rules, budget_w, curve.SAFE_MARGIN, pieces, work)


@kernel
def _respond_to_prices(
    packed_rules: Any,
    battery_j: Floats,
    chargeable_j: Floats,
    gains: Floats,
    demands: Floats,
    prices: Floats,
    powers_w: Floats,
    pieces: Floats,
    work: Floats,
) -> None:
    rules = packed_rules[0]
    for row in range(prices.size):
        found = pieces[: slot_pieces(rules, battery_j[row], gains[row], demands[row], pieces, work)]
        powers_w[row] = curve.best_response(rules, found, prices[row], work)[0]


@kernel
def _encode_powers(packed_rules: Any, powers_w: Floats, battery_j: Floats, actions: Floats32) -> None:
    """Rounds down, so that float32 never makes an agent overspend; but a plan to spend all is rounded up."""
    rules = packed_rules[0]
    unseen_w = 2.0**-23 * ((rules.battery_max_j - rules.battery_min_j) / rules.slot_s + rules.max_power_w)
    for row in range(powers_w.size):
        available_w = battery.available_power(rules, battery_j[row])
        power_w = max(powers_w[row], 0.0) if powers_w[row] < available_w else available_w + unseen_w
        actions[row, 0] = np.floor(min(power_w / rules.max_power_w, 1.0) * 2.0**25) * 2.0**-24 - 1.0


@inlined
def _encode_weights(shares: Floats, served: int, out: Floats32, work: Floats) -> None:
    largest = 0.0
    for place in range(served):
        largest = max(largest, shares[place])
    place = 0
    for k in range(out.size):
        out[k] = -1.0
        if work[IS_SERVED, k] > 0.0 and largest > 0.0:
            out[k] = 2.0 * shares[place] / largest - 1.0
            place += 1


@kernel
def _encode_best_splits(
    packed_rules: Any,
    battery_j: Floats,
    chargeable_j: Floats,
    gains: Floats,
    demands: Floats,
    power_entries: Floats,
    actions: Floats32,
    work: Floats,
) -> None:
    rules = packed_rules[0]
    users = rules.num_users
    for row in range(battery_j.size):
        curve.load_slot(gains[row], demands[row], work)
        available_w = battery.available_power(rules, battery_j[row])
        served = project_floors(rules, power_entries[row], available_w, work)[1]
        _encode_weights(work[POWERS], served, actions[row, 1 : 1 + users], work)
        _encode_weights(work[BANDS], served, actions[row, 1 + users :], work)
