"""Simple policies to compare against."""

import math
from typing import Annotated, Any

import numpy as np

from eh_noma_agents.core import queues
from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import as_attribute, as_downlink, batteries_of, for_each_battery
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.decision import OWN_ACTION, Decision
from eh_noma_agents.core.held_out import held_out_scenarios
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER, CompiledPowerAgent
from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.experts import devices, fixed_fraction
from eh_noma_agents.experts.traffic import in_turn
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Flags, Floats, Keys
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.processes.streams import uniform
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.slot import controls
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.engine import is_concave, power_decides_service
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import check_whole_number

_SLOTS_FOR_MEAN, _MOST_ARRIVALS_FOR_MEAN = 100_000, 2_000_000


class _Stream(Record):
    """A random agent's memory."""

    key: Annotated[Keys, 1]
    played_slots: int


_STREAM = _Stream.dtype


@kernel
def _spend_all(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    for cell in slot.batteries[: slot.num_batteries]:
        cell.power_w = cell.available_w
    return slot.battery.max_power_w


def _greedy(scenario: Scenario) -> Decision:
    if scenario.traffic is not None:
        return in_turn.most_urgent_first
    return devices.spend_all_in_shares if scenario.shares_slot else _spend_all


class GreedyAgent(CompiledPowerAgent):
    """Spends all that each battery and `max_power_w` allow, with the optimal allocation: the paper's OPA.

    With a `harvest_time` it chooses the harvesting share and the powers that are best for this slot alone.
    With traffic it serves the most urgent users first, each with the least power for one packet.

    Args:
        env: An environment, an environment id or a `Scenario`.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = GreedyAgent(env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """

    supported_parts, foresees = None, True

    def __init__(self, env: Any, grouping: str = "best", forward: bool = True) -> None:
        super().__init__(env, grouping, forward)
        self.decision = _greedy(self.scenario)
        if self.scenario.traffic is not None:
            self.note = queues.limits_of_ranks(self.scenario)

    def constants(self) -> Floats:
        return np.empty(0) if self.scenario.traffic is None else queues.setting_of(self.scenario)


class FixedFractionAgent(CompiledPowerAgent):
    """Spends the same fraction of the battery in every slot (Shaviv and Özgür, arXiv 1511.00353).

    With circuit power, power levels or outages, a small power may give no reward or be impossible. The agent
    then saves its allowance until a useful power is possible.

    Args:
        env: An environment, an environment id or a `Scenario`.
        fraction: By default the mean arrival, limited to the battery's size, divided by that size.
            With several batteries, give one number for all or one for each.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = FixedFractionAgent(env, fraction=0.1).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """

    foresees = plans_on_downlink = True

    def __init__(self, env: Any, fraction: Any = None, grouping: str = "best", forward: bool = True) -> None:
        super().__init__(env, grouping, forward)
        scenario = as_downlink(self.scenario)
        misses_powers = scenario.control == "price" and not is_concave(scenario)
        has_least_power = scenario.circuit_power_w or control_of(scenario).power_step_w(scenario)
        saves_up = misses_powers or has_least_power or power_decides_service(scenario)
        for_one = fixed_fraction.save_up if saves_up else fixed_fraction.spend
        self.decision = for_one if not scenario.users_have_batteries else fixed_fraction.save_up_jointly
        if scenario.is_uplink:
            self.decision, misses_powers = devices.spend_fractions, scenario.control == "price"
        if fraction is None:
            sources, self.note = held_out_scenarios(self.scenario)
            stored_j = chargeable_j(scenario, np.vstack([_arrivals_j(each) for each in sources]))
            fraction = np.minimum(stored_j / batteries_of(scenario).capacity_j, 1.0).mean(axis=0)
        fractions = for_each_battery("fraction", fraction, scenario)
        if not np.all((fractions >= 0.0) & (fractions <= 1.0)):
            raise UserError(f"fraction={fraction!r} is not allowed: it must lie between 0 and 1")
        self.fraction = as_attribute(fractions)
        if misses_powers:
            self.note = "; ".join(filter(None, (self.note, PLAYS_NEAREST_POWER)))

    def constants(self) -> Floats:
        return for_each_battery("fraction", self.fraction, self.scenario)

    def new_memories(self, rows: int) -> Floats:
        return np.zeros((rows, self.scenario.num_batteries))


def _arrivals_j(scenario: Scenario) -> Floats:
    """With one column for each battery."""
    if scenario.users_have_batteries:
        slots = _SLOTS_FOR_MEAN // (2 if scenario.num_batteries > 1 else 1)
        slots = min(slots, _MOST_ARRIVALS_FOR_MEAN // scenario.num_batteries) if scenario.is_uplink else slots
        return draw_episode(scenario, PRIVATE_SEEDS, slots)[1][:, : scenario.num_batteries]
    alone = Scenario(num_users=1, channel=np.zeros((1, 1)), harvest=scenario.harvest, slot_s=scenario.slot_s)
    return draw_episode(alone, PRIVATE_SEEDS, _SLOTS_FOR_MEAN)[1]


@inlined
def _uniform(stream: _Stream, width: int, index: int) -> float:
    """One of the `width` uniform numbers of this slot."""
    return uniform(stream.key[0], stream.played_slots * width + index)


@kernel
def _any_action(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    stream: _Stream = memory.view(_STREAM)[0]
    stream.played_slots += 1
    for index in range(slot.num_entries):
        drawn, choices = _uniform(stream, slot.num_entries, index), slot.entry_choices[index]
        slot.entries[index] = math.floor(drawn * choices) if slot.is_discrete else 2.0 * drawn - 1.0
    return OWN_ACTION


class RandomAgent(CompiledAgent):
    """Chooses uniformly random actions. They depend only on `seed` and on the environment's seed.

    Args:
        env: An environment, an environment id or a `Scenario`.
        seed: Selects the agent's random sequence. `reset` gives it the environment's seed.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = RandomAgent(env, seed=1).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """

    decision: Decision = staticmethod(_any_action)
    chooses_power = False

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        check_whole_number("seed", seed, 0)
        self._own_seed = seed
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        if seed is not None:
            self._first_seed, self._memories = seed, None

    def forget(self, rows: Flags) -> None:
        """A new episode must not repeat the last one's actions."""

    def new_memories(self, rows: int) -> Floats:
        entropies = [(self._first_seed + row, PRIVATE_SEEDS + self._own_seed) for row in range(rows)]
        keys = [np.random.SeedSequence(each).generate_state(1, np.uint64) for each in entropies]
        return _Stream.packed(rows, key=np.reshape(keys, (rows, 1)))


@kernel
def _any_split(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    must_fall_with_gain, group_entries = constants
    stream: _Stream = memory.view(_STREAM)[0]
    stream.played_slots += 1
    users, entries, first_pick = slot.num_users, slot.entries, slot.num_entries - int(group_entries)
    controls.express_power(slot, slot.battery.max_power_w)
    for k in range(first_pick, slot.num_entries):
        entries[k] = 2.0 * _uniform(stream, slot.num_entries - 1, k - 1) - 1.0
    for first in range(1, first_pick, users):
        largest = 0.0
        for k in range(first, first + users):
            # Normalised exponentials are uniform on the simplex.
            weight, place = -math.log(_uniform(stream, slot.num_entries - 1, k - 1)), k
            while must_fall_with_gain and place > first and entries[place - 1] < weight:
                entries[place] = entries[place - 1]
                place -= 1
            entries[place], largest = weight, max(largest, weight)
        for k in range(first, first + users):
            entries[k] = 2.0 * entries[k] / largest - 1.0
    return OWN_ACTION


@kernel
def _any_joint_split(slot: Slot, observation: Floats, power_entries: Floats, memory: Floats) -> float:
    """The entries between the first two of `power_entries` are weights."""
    stream: _Stream = memory.view(_STREAM)[0]
    stream.played_slots += 1
    for index in range(1, slot.num_entries):
        drawn, is_weight = _uniform(stream, slot.num_entries, index), index < power_entries[1]
        # Normalised exponentials are uniform on the simplex, and none that is drawn exceeds 40.
        slot.entries[index] = -math.log(drawn) / 20.0 - 1.0 if is_weight else 2.0 * drawn - 1.0
    for index in range(power_entries.size):
        slot.entries[int(power_entries[index])] = -1.0 if slot.batteries[index].is_unused else 1.0
    return OWN_ACTION


@kernel
def _any_bands(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """For an OMA uplink: all the power, at the share in the slot."""
    stream: _Stream = memory.view(_STREAM)[0]
    stream.played_slots += 1
    controls.express(slot, _spend_all(slot, observation, constants, memory))
    for k in range(slot.num_users):
        slot.entries[slot.num_users + k] = -math.log(_uniform(stream, slot.num_users, k)) / 20.0 - 1.0
    return OWN_ACTION


@kernel
def _any_bands_in_shares(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    devices.spend_all_in_shares(slot, observation, constants, memory)
    return _any_bands(slot, observation, constants, memory)


@kernel
def _any_groups(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    _any_action(slot, observation, constants, memory)
    controls.express_level(slot, slot.battery.max_power_w)
    return OWN_ACTION


@kernel
def _any_user_levels(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """Random levels. The highest is raised to the top, so that they ask for all the power."""
    _any_action(slot, observation, constants, memory)
    levels, top = slot.entries[: slot.num_users], slot.entry_choices[0] - 1
    highest = 0.0
    for k in range(levels.size):
        highest = max(highest, levels[k])
    for k in range(levels.size):
        levels[k] = top if levels[k] == highest else levels[k]
    return OWN_ACTION


@inlined
def draw_entries(slot: Slot, memory: Floats) -> None:
    """A uniform number from a `RandomAgent`'s memory for each user."""
    stream: _Stream = memory.view(_STREAM)[0]
    stream.played_slots += 1
    for user in range(slot.num_users):
        slot.entries[user] = _uniform(stream, slot.num_users, user)


@kernel
def _any_order(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    queues.read_queues(slot, observation, constants)
    draw_entries(slot, memory)
    return in_turn.rank_admitted(slot)


class RandomSplitAgent(RandomAgent):
    """Uses the power of `greedy` with a random power allocation: the paper's RPA.

    The shares are uniform among those that meet the order constraints. Under hybrid access each user's group
    is random too, and under cooperation each pair's phases. On the uplink only OMA's band shares are random.
    With traffic it serves the users as `greedy` does, but in a random order.

    Args:
        env: An environment, an environment id or a `Scenario`.
        seed: Selects the agent's random sequence.
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = RandomSplitAgent(env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """

    foresees = True

    def __init__(self, env: Any, seed: int = 0, forward: bool = True) -> None:
        super().__init__(env, seed)
        self._set_forward(forward)
        self.decision = _any_split if not self.scenario.users_have_batteries else _any_joint_split
        if self.scenario.traffic is not None:
            self.decision, self.chooses_power = _any_order, True
            self.note = queues.limits_of_ranks(self.scenario)
        elif self.scenario.is_uplink:
            self.decision, self.chooses_power = _greedy(self.scenario), True
            if self.scenario.control == "full" and self.scenario.access == "oma":
                self.decision = _any_bands_in_shares if self.scenario.shares_slot else _any_bands
            else:
                self.note = "the same as greedy, since this uplink's action has no band shares"
        elif self.scenario.control == "groups":
            self.decision = _any_groups
            self.note = "only its groups are random, since control='groups' optimises the powers"
        elif self.scenario.control == "user_levels":
            self.decision = _any_user_levels
        elif control_of(self.scenario).applies_best_split:
            self.decision, self.chooses_power = _spend_all, True
            self.note = f"the same as greedy, since control={self.scenario.control!r} optimises the shares"

    def constants(self) -> Floats:
        scenario, forms_groups = self.scenario, self.scenario.forms_groups
        if scenario.traffic is not None:
            return queues.setting_of(scenario)
        if scenario.users_have_batteries:
            return np.array(scheme_of(scenario).power_entries(scenario), np.float64)
        is_ordered = scenario.ordered_shares and not scenario.has_floors and not forms_groups
        return np.array([is_ordered, scenario.num_users * forms_groups], np.float64)
