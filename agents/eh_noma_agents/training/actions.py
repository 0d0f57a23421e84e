"""What training needs to know of a scenario's actions."""

import math
from typing import Any

from gymnasium.spaces import Box

from eh_noma_agents.learned.policy_file import choices_in, power_entries
from eh_noma_agents.learned.translation import price_range_of, under_control
from eh_noma_agents.learned.user_rows import UserRows
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.simulation.observation import action_space


def is_discrete(scenario: Scenario) -> bool:
    return not isinstance(action_space(scenario), Box)


def as_learnt_by(algo: str, scenario: Scenario) -> Scenario:
    """DQN needs discrete actions, so in place of continuous ones it chooses among levels."""
    if algo == "dqn" and scenario.users_have_batteries:
        raise NotCoveredError("dqn makes a single choice, and each of several batteries needs one: take ppo")
    if algo == "dqn" and scenario.traffic is not None and not is_discrete(scenario):
        raise NotCoveredError("dqn needs discrete actions: with traffic, set control='levels', or take ppo")
    return under_control(scenario, "levels") if algo == "dqn" and not is_discrete(scenario) else scenario


def must_learn_silence(scenario: Scenario) -> bool:
    """Whether a `reward=` is learnt with circuit power, where silence lies at the very edge of the actions.

    A low power wakes the circuit for little rate, so no gradient leads from sending to silence.
    """
    chooses_power = (
        not scenario.users_have_batteries and scenario.control != "price" and not is_discrete(scenario)
    )
    return scenario.reward is not None and scenario.circuit_power_w > 0.0 and chooses_power


def output_scale(scenario: Scenario) -> float:
    """What PPO's outputs are multiplied by. One unit is then a factor of e in a price, whatever its range."""
    prices = price_range_of(scenario)
    return 1.0 if prices is None else 2.0 / math.log(prices[1] / prices[0])


def header_fields(scenario: Scenario, algo: str, network: str = "plain") -> dict[str, Any]:
    """What a policy file says of these actions."""
    choices = choices_in(action_space(scenario))
    return {
        "output": "argmax" if choices else "clip" if algo == "ppo" else "tanh",
        "choices": choices,
        "price_range": price_range_of(scenario),
        "power_entries": power_entries(scenario),
        "sharing": None if network == "plain" else UserRows(scenario).sharing(network == "shared"),
        "scenario": scenario.to_dict(),
    }
