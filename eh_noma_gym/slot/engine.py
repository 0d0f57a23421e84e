"""Puts a scenario's scheme, control and numbers together into a `Slot` that kernels can play."""

import math
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_gym.kernels.methods import bind, checking_methods, unused
from eh_noma_gym.kernels.numerics import NATS_PER_BIT
from eh_noma_gym.slot import controls, curve, interface, joint_use, packets
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.interface import BestUse, Scheme
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.parts import declaration, parts_of
from eh_noma_gym.slot.parts.batteries import battery_table
from eh_noma_gym.slot.parts.columns import shown_table
from eh_noma_gym.slot.parts.declaration import Output, RandomInput, State, row_size
from eh_noma_gym.slot.projection import describe_split
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import play_slots
from eh_noma_gym.support.errors import ScenarioWarning

_Kernels = dict[Callable[..., Any], Callable[..., Any] | None]


def action_space(rules: Rules) -> spaces.Space[Any]:
    return controls.control_of(rules).space(rules, scheme_of(rules))


def power_decides_service(rules: Rules) -> bool:
    return rules.has_floors and not rules.floors_raise_power


def most_pieces(rules: Rules) -> int:
    """How many pieces `find_pieces` can list."""
    return 1 + int(np.count_nonzero(rules.min_rates)) * power_decides_service(rules)


def is_concave(rules: Rules) -> bool:
    """Whether a slot's best reward is concave in the energy drawn, over a range without gaps."""
    return _is_one_smooth_piece(rules) and scheme_of(rules).best_use(rules).concave


def _is_one_smooth_piece(rules: Rules) -> bool:
    has_steps = controls.control_of(rules).power_step_w(rules) > 0.0
    return not (power_decides_service(rules) or rules.circuit_power_w > 0.0 or has_steps)


class Engine:
    """One thread's `slot`, with its kernels bound. Those are compiled now, unless they are cached.

    Args:
        for_agent: Bind the best use of a slot and `express`, in place of `play`. That raises
            `NotCoveredError` where the best use is not known.
        grouping: The rule by which that agent groups the users.

    Attributes:
        handle: `slot` as a table of one, which crosses from Python ten times faster.
    """

    def __init__(self, rules: Rules, for_agent: bool = False, grouping: str = "best") -> None:
        self._arguments = rules, for_agent, grouping
        self.handle = Slot.table(1)
        self.slot, access = self.handle[0], scheme_of(rules).with_grouping(rules, grouping)
        self._cut_search, self._has_warned = access.cut_search, False
        _write_numbers(self.slot, rules)
        with checking_methods(f"the scheme {access.name!r}", *(() if for_agent else (play_slots,))):
            _write_parts(self.slot, rules)
            self._bind(rules, access, for_agent)

    def _bind(self, rules: Rules, access: Scheme, for_agent: bool) -> None:
        slot, control = self.slot, controls.control_of(rules)
        if (tables := access.tables(rules)) is not None:
            slot.tables = np.asarray(tables).ctypes.data
            weakref.finalize(self.handle, id, tables)  # which keeps them for as long as the handle lives
        projection = access.projection(rules)
        kernels = access.control_kernels(rules) or control.kernels(rules, access)
        bindings: _Kernels = {
            interface.rates: projection.rates,
            interface.least_power: projection.least_power,
            interface.pick_cheapest: projection.pick_cheapest,
            packets.serve_ranks: projection.serve_ranks if for_agent else None,
            controls.play: None if for_agent else kernels.play,
            controls.asked_power: None,
            controls.express: kernels.express if for_agent else None,
        }
        if projection.best_split is not None:
            bindings[interface.best_split] = projection.best_split
        if for_agent or projection.report or not slot.num_info_keys:
            bindings[interface.report] = None if for_agent else projection.report
        if for_agent or control.applies_best_split:
            bindings[controls.asked_power] = kernels.asked_power
            bindings |= _best_use_kernels(rules, access.best_use(rules), for_agent)
            if tables is not None:
                access.bind_best_use(tables[0])
        for method, kernel in bindings.items():
            if kernel is None:
                unused(method)
            else:
                bind(slot, method, kernel)
        if rules.has_floors and projection.least_power is None and slot.num_batteries == 1:
            raise NotImplementedError(f"the scheme {access.name!r} takes min_rate, but has no least_power")

    def warn_of_cut_search(self) -> None:
        """Once, if a search has stopped at its bound."""
        if self.slot.search_was_cut and not self._has_warned:
            self._has_warned = True
            warnings.warn(self._cut_search, ScenarioWarning, stacklevel=2)

    def __reduce__(self) -> tuple[Any, ...]:
        # The bindings are addresses in this process, and the rest is scratch.
        return Engine, self._arguments


