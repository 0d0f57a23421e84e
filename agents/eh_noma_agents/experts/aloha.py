"""Random access: the baseline for devices that do not coordinate."""

import functools
from typing import Any

import numpy as np

from eh_noma_agents.core.decision import OWN_ACTION
from eh_noma_agents.core.held_out import held_out_scenarios, is_self_contained
from eh_noma_agents.experts.baselines import RandomAgent, draw_entries
from eh_noma_agents.experts.traffic import tuning
from eh_noma_agents.experts.traffic.max_weight import median_gains
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import Slot


@kernel
def _decide(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """The environment silences a device that has no packet, or that cannot afford its layer."""
    draw_entries(slot, memory)
    thresholds, cumulative = constants, constants[slot.num_users :]
    for user in range(slot.num_users):
        layer = 0
        while layer < slot.max_senders and slot.entries[user] > cumulative[layer]:
            layer += 1
        sends = layer < slot.max_senders and slot.gains[user] >= thresholds[user]
        slot.entries[user] = layer + 1 if sends else 0
    return OWN_ACTION


class _Aloha(RandomAgent):
    decision = staticmethod(_decide)
    probabilities: Floats
    thresholds: Floats

    def constants(self) -> Floats:
        return np.append(np.full(self.scenario.num_users, self.thresholds), np.cumsum(self.probabilities))


class AlohaAgent(_Aloha):
    """The agent `aloha`: random access to the layers of a NOMA uplink, without coordination.

    A device whose gain reaches its threshold picks a layer at random, or stays silent. Each device uses only
    its own gain. The probabilities and thresholds are tuned by simulation, on seeds that no benchmark uses.

    Args:
        env: An environment, an id or a `Scenario`, with traffic and `control="layers"`.
        seed: Chooses among the agent's sequences of random numbers.

    Attributes:
        probabilities: The probability of each layer. It is the same for all devices.
        thresholds: The least gain at which each device sends, as a ratio.

    Examples:
        >>> from eh_noma_gym import make_scenario
        >>> agent = AlohaAgent(make_scenario("EHDeadline-v0", control="layers"))  # doctest: +SKIP
        >>> agent.probabilities.shape, agent.thresholds.shape  # doctest: +SKIP
        ((3,), (6,))
    """

    supported_parts = ("batteries", "traffic")

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env, seed)
        if self.scenario.control != "layers":
            raise NotCoveredError(
                "aloha is random access, so it needs traffic on a NOMA uplink with control='layers'"
            )
        sources, self.note = held_out_scenarios(self.scenario)
        studied = tuple(each.replace(reward=None) for each in sources)
        found = (_search if all(map(is_self_contained, studied)) else _search.__wrapped__)(studied)
        self.probabilities, self.thresholds = (each.copy() for each in found)


@functools.lru_cache(maxsize=32)
def _search(scenarios: tuple[Scenario, ...]) -> tuple[Floats, Floats]:
    """A point is the logs of the layers' odds against silence, and of thresholds over median gains."""
    players, medians = list(map(_Aloha, scenarios)), median_gains(scenarios[0])
    layers, users = scenarios[0].most_senders, scenarios[0].num_users

    def constants_at(point: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(point[:layers])
        return odds / (1.0 + odds.sum()), medians * np.exp(point[layers:])

    def score(point: Floats) -> float:
        for player in players:
            player.probabilities, player.thresholds = constants_at(point)
        return tuning.private_reward(players)

    slope = np.arange(layers) * min(4.0 / layers, 0.7)
    starts = [
        np.append(x - slope, np.full(users, y)) for x in (-np.log(users), 2.0) for y in (-3, -0.5, 0.5, 1.2)
    ]
    of_layers = (np.pad(each, ((0, 0), (0, users))) for each in tuning.steps_for(np.exp(slope)))
    of_users = (0.5 * np.pad(each, ((0, 0), (layers, 0))) for each in tuning.steps_for(medians))
    together, singly = map(np.vstack, zip(of_layers, of_users, strict=True))
    return constants_at(tuning.climb(score, starts, together, singly))
