"""A built-in agent plays whole blocks of slots in compiled code, through the environment's own transition."""

from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding

from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.cores import core_count, spread, stop_if_abandoned
from eh_noma_agents.core.groups import group_counts
from eh_noma_agents.core.mind import Mind, observed_battery_j, think
from eh_noma_agents.core.slots import user_rows
from eh_noma_gym.blocks import Block, Blocks
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.observation import BATTERY
from eh_noma_gym.progress import report
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.relay_transition import BATTERIES, POWERS, play_relay_slot, show_levels
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import TOTALS, Results, new_results, play_slot, scheme_info

_BLOCKS_PER_REPORT = 64

# The mind, its own view of the slot, its constants, and a memory for each copy.
_Player = tuple[Table[Mind], Table[Slot], Floats, Floats]
# The observations of a block, and what they say of the arrivals and of the users.
_Seen = tuple[Floats, Floats, Floats]


class Sums(NamedTuple):
    """Shapes (TOTALS, seeds), (seeds, K) and (seeds, K); the history has (recorded, slots, seeds).

    Attributes:
        relays: The relays' powers, and the slots in which each forwarded: (2, seeds, relays).
        relay_batteries_j: If any totals are recorded: (slots, seeds, relays).
        groups: The sums of `group_counts` for each seed, if the scheme forms groups.
    """

    totals: Floats
    rates: Floats
    outage: Floats
    history: Floats
    relays: Floats
    relay_batteries_j: Floats
    groups: Floats | None


def play_blocks(agent: CompiledAgent, seeds: range, slots: int, recorded: tuple[str, ...]) -> Sums:
    """One episode on each seed of the agent's own scenario. `recorded` names the totals to keep."""
    users, count = agent.scenario.num_users, len(seeds)
    sums = Sums(
        np.zeros((len(TOTALS), count)),
        np.zeros((count, users)),
        np.zeros((count, users)),
        np.empty((len(recorded), slots, count)),
        np.zeros((2, count, agent.scenario.num_relays)),
        np.empty((slots if recorded else 0, count, agent.scenario.num_relays)),
        np.zeros((count, 3, users)) if agent.scenario.forms_groups else None,
    )
    memories, parts = agent.memories(count), min(core_count(), count)
    spread(
        lambda rows: _play_rows(agent, seeds, rows, slots, memories, recorded, sums),
        [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)],
    )
    return sums


def _play_rows(
    agent: CompiledAgent,
    seeds: range,
    rows: slice,
    slots: int,
    memories: Floats,
    recorded: tuple[str, ...],
    sums: Sums,
) -> None:
    scenario, copies, constants = agent.scenario, len(seeds[rows]), agent.constants()
    thinker, world, blocks = agent.thinker.twin(), Engine(scenario), Blocks(scenario, copies)
    blocks.restart([seeding.np_random(seed)[0] for seed in seeds[rows]])
    has_relays, levels_j = scenario.num_relays > 0, np.full(copies, scenario.start_battery_j)
    if has_relays:
        levels_j = np.tile(batteries_of(scenario).start_j, (copies, 1))
    # Each thread adds into arrays of its own, or they would fight over the same cache lines.
    own = [each.copy() for each in (sums.totals[:, rows], sums.rates[rows], sums.outage[rows])]
    for number, first in enumerate(range(0, slots, blocks.slots), 1):
        block = blocks.draw(min(blocks.slots, slots - first))
        observations = block.observations.astype(np.float64)
        _, chargeable_j, *users = thinker.read(observations)
        results = new_results(len(block.gains) * copies, scenario.num_users, len(scenario.info_keys))
        seen = (observations, chargeable_j, user_rows(*users))
        player = (thinker.minds, thinker.engine.handle, constants, memories[rows])
        (_play_relay_block if has_relays else _play_block)(
            world.handle, player, block, seen, levels_j, results
        )
        if has_relays:
            relay_levels_j = _add_up_relays(results, sums.relays[:, rows])
            if recorded:
                sums.relay_batteries_j[first : first + blocks.slots, rows] = relay_levels_j
        agent.check_memories(memories[rows])
        _add_up(results, *own)
        if sums.groups is not None:
            groups = scheme_info(results, scenario.info_keys)["groups"].astype(np.int64)
            counts = group_counts(
                scenario, block.gains, groups.reshape(block.orders.shape), results.per_user[0]
            )
            sums.groups[rows] += counts.sum(axis=0)
        for history, name in zip(sums.history, recorded, strict=True):
            history[first : first + blocks.slots, rows] = results.totals[TOTALS.index(name)].reshape(
                -1, copies
            )
        stop_if_abandoned()
        if number % _BLOCKS_PER_REPORT == 0:
            report(f"{first / slots:.0%} of the slots")
    sums.totals[:, rows], sums.rates[rows], sums.outage[rows] = own
    world.slot.search_was_cut |= thinker.engine.slot.search_was_cut
    world.warn_of_cut_search()


