"""A schedule and an upper bound for a known sample path of the uplink.

**Problem.** Maximise Σ_t (1 − τ_t) r_t(p_t) over the powers p and any harvesting shares τ, within every
battery's limits. For the sum rate this is concave in τ and the energies. Any other reward is made concave by
letting a slot share its time among several sets of powers.

**Method.** The alternating direction method of multipliers (ADMM). In a round, each slot asks for energy at
the present prices (`slots`), and each battery grants what it can and sets new prices (`flows`). A round is
linear in the slots and in the devices. The Lagrangian dual at any prices bounds every schedule. `schedule`
turns the solution into actions.

**Stopping rule.** The schedule is within 0.005% of the bound, the gap has stopped closing, or 1,000 rounds.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.core.slots import rows_of_path
from eh_noma_agents.yardsticks.uplink.flows import CHARGE, Flows, Stores, energy_worth, grant
from eh_noma_agents.yardsticks.uplink.schedule import Solution, follow
from eh_noma_agents.yardsticks.uplink.slots import Path, Uses, ask, fill_surpluses
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot.battery import ALWAYS
from eh_noma_gym.slot.engine import Engine

# After each of these numbers of rounds, the slopes follow the prices, and the gap is measured.
_STAGES = (0, 2, 4, 8, 12, 20, 30, 40, 60, 80, 110, 150, 200, 270, 360, 500, 700, 1000)
_FIRST_SCHEDULE, _GAP, _STALLED, _SLOPE = 40, 5e-5, 0.9, 1.5
_SLACKS = (2.0, 6.0, 20.0, 60.0, 200.0)


class Plan(NamedTuple):
    """The entries of each slot's action, and a bound on the mean reward of any schedule in bit/s/Hz."""

    actions: Floats
    upper_bound: float


def is_sum_rate(scenario: Scenario) -> bool:
    """Whether a slot's reward is a multiple of ln(1 + Σ s_k), with each s_k in proportion to its energy."""
    is_ideal = not (scenario.circuit_power_w or scenario.sic_residual)
    is_sum = scenario.objective == "sum_rate" and not scenario.has_unequal_weights
    return is_sum and is_ideal and scenario.most_senders >= scenario.num_users


def relaxed(scenario: Scenario) -> Scenario:
    changes = {"circuit_power_w": 0.0, "max_senders": None}
    changes = {name: value for name, value in changes.items() if getattr(scenario, name) != value}
    return scenario.replace(**changes) if changes else scenario


def plan(scenario: Scenario, gains: Floats, arrivals_j: Floats) -> Plan:
    solver, view, world = (
        _Solver(relaxed(scenario), gains, arrivals_j),
        Engine(scenario, True),
        Engine(scenario),
    )
    best, trial = np.empty((2, len(gains), world.slot.num_entries))
    is_exact = is_sum_rate(scenario) and scenario.control in ("full", "power")
    slacks = [0.0] if is_exact else [0.0, *_SLACKS]
    bound, most_nats, gaps = math.inf, -math.inf, [math.inf] * 2
    for done, rounds in itertools.pairwise(_STAGES):
        solver.run(rounds - done)
        bound = min(bound, solver.dual())
        if rounds < _FIRST_SCHEDULE:
            continue
        for slack in slacks:
            if (nats := follow(view.handle, world.handle, solver.solution, slack, trial)) > most_nats:
                most_nats, best, trial = nats, trial, best
        gaps.append(bound - most_nats)
        if gaps[-1] <= _GAP * bound or (gaps[-1] > _STALLED * gaps[-3] and not is_exact):
            break
    return Plan(best, bound * BITS_PER_NAT / len(gains))


