"""What tables and figures call the reward."""

from collections.abc import Iterable

from eh_noma_gym import Scenario

# With traffic, for each objective: what the reward is, and its unit.
_OF_TRAFFIC = {
    "throughput": ("throughput", "packets per slot"),
    "delay": ("negative number of waiting packets", "packets"),
    "age": ("negative mean age", "slots"),
}


def built_in_reward(scenario: Scenario) -> str:
    """The reward without `reward=`, which is what the experts maximise."""
    if scenario.traffic is not None:
        earned = "weighted " * bool((scenario.weights != 1.0).any()) + _OF_TRAFFIC[scenario.objective][0]
        return f"{earned} minus loss penalty" if scenario.traffic.loss_penalty else earned
    weighted = "lowest user rate" if scenario.objective == "min_rate" else "weighted sum rate"
    earned = "sum rate" if scenario.objective_is_sum_rate else weighted
    return f"{earned} minus outage penalty" if scenario.outage_penalty and scenario.has_floors else earned


def main_measure(scenario: Scenario) -> str:
    """The key of what a table shows first."""
    return "sum_rate" if scenario.traffic is None else "throughput"


def reward_is_main_measure(scenario: Scenario) -> bool:
    is_built_in = scenario.reward is None and not scenario.extra_parts
    return scenario.reward_is_sum_rate or (is_built_in and built_in_reward(scenario) == "throughput")


def reward_unit(*scenarios: Scenario) -> str:
    """For the brackets of a label: the name of a `reward=`, and the unit if one is known."""
    units = set(map(_unit, scenarios))
    return units.pop() if len(units) == 1 else "each point's own"


def _unit(scenario: Scenario) -> str:
    if scenario.reward is None:
        return "bit/s/Hz" if scenario.traffic is None else _OF_TRAFFIC[scenario.objective][1]
    return f"{scenario.reward}" + ", bit/J/Hz" * (scenario.reward.name == "energy_efficiency")


def reward_notes(scenarios: Iterable[Scenario]) -> list[str]:
    """Which agents maximise a `reward=`, if any of the scenarios has one."""
    aims = dict.fromkeys(built_in_reward(scenario) for scenario in scenarios if scenario.reward is not None)
    return [
        "Of the built-in agents, only optimal and oracle maximise this reward. The others act as they would "
        f"for the {' or the '.join(aims)}, and are scored in this reward."
    ] * bool(aims)