@inlined
def _decide(world: Slot, player: _Player, seen: _Seen, row: int, copy: int) -> None:
    """The agent has a slot of its own, which holds only what it has decoded from its observation."""
    minds, views, constants, memories = player
    observations, chargeable_j, users = seen
    mind, view, observation = minds[0], views[0], observations[row, copy]
    mind.battery_j, mind.chargeable_j = observed_battery_j(view, observation), chargeable_j[row, copy]
    think(mind, view, users[row, copy], observation, constants, memories[copy])
    for index in range(world.num_entries):
        world.entries[index] = view.entries[index]


@kernel
def _play_block(
    worlds: Table[Slot], player: _Player, block: Block, seen: _Seen, levels_j: Floats, results: Results
) -> None:
    world, observations, copies = worlds[0], seen[0], levels_j.size
    for row in range(len(observations)):
        for copy in range(copies):
            observations[row, copy, BATTERY] = np.float32(
                battery.share_of_range(world.battery, levels_j[copy])
            )
            _decide(world, player, seen, row, copy)
            path = (block.gains[row, copy], block.orders[row, copy], block.arrivals_j[row, copy])
            levels_j[copy] = play_slot(
                world, world.num_users, path, levels_j[copy], results, row * copies + copy
            )


@kernel
def _play_relay_block(
    worlds: Table[Slot], player: _Player, block: Block, seen: _Seen, levels_j: Floats, results: Results
) -> None:
    world, observations, copies = worlds[0], seen[0], len(levels_j)
    for row in range(len(observations)):
        for copy in range(copies):
            show_levels(world, levels_j[copy], observations[row, copy])
            _decide(world, player, seen, row, copy)
            path = (block.gains[row, copy], block.orders[row, copy], block.arrivals_j[row, copy])
            play_relay_slot(world, path, levels_j[copy], results, row * copies + copy)


@kernel
def _add_up(results: Results, totals: Floats, rates: Floats, outage: Floats) -> None:
    """Slot after slot, so that a seed's sums do not depend on how the slots are cut into blocks."""
    copies, users = rates.shape
    for first in range(0, len(results.outage), copies):
        for copy in range(copies):
            for key in range(len(totals)):
                totals[key, copy] += results.totals[key, first + copy]
            for user in range(users):
                rates[copy, user] += results.per_user[0, first + copy, user]
                outage[copy, user] += results.outage[first + copy, user]


def _add_up_relays(results: Results, sums: Floats) -> Floats:
    """Add to `sums`, of shape (2, copies, relays), the powers and the slots in which each was above 0.

    Returns the batteries, of shape (slots, copies, relays).
    """
    _, copies, relays = sums.shape
    powers_w, levels_j = (
        results.per_user[row, :, :relays].reshape(-1, copies, relays) for row in (POWERS, BATTERIES)
    )
    # A running sum does not depend on how the slots are cut into blocks.
    sums[0] = np.vstack([sums[:1], powers_w]).cumsum(axis=0)[-1]
    sums[1] += (powers_w > 0.0).sum(axis=0)
    return levels_j
