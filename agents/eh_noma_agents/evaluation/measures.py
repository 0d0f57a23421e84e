"""What tables say of packets and of the devices' batteries. Benchmarks and sweeps share this."""

from collections.abc import Mapping

from eh_noma_agents.evaluation.statistics import Estimate, defined_estimate, ratio_estimate, ratios
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats

# Of a whole scenario, by their keys in JSON and CSV.
MEASURES = {
    "throughput": "Throughput (packets per slot)",
    "loss_rate": "Share of packets lost",
    "delay_slots": "Mean delay (slots)",
    "age_slots": "Mean age of information (slots)",
    "harvest_share": "Mean share of the slot spent harvesting",
}
USER_MEASURES = {"battery_j": "Mean battery level (J)", "wasted_j": "Wasted energy (J per slot)"} | MEASURES
# These are totals over totals. A mean of the seeds' ratios would overweight the seeds with few packets.
RATIOS = {
    "bit_per_j": ("bit_per_s", "drawn_w"),
    "loss_rate": ("lost", "arrived"),
    "delay_slots": ("delays", "throughput"),
}


def user_samples(scenario: Scenario, means: Mapping[str, Floats]) -> dict[str, Floats]:
    """From the means of `info`: the `USER_MEASURES` that apply, and their ratios' terms. Shape (seeds, K)."""
    samples = {"battery_j": means["batteries_j"], "wasted_j": means["wastes_j"]} if scenario.is_uplink else {}
    return _with_ratios(({} if scenario.on_mains else samples) | _of_packets(scenario, means))


def total_samples(scenario: Scenario, means: Mapping[str, Floats]) -> dict[str, Floats]:
    """Likewise the `MEASURES`, with one value for each seed."""
    of_users = _of_packets(scenario, means)
    samples = {key: each.mean(1) if key == "age_slots" else each.sum(1) for key, each in of_users.items()}
    return _with_ratios(samples) | ({"harvest_share": means["harvest_share"]} if scenario.shares_slot else {})


def measured(name: str, samples: Mapping[str, Floats]) -> Estimate:
    if name in RATIOS:
        return ratio_estimate(*(samples[term] for term in RATIOS[name]))
    return defined_estimate(samples[name])


def measured_for_users(samples: Mapping[str, Floats]) -> dict[str, list[Estimate]]:
    """Each of the `USER_MEASURES` that `samples` has, with one estimate for each user."""
    columns = zip(*(each.T for each in samples.values()), strict=True)
    users = [dict(zip(samples, own, strict=True)) for own in columns]
    return {name: [measured(name, own) for own in users] for name in USER_MEASURES if name in samples}


def _of_packets(scenario: Scenario, means: Mapping[str, Floats]) -> dict[str, Floats]:
    if scenario.traffic is None:
        return {}
    samples = {"throughput": means["delivered"], "age_slots": means["ages"]}
    # Under "always" a fresh packet replaces the old one, which is no loss, and no packet ever waits.
    has_queues = scenario.traffic.kind != "always"
    return samples | {key: means[key] for key in ("arrived", "lost", "delays") if has_queues}


def _with_ratios(samples: dict[str, Floats]) -> dict[str, Floats]:
    known = {name: terms for name, terms in RATIOS.items() if terms[0] in samples}
    return samples | {name: ratios(samples[above], samples[below]) for name, (above, below) in known.items()}
