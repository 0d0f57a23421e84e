"""What the play of whole blocks needs besides where there are relays."""

import numpy as np

from eh_noma_agents.core.mind import Mind, observed_battery_j, think
from eh_noma_gym.blocks import Block
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.relay_transition import BATTERIES, POWERS, play_relay_slot, show_levels
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import Results


@kernel
def play_relay_block(
    worlds: Table[Slot],
    player: tuple[Table[Mind], Table[Slot], Floats, Floats],
    block: Block,
    seen: tuple[Floats, Floats, Floats],
    levels_j: Floats,
    results: Results,
) -> None:
    minds, views, constants, memories = player
    observations, chargeable_j, users = seen
    world, mind, view, copies = worlds[0], minds[0], views[0], len(levels_j)
    for row in range(len(observations)):
        for copy in range(copies):
            observation = observations[row, copy]
            show_levels(world, levels_j[copy], observation)
            mind.battery_j, mind.chargeable_j = observed_battery_j(view, observation), chargeable_j[row, copy]
            think(mind, view, users[row, copy], observation, constants, memories[copy])
            for index in range(world.num_entries):
                world.entries[index] = view.entries[index]
            path = (block.gains[row, copy], block.orders[row, copy], block.arrivals_j[row, copy])
            play_relay_slot(world, path, levels_j[copy], results, row * copies + copy)


def add_up_relays(results: Results, sums: Floats) -> Floats:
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
