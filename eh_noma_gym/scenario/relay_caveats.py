"""The caveats about a scenario's relays."""

from collections.abc import Iterator

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario.model import Scenario

# The id's own pairs swap in 9% of the slots, and equal means in half of them.
_NOTABLE_SWAPS = 0.4


def relay_means_j(scenario: Scenario, arrivals_j: Floats) -> tuple[Floats, Floats]:
    """For each relay, the mean of what these arrivals offer, and of what an empty battery would take."""
    relay, pairs = scenario.relay, scenario.num_relays
    assert relay is not None
    fits_j = np.minimum(relay.each("charge_limit_j", pairs), relay.each("battery_max_j", pairs))
    offered_j = arrivals_j * scenario.charge_efficiency
    return offered_j.mean(axis=0), np.minimum(offered_j, fits_j).mean(axis=0)


def of_relays(
    scenario: Scenario, gains: Floats, offered_j: Floats, storable_j: Floats, notable: float
) -> Iterator[str]:
    """From a sample: unclipped gains with one row for each slot, and each relay's mean energies of a slot."""
    relay, pairs, users = scenario.relay, scenario.num_relays, scenario.num_users
    assert relay is not None
    if not scenario.has_floors and scenario.objective == "sum_rate" and not scenario.has_unequal_weights:
        yield (
            "Without minimum rates it is best to serve only the strongest user, so no relay helps: give "
            "min_rate."
        )
    swaps = (gains[:, 1:users:2] > gains[:, :users:2]).mean(axis=0)
    if swaps.max() > _NOTABLE_SWAPS:
        yield (
            f"In {swaps.max():.0%} of the slots user {2 * swaps.argmax() + 1} is stronger than its relay, "
            "which then forwards nothing: give the even users, the near ones, the higher channel.snr_db."
        )
    if (clipped := (gains[:, users:] > scenario.max_gain * (1.0 + 1e-9)).mean(axis=0).max()) > notable:
        yield (
            f"About {clipped:.0%} of a link's gains exceed gain_max_db={scenario.cap_db:.4g} and are "
            "clipped, so a stronger relay.channel hardly helps: raise gain_max_db."
        )
    storable_j = np.maximum(storable_j, 1e-300)
    if (kept := (storable_j / np.maximum(offered_j, 1e-300)).min()) < 1.0 - notable:
        yield (
            f"About {1.0 - kept:.0%} of a relay's harvest is lost whatever the agent does, since its "
            "battery cannot store one slot's arrival: raise relay.charge_limit_j or relay.battery_max_j."
        )
    spendable_j = (
        np.array([scenario.drawn_w(top_w) for top_w in relay.each("max_power_w", pairs)]) * scenario.slot_s
    )
    if (spendable := (spendable_j / storable_j.clip(1e-100)).min()) < 1.0 - notable:
        yield (
            f"About {1.0 - spendable:.0%} of the energy that a relay can store cannot be spent, so it has "
            "little to decide: raise relay.max_power_w."
        )
    if scenario.harvest.kind == relay.harvest.kind == "solar":
        if scenario.harvest.site != relay.harvest.site:
            yield (
                f"The transmitter has the weather of {scenario.harvest.site} and the relays that of "
                f"{relay.harvest.site}: give relay.harvest.site too."
            )
        if "random" in (scenario.harvest.start, relay.harvest.start):
            yield (
                "Each solar harvest starts at its own random hour, so the relays' nights are not the "
                "transmitter's: give harvest.start and relay.harvest.start the same number."
            )