class _Solver:
    def __init__(self, scenario: Scenario, gains: Floats, arrivals_j: Floats) -> None:
        self.scenario, self.engine, cells = scenario, Engine(scenario, for_agent=True), batteries_of(scenario)
        # Its slots send all the time, and what they can afford is left to the prices.
        np.asarray(self.engine.slot.batteries)["harvest_time"] = ALWAYS
        (slots, users), lag = gains.shape, int(scenario.harvest_time != "before")
        self.stores = Stores(
            cells.start_j - cells.lowest_j, cells.capacity_j, 1.0 - scenario.leakage_per_slot
        )
        self.limits_j = np.minimum(cells.charge_limit_j, cells.capacity_j)
        whole_j = np.where(cells.on_mains, cells.capacity_j, arrivals_j * scenario.charge_efficiency)
        income_j, most_j = np.minimum(whole_j, self.limits_j), np.tile(cells.top_j, (slots, 1))
        # A slot that shares its time could otherwise burst above any level that its battery can reach.
        saved_j = self.stores.start_j
        for row in range(0 if scenario.shares_slot or is_sum_rate(scenario) else slots):
            most_j[row] = np.minimum(cells.top_j, saved_j)
            saved_j = np.minimum(self.stores.kept * saved_j + income_j[row], cells.capacity_j)
        rows, most_w = rows_of_path(scenario, gains), most_j / scenario.slot_s
        self.path = Path(rows, whole_j, most_w, lag, scenario.shares_slot, is_sum_rate(scenario))

        # At first, every device sends with its mean income over its mean gain.
        share = 0.5 * scenario.shares_slot
        means_j = (1.0 - share) * income_j.mean(axis=0) + self.stores.start_j / slots
        means_j = np.clip(means_j, 1e-12 * cells.capacity_j, cells.top_j)
        snrs = np.maximum(gains.mean(axis=0), 1e-30) * scenario.amplifier_efficiency / scenario.slot_s
        self.first_prices = scenario.weights.max() * snrs / (1.0 + snrs @ means_j)
        self.flows, self.harvests = (
            Flows(*np.zeros((4, users, slots + 1, 2))),
            np.s_[:, lag : slots + lag, CHARGE],
        )
        self.flows.prices[:] = self.first_prices[:, None, None] * (not scenario.on_mains)
        self.flows.granted_j[:, :slots] = means_j[:, None, None] * [-1.0, 1.0]
        self.flows.asked_j[self.harvests] = -income_j.T
        self.uses = Uses(np.zeros((slots, users)), np.zeros(slots), np.full(slots, share))
        self.solution = Solution(self.path, self.flows, self.uses, means_j)

    def run(self, rounds: int) -> None:
        """A slope is a flow's size over its price, so the steps suit any scale. A given flow has none."""
        flows, rows = self.flows, self.flows.prices.shape[1]
        least_prices = 0.1 * flows.prices.mean(axis=(1, 2)) + 1e-3 * self.first_prices
        np.abs(flows.granted_j, out=flows.slopes)
        flows.slopes[:] += self.solution.means_j[:, None, None]
        flows.slopes[:] /= (flows.prices + least_prices[:, None, None]) / _SLOPE
        flows.slopes[:, : self.path.lag if self.path.shares_slot else None, CHARGE] = 0.0
        knots, limits = np.empty((2 * rows, 2)), np.empty((rows, 2))
        for _ in range(rounds):
            stop_if_abandoned()
            ask(self.engine.handle, self.path, flows, self.uses)
            for user in range(len(flows.prices)):
                grant(flows, self.stores, user, knots, limits)

    def dual(self) -> float:
        """The bound on the total reward at the present prices, in nats."""
        prices, whole_j, surpluses = self.flows.prices, self.path.whole_j, np.empty(len(self.path.users))
        fill_surpluses(self.engine.handle, self.path, prices, surpluses)
        nats, worths = surpluses.sum() + energy_worth(prices, self.stores), prices[self.harvests].T
        if not self.path.shares_slot:
            return float(nats + (worths * np.minimum(whole_j, self.limits_j)).sum())
        # A slot harvests for as long as that pays more than sending. Each battery stops at its limit.
        stops = self.limits_j / np.maximum(whole_j, self.limits_j)
        order = np.argsort(-stops, axis=1)
        spans = -np.diff(np.take_along_axis(stops, order, axis=1), axis=1, append=0.0)
        rates = np.take_along_axis(worths * whole_j, order, axis=1).cumsum(axis=1)
        return float(nats + (spans * np.maximum(rates - surpluses[:, None], 0.0)).sum())
