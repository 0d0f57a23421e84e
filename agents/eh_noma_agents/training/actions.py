"""What training needs to know of a scenario's actions."""

import math
from typing import Any

from gymnasium.spaces import Box

from eh_noma_agents.learned.policy_file import choices_in
from eh_noma_agents.learned.translation import price_range_of, under_control
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.simulation.observation import action_space
from eh_noma_gym.slot.access import scheme_of


def is_discrete(scenario: Scenario) -> bool:
    return not isinstance(action_space(scenario), Box)


def as_learnt_by(algo: str, scenario: Scenario) -> Scenario:
    """DQN needs discrete actions, so in place of continuous ones it chooses among levels."""
    if algo == "dqn" and scenario.users_have_batteries:
        raise NotCoveredError("dqn makes a single choice, and each of several batteries needs one: take ppo")
    return under_control(scenario, "levels") if algo == "dqn" and not is_discrete(scenario) else scenario


def must_learn_silence(scenario: Scenario) -> bool:
    """Whether a `reward=` is learnt with circuit power, where silence lies at the very edge of the actions.

    A low power wakes the circuit for little rate, so no gradient leads from sending to silence.
    """
    chooses_power = (
        not scenario.users_have_batteries and scenario.control != "price" and not is_discrete(scenario)
    )
    return scenario.reward is not None and scenario.circuit_power_w > 0.0 and chooses_power


def power_entries(scenario: Scenario) -> tuple[int, ...]:
    """The entries of a continuous action that decide a power: one for each battery."""
    if scenario.control in ("power", "price"):
        return tuple(range(math.prod(action_space(scenario).shape or ())))
    return scheme_of(scenario).power_entries(scenario)


def output_scale(scenario: Scenario) -> float:
    """What PPO's outputs are multiplied by. One unit is then a factor of e in a price, whatever its range."""
    prices = price_range_of(scenario)
    return 1.0 if prices is None else 2.0 / math.log(prices[1] / prices[0])


def header_fields(scenario: Scenario, algo: str) -> dict[str, Any]:
    """What a policy file says of these actions."""
    choices = choices_in(action_space(scenario))
    return {
        "output": "argmax" if choices else "clip" if algo == "ppo" else "tanh",
        "choices": choices,
        "price_range": price_range_of(scenario),
        "power_entries": power_entries(scenario),
        "scenario": scenario.to_dict(),
    }