def _best_use_kernels(rules: Rules, best_use: BestUse | JointUse, for_agent: bool) -> _Kernels:
    answers_prices = for_agent or controls.control_of(rules).answers_prices
    if isinstance(best_use, JointUse):
        answer = best_use.answer_prices if answers_prices else None
        unused(interface.best_split, curve.find_pieces, curve.best_response)
        return {joint_use.spend: best_use.spend, joint_use.answer_prices: answer}
    unused(joint_use.spend, joint_use.answer_prices)
    kernels: _Kernels = {interface.best_split: best_use.best_split}
    if answers_prices:
        has_pieces, is_smooth = power_decides_service(rules), _is_one_smooth_piece(rules)
        kernels[interface.power_at_price] = best_use.power_at_price
        kernels[curve.find_pieces] = curve.list_all_pieces if has_pieces else curve.find_one_piece
        kernels[curve.best_response] = curve.answer_one_piece if is_smooth else curve.compare_pieces
    if for_agent:
        kernels[interface.describe] = best_use.describe or describe_split
    return kernels


def _write_parts(slot: Slot, rules: Rules) -> None:
    parts, batteries = list(parts_of(rules).values()), battery_table(rules)
    shown = shown_table(rules, State)
    slot.num_batteries, slot.num_extra_parts = len(batteries), len(parts) - 1
    slot.num_outputs, slot.num_shown = row_size(parts, Output), len(shown)
    np.asarray(slot.batteries)[: len(batteries)], np.asarray(slot.shown)[: len(shown)] = batteries, shown
    slot.answer.floors_to_meet = joint_use.ANY_NUMBER
    unused(declaration.prepare, declaration.advance)  # unless a part has them
    for index, part in enumerate(parts[1:]):
        record, earlier = slot.extra_parts[index], parts[: 1 + index]
        record.first_state, record.first_input = row_size(earlier, State), row_size(earlier, RandomInput)
        record.first_output = row_size(earlier, Output)
        record.constants[: len(part.constants)] = part.constants
        if part.prepare is not None:
            bind(record, declaration.prepare, part.prepare)
        if part.advance is not None:
            bind(record, declaration.advance, part.advance)


def _write_numbers(slot: Slot, rules: Rules) -> None:
    access, users, weights = scheme_of(rules), rules.num_users, rules.weights
    slot.num_users, slot.outage_penalty = users, rules.outage_penalty
    slot.num_gains = math.prod(interface.gain_shape(access, rules))
    slot.keeps_user_order, slot.num_info_keys = access.keeps_user_order(rules), len(access.info_keys(rules))
    slot.own_demands[:users] = access.demands(rules.min_rates)
    slot.num_floors = int(np.count_nonzero(slot.own_demands[:users]))
    slot.floors_raise_power, slot.within_capacity = rules.floors_raise_power, access.within_capacity
    slot.splits_band, slot.ordered_shares = access.splits_band(rules), rules.shares_are_ordered
    slot.is_weighted, slot.counts_least_rate = rules.has_unequal_weights, rules.objective == "min_rate"
    slot.weight_scale, slot.packet_nats = weights.max(), rules.packet_rate * NATS_PER_BIT
    slot.is_uplink, slot.max_senders = rules.is_uplink, rules.most_senders
    slot.own_weights[:users] = weights / weights.max()
    slot.power_step_w = controls.control_of(rules).power_step_w(rules)
    slot.lowest_price, slot.highest_price = controls.price_range(rules)
    space = action_space(rules)
    slot.num_entries, slot.is_discrete = int(np.prod(space.shape or ())), not isinstance(space, spaces.Box)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        slot.entry_choices[: slot.num_entries] = space.n if isinstance(space, spaces.Discrete) else space.nvec
