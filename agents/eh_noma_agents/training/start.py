"""Where a new network starts: at about the mean harvest, whatever the control.

One that started by spending far more would find its battery empty, its requests capped, and no gradient to
lead it back. Only the harvest and the power drawn are looked at: no reward, and no expert.
"""

from typing import Any

import numpy as np

from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.learned.policy_file import MOST_CURVATURE
from eh_noma_agents.training.actions import must_learn_silence
from eh_noma_agents.training.training_data import TRAINING_SEEDS
from eh_noma_gym import EHVectorEnv, Scenario, sample_path
from eh_noma_gym.kernels.numerics import Floats

_SAMPLED_PATHS = 16
_SAMPLED_SLOTS = 2048
_PRICED_SLOTS = 128
_HALVINGS = 8


def starting_share(scenario: Scenario) -> float:
    """The share of `max_power_w` to start with. A harvest that comes in bursts calls for less."""
    harvests = 1.5 if scenario.independent else 0.5
    paths = (sample_path(scenario, TRAINING_SEEDS + i, _SAMPLED_SLOTS) for i in range(_SAMPLED_PATHS))
    mean_j = np.mean([chargeable_j(scenario, path.arrivals_j).mean() for path in paths])
    share = float(np.clip(harvests * mean_j / (scenario.slot_s * np.mean(scenario.max_power_w)), 1e-9, 0.5))
    return 0.5 * share if scenario.shares_slot else share  # it starts by harvesting for half of the slot


def charged_to(scenario: Scenario, shares: Floats) -> dict[str, Floats] | None:
    """Options of `reset` that fill each copy's transmitter, or all its devices, to its share."""
    level: Any = scenario.parts["batteries"].variables[0]
    spans_j = np.broadcast_to(level.high - level.low, level.shape)
    levels_j = np.minimum(level.low + np.multiply.outer(shares, spans_j), level.high)
    return None if scenario.on_mains else {level.name: levels_j}


def curvature_for(scenario: Scenario, share: float) -> float:
    """The `power_curvature` at which the middle of the action's range asks for this share.

    Where silence must be learnt it is lower, so that useful powers lie near silence.
    """
    if must_learn_silence(scenario):
        circuit_share = (
            scenario.circuit_power_w * scenario.amplifier_efficiency / float(np.mean(scenario.max_power_w))
        )
        share = min(2.0 * max(share, circuit_share), 0.5)
    if scenario.is_uplink and not scenario.shares_slot:  # a device sends only in its few good slots
        share = min(2.5 * share, 0.5)
    return round(min(2.0 * float(np.log(1.0 / share - 1.0)), MOST_CURVATURE), 1)


def level_logits(share: float, levels: int) -> Floats:
    """Of a geometric law over the levels, whose mean is about this share."""
    mean_level = max(share * (levels - 1), 0.01)
    return np.arange(levels, dtype=np.float64) * float(np.log(mean_level / (1.0 + mean_level)))


def start_logits(scenario: Scenario) -> Floats:
    """Of the discrete entries that decide who sends, and with what power."""
    users = scenario.num_users
    if scenario.control in ("schedule", "layers"):
        # On average, at most one user asks for each rank or layer, and at least half are silent.
        senders = scenario.most_senders
        return np.tile([np.log(max(users - senders, senders)), *np.zeros(senders)], users)
    powers = users if scenario.control == "user_levels" else 1
    share = starting_share(scenario) / (1 if scenario.is_uplink else powers)
    return np.tile(level_logits(share, scenario.power_levels), powers)


def price_entry(scenario: Scenario, share: float) -> float:
    """The entry of control="price" at which a full battery gives this share on average."""
    copies, cheap, dear = EHVectorEnv(_PRICED_SLOTS, scenario, max_episode_steps=None), -1.0, 1.0
    full, actions = charged_to(scenario, np.ones(_PRICED_SLOTS)), np.zeros(copies.action_space.shape or ())
    wanted_w = share * np.mean(scenario.max_power_w) * (scenario.num_users if scenario.is_uplink else 1)
    for _ in range(_HALVINGS):
        actions[:, : scenario.num_batteries] = entry = 0.5 * (cheap + dear)
        copies.reset(seed=TRAINING_SEEDS, options=full)
        info = copies.step(actions)[4]
        spends_more = info.get("drawn_w", info["power_w"]).mean() > wanted_w
        cheap, dear = (entry, dear) if spends_more else (cheap, entry)
    return 0.5 * (cheap + dear)
