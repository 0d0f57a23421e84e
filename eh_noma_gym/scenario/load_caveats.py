"""Whether the traffic offers more packets than any policy can deliver.

Each limit is an upper bound on the throughput, so a load beyond it is lost for certain. A load within all of
them may still be too much, since they leave out most of the interference and the deadlines.
"""

import math
from collections.abc import Iterator

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario.model import Scenario
from eh_noma_gym.slot.parts.batteries import battery_table

_GAIN_BINS = 128
_ROUNDING = 1e-9


def best_gains(gains: Floats) -> Floats:
    """Of sampled gains (K, slots): the highest of each of some equally likely bins."""
    return np.sort(gains)[:, :: -max(gains.shape[1] // _GAIN_BINS, 1)].copy()


def of_load(scenario: Scenario, gains: Floats, income_j: Floats, notable_share: float) -> Iterator[str]:
    """Of the tightest limit. `gains` are `best_gains`, and `income_j` is each battery's mean for a slot."""
    traffic, users = scenario.traffic, scenario.num_users
    sends_one = scenario.control == "schedule"
    each_most = 1 if sends_one else min(traffic.max_per_slot or traffic.room, traffic.room)
    loads = np.full(users, traffic.mean_packets)
    load, servable = loads.sum(), np.minimum(loads, each_most)
    # A high layer can carry several packets. With perfect SIC it then takes the place of as many layers.
    has_layers = scenario.control == "layers" or (
        sends_one and scenario.is_uplink and not scenario.splits_band
    )
    all_most = scenario.most_senders * (1 if has_layers and not scenario.sic_residual else each_most)
    more_each = "traffic.max_per_slot" + (" under control='power'" if sends_one else " and traffic.buffer")
    energy = "max_power_w" if scenario.on_mains else "the harvest, max_power_w"
    limits = [
        (all_most, f"{scenario.most_senders} {'layers' if has_layers else 'senders'}", "max_senders"),
        (servable.sum(), f"users who each send up to {each_most} in a slot", more_each),
    ]
    limits = limits[scenario.most_senders == users and all_most == users * each_most :]
    affordable = _affordable_packets(scenario, gains, income_j, servable, each_most)
    if affordable < (1.0 - notable_share) * min(limit[0] for limit in limits):
        source = "the power" if scenario.on_mains else "the energy"
        limits.append((affordable, f"{source} and the gains", f"{energy} or the gains"))
    most, what, remedy = min(limits)
    if most < (1.0 - _ROUNDING) * load:
        yield (
            f"The offered load is {load:.3g} packets per slot, but {what} can carry at most {most:.3g}. "
            f"So at least {1.0 - most / load:.0%} of the packets are lost in the long run, whatever the "
            f"agent does: lower the load, or raise {remedy}."
        )


def _affordable_packets(
    scenario: Scenario, gains: Floats, income_j: Floats, servable: Floats, each_most: int
) -> float:
    """In a mean slot, if each user could send its packets at its best gains and without interference."""
    cells, efficiency = np.asarray(battery_table(scenario)), scenario.amplifier_efficiency
    gains, bins = np.minimum(gains, scenario.max_gain), gains.shape[1]
    # A device that sends in a share of the slot needs more radiated energy, but pays less for its circuits.
    circuit_w = 0.0 if scenario.shares_slot else scenario.circuit_power_w
    capacities_w = (cells["battery_max_j"] - cells["battery_min_j"]) / scenario.slot_s
    tops_w = np.minimum(cells["max_power_w"], (capacities_w - circuit_w) * efficiency)
    counts = np.arange(1, each_most + 1)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        powers_w = (2.0 ** (counts * scenario.packet_rate) - 1.0) / gains[..., None]
        extra_w = np.diff(powers_w, prepend=0.0) / efficiency
    # On a downlink, several users share one circuit.
    extra_w[..., 0] += circuit_w * scenario.is_uplink
    extra_w[powers_w > (1.0 + 1e-6) * tops_w[:, None, None]] = math.inf
    # What each further packet costs, from the cheapest up, as far as the user has packets.
    costs_j = np.sort(extra_w.reshape(len(gains), -1)) * scenario.slot_s / bins
    costs_j[np.arange(costs_j.shape[1]) >= servable[:, None] * bins] = math.inf
    of_batteries = costs_j if scenario.is_uplink else np.sort(costs_j, axis=None)[None]
    paid_before_j = np.cumsum(np.insert(of_batteries[:, :-1], 0, 0.0, axis=1), axis=1)
    paid = (np.isfinite(of_batteries) & (paid_before_j < income_j[:, None])).sum(axis=1) / bins
    # No slot carries more than its sum capacity, which is concave in the powers.
    mean_powers_w = np.minimum(tops_w, income_j * efficiency / scenario.slot_s)
    snr = mean_powers_w @ gains.max(axis=1) if scenario.is_uplink else mean_powers_w[0] * gains.max()
    return float(min(paid.sum(), math.log2(1.0 + snr) / scenario.packet_rate))
