"""A built-in agent plays whole blocks of slots in compiled code, through the environment's own transition."""

from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding

from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.cores import core_count, spread, stop_if_abandoned
from eh_noma_agents.core.decision import run_decision, show_battery
from eh_noma_agents.core.groups import group_counts
from eh_noma_agents.core.slots import user_rows
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.simulation.blocks import Block, Blocks
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.simulation.reward import BatchInfo
from eh_noma_gym.simulation.simulator import checked_reward, start_states
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.results import POWER, REWARD, TOTALS, Results
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import Draws, counts_of, play_slot, show_state
from eh_noma_gym.support.progress import report

_BLOCKS_PER_REPORT = 64


class _Player(NamedTuple):
    """The agent's own slot holds only what it has decoded from its observation. Each copy has a memory."""

    handle: Table[Slot]
    constants: Floats
    memories: Floats
    observations: Floats
    chargeable_j: Floats
    users: Floats


class Sums(NamedTuple):
    """Over the slots.

    Attributes:
        totals, positives: Shape (rows of `Results.totals`, seeds): the sums, and the slots in which each
            output of the parts was above 0.
        rates, outage: Shape (seeds, K).
        history: For each recorded name: (slots, seeds, ...).
        groups: The sums of `group_counts` for each seed, if the scheme forms groups.
    """

    totals: Floats
    positives: Floats
    rates: Floats
    outage: Floats
    history: dict[str, Floats]
    groups: Floats | None


def play_blocks(agent: CompiledAgent, seeds: range, slots: int, recorded: tuple[str, ...]) -> Sums:
    """One episode on each seed of the agent's own scenario. `recorded` names the totals to keep."""
    users, count, layout = agent.scenario.num_users, len(seeds), ResultLayout(agent.scenario)
    totals = np.zeros_like(layout.new(count).totals)
    sums = Sums(
        totals,
        totals.copy(),
        np.zeros((count, users)),
        np.zeros((count, users)),
        {name: np.empty((slots, *layout.named(totals)[name].shape)) for name in recorded},
        np.zeros((count, 3, users)) if agent.scenario.forms_groups else None,
    )
    memories, parts = agent.memories(count), min(core_count(), count)
    spread(
        lambda rows: _play_rows(agent, seeds, rows, slots, memories, sums),
        [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)],
    )
    return sums


def _play_rows(
    agent: CompiledAgent, seeds: range, rows: slice, slots: int, memories: Floats, sums: Sums
) -> None:
    scenario, copies, constants = agent.scenario, len(seeds[rows]), agent.constants()
    runner, world, blocks = agent.runner.copy_for_thread(), Engine(scenario), Blocks(scenario, copies)
    blocks.restart([seeding.np_random(seed)[0] for seed in seeds[rows]])
    states, layout = start_states(scenario, {}, copies), ResultLayout(scenario)
    reward = checked_reward(scenario)
    # Each thread adds into arrays of its own, or they would fight over the same cache lines.
    shared = sums.totals[:, rows], sums.positives[:, rows], sums.rates[rows], sums.outage[rows]
    own = [each.copy() for each in shared]
    for number, first in enumerate(range(0, slots, blocks.slots), 1):
        block = blocks.draw(min(blocks.slots, slots - first))
        observations, results = block.observations.astype(np.float64), layout.new(len(block.gains) * copies)
        seen = runner.read(observations)
        users = user_rows(seen.gains, seen.demands, seen.weights)
        player = _Player(
            runner.engine.handle, constants, memories[rows], observations, seen.chargeable_j, users
        )
        _play_block(world.handle, player, block, states, results)
        agent.check_memories(memories[rows])
        if reward is not None:
            results.totals[REWARD] = reward(BatchInfo(layout, results, block.gains), len(results.outage))
        if scenario.shares_slot:  # from the power while sending to its mean over the slot
            results.totals[POWER] *= 1.0 - layout.of_parts(results.totals)["harvest_share"]
        _add_up(results, *own)
        if sums.groups is not None:
            groups = layout.added_info(results)["groups"].astype(np.int64).reshape(block.orders.shape)
            counts = group_counts(scenario, block.gains, groups, results.per_user[0])
            sums.groups[rows] += counts.sum(axis=0)
        for name, history in sums.history.items():
            part = history[first : first + blocks.slots, rows]
            part[...] = layout.named(results.totals)[name].reshape(part.shape)
        stop_if_abandoned()
        if number % _BLOCKS_PER_REPORT == 0:
            report(f"{first / slots:.0%} of the slots")
    for target, each in zip(shared, own, strict=True):
        target[...] = each
    world.slot.search_was_cut |= runner.engine.slot.search_was_cut
    world.warn_of_cut_search()


@kernel
def _play_block(worlds: Table[Slot], player: _Player, block: Block, states: Floats, results: Results) -> None:
    world, view, counts, copies = worlds[0], player.handle[0], counts_of(worlds[0]), len(states)
    for row in range(len(block.gains)):
        for copy in range(copies):
            observation = player.observations[row, copy]
            show_state(world, counts.shown, states[copy], observation, 0)
            for index in range(counts.batteries):
                shown = world.shown[index]
                level_j = shown.low + observation[shown.column] * shown.span  # as `Decoder` gives it
                show_battery(view, index, level_j, player.chargeable_j[row, copy, index])
            run_decision(view, player.users[row, copy], observation, player.constants, player.memories[copy])
            for index in range(world.num_entries):
                world.entries[index] = view.entries[index]
            draws = Draws(block.gains[row, copy], block.orders[row, copy], block.inputs[row, copy])
            play_slot(world, counts, draws, states[copy], results, row * copies + copy)


@kernel
def _add_up(results: Results, totals: Floats, positives: Floats, rates: Floats, outage: Floats) -> None:
    """Slot after slot, so that a seed's sums do not depend on how the slots are cut into blocks."""
    copies, users = rates.shape
    for first in range(0, len(results.outage), copies):
        for copy in range(copies):
            for key in range(len(totals)):
                totals[key, copy] += results.totals[key, first + copy]
            for key in range(len(TOTALS), len(totals)):
                positives[key, copy] += results.totals[key, first + copy] > 0.0
            for user in range(users):
                rates[copy, user] += results.per_user[0, first + copy, user]
                outage[copy, user] += results.outage[first + copy, user]
