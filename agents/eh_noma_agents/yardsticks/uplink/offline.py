"""A schedule and an upper bound for a known sample path of the uplink.

**Problem.** Maximise Σ_t (1 − τ_t) r_t(p_t) over the powers p and any harvesting shares τ, within every
battery's limits. For the sum rate this is concave in τ and the energies. Any other reward is made concave by
letting a slot share its time among several sets of powers.

**Method.** The alternating direction method of multipliers (ADMM). In a round, each slot asks for energy at
the present prices (`slots`), and each battery grants what it can and sets new prices (`flows`). A round is
linear in the slots and in the devices. The Lagrangian dual at any prices bounds every schedule. `schedule`
turns the solution into actions.

**Stopping rule.** The schedule is within 0.005% of the bound, or 1,000 rounds have passed. Where the schedule
need not reach the bound, it also stops once two stages of rounds have lowered the bound by less than 0.05%.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.core.slots import rows_of_path
from eh_noma_agents.yardsticks import offline as downlink
from eh_noma_agents.yardsticks.uplink.flows import CHARGE, Flows, Stores, energy_worth, grant
from eh_noma_agents.yardsticks.uplink.schedule import Rule, Solution, follow
from eh_noma_agents.yardsticks.uplink.slots import Path, Uses, ask, fill_surpluses
from eh_noma_gym import SamplePath, Scenario, make_scenario
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot.battery import ALWAYS
from eh_noma_gym.slot.engine import Engine

# After each of these numbers of rounds, the slopes follow the prices, and the gap is measured.
_STAGES = (0, 2, 4, 8, 12, 20, 30, 40, 60, 80, 110, 150, 200, 270, 360, 500, 700, 1000)
_FEWEST_ROUNDS, _GAP, _STALLED, _SLOPE = 40, 5e-5, 5e-4, 1.5
# The slacks of the schedules that answer prices. Beyond this gap they also choose the harvesting share.
_SLACKS, _WIDE_GAP = (2.0, 6.0, 20.0, 60.0, 200.0), 0.01
_SAME_ON_DOWNLINK = (
    *("slot_s", "max_power_w", "power_levels", "circuit_power_w", "amplifier_efficiency", "rate_weights"),
    *("battery_min_j", "battery_max_j", "charge_limit_j", "leakage_per_slot"),
)


class Plan(NamedTuple):
    """The entries of each slot's action, and a bound on the mean reward of any schedule in bit/s/Hz."""

    actions: Floats
    upper_bound: float


def is_exact(scenario: Scenario) -> bool:
    """Whether the schedule is meant to reach the bound. No prices ask for the powers at a tie."""
    return _is_sum_rate(scenario) and scenario.control in ("full", "power")


def _is_sum_rate(scenario: Scenario) -> bool:
    """Whether a slot's reward is a multiple of ln(1 + Σ s_k), with each s_k in proportion to its energy."""
    is_sum = scenario.objective == "sum_rate" and not (scenario.has_unequal_weights or scenario.sic_residual)
    all_send = scenario.most_senders >= scenario.num_users
    return not scenario.circuit_power_w and (scenario.num_users == 1 or (is_sum and all_send))


def _relaxed(scenario: Scenario) -> Scenario:
    """With any powers and bands, and for a sum of rates with perfect SIC in the best order.

    That order is by rising weight. The answers to prices find it themselves, from the weights of the path.
    """
    changes = {"control": "power", "power_levels": Scenario.model_fields["power_levels"].default}
    if scenario.access == "noma" and scenario.objective == "sum_rate":
        changes |= {"sic_residual": 0.0, "decoding": "fixed", "rate_weights": np.sort(scenario.weights)}
    return scenario.replace(**changes)


def plan(scenario: Scenario, gains: Floats, arrivals_j: Floats) -> Plan:
    solver, view, world = _Solver(scenario, gains, arrivals_j), Engine(scenario, True), Engine(scenario)
    best, trial = np.empty((2, len(gains), world.slot.num_entries))
    bounds, most_nats = [math.inf] * 2, -math.inf

    def try_schedule(solution: Solution, rule: Rule) -> None:
        nonlocal most_nats, best, trial
        stop_if_abandoned()
        if (nats := follow(view.handle, world.handle, solution, rule, trial)) > most_nats:
            most_nats, best, trial = nats, trial, best

    def is_within(gap: float) -> bool:
        return most_nats >= (1.0 - gap) * bounds[-1]

    for done, rounds in itertools.pairwise(_STAGES):
        solver.run(rounds - done)
        bounds.append(min(bounds[-1], solver.dual()))
        if rounds >= _FEWEST_ROUNDS:
            try_schedule(solver.solution, Rule())
            if is_within(_GAP) or (bounds[-1] >= (1.0 - _STALLED) * bounds[-3] and not is_exact(scenario)):
                break
    for slack in () if is_within(_GAP) else _SLACKS:
        try_schedule(solver.solution, Rule(slack))
    for slack in _SLACKS[1::2] if scenario.shares_slot and not is_within(_WIDE_GAP) else ():
        try_schedule(solver.solution, Rule(slack, chooses_share=True))
    is_downlink_too = scenario.num_users == 1 and not scenario.shares_slot and scenario.leakage_per_slot < 1.0
    if is_downlink_too and not is_within(_GAP):
        powers_w, upper_bound = _plan_as_downlink(scenario, gains, solver.path.whole_j[:, 0])
        solver.uses.drawn_w[:, 0] = [scenario.drawn_w(power_w) for power_w in powers_w]
        try_schedule(solver.solution._replace(means_j=np.array([math.inf])), Rule())  # without corrections
        bounds.append(min(bounds[-1], upper_bound * len(gains) / BITS_PER_NAT))
    return Plan(best, bounds[-1] * BITS_PER_NAT / len(gains))


def _plan_as_downlink(scenario: Scenario, gains: Floats, offered_j: Floats) -> downlink.Plan:
    """With one battery, dynamic programming closes the gap that circuit power and levels leave."""
    same = {name: np.ravel(getattr(scenario, name))[0] for name in _SAME_ON_DOWNLINK}
    same |= {"battery_init_j": np.ravel(scenario.start_battery_j)[0], "gain_max_db": scenario.cap_db}
    control = "levels" if scenario.control == "user_levels" else "power"
    alike = make_scenario(num_users=1, control=control, channel=gains, harvest=offered_j, **same)
    return downlink.plan(alike, SamplePath(gains, offered_j.copy()))


class _Solver:
    def __init__(self, scenario: Scenario, gains: Floats, arrivals_j: Floats) -> None:
        relaxed, cells = _relaxed(scenario), batteries_of(scenario)
        self.engine, is_sum_rate = Engine(relaxed, for_agent=True), _is_sum_rate(relaxed)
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
        for row in range(0 if scenario.shares_slot or is_sum_rate else slots):
            most_j[row] = np.minimum(cells.top_j, saved_j)
            saved_j = np.minimum(self.stores.kept * saved_j + income_j[row], cells.capacity_j)
        rows, most_w = rows_of_path(scenario, gains), most_j / scenario.slot_s
        self.path = Path(rows, whole_j, most_w, lag, scenario.shares_slot, is_sum_rate)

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
