"""What tables and figures call the reward."""

from collections.abc import Iterable

from eh_noma_gym import Scenario


def built_in_reward(scenario: Scenario) -> str:
    """The reward without `reward=`, which is what the experts play for."""
    weighted = "least rate" if scenario.objective == "min_rate" else "weighted sum rate"
    earned = "sum rate" if scenario.objective_is_sum_rate else weighted
    return f"{earned} less outage penalty" if scenario.outage_penalty and scenario.has_floors else earned


def reward_unit(*scenarios: Scenario) -> str:
    """For the brackets of a label: the name of a `reward=`, and the unit if one is known."""
    units = {None: "bit/s/Hz", "energy_efficiency": "energy_efficiency, bit/J/Hz"}
    names = {scenario.reward and scenario.reward.name for scenario in scenarios}
    name = names.pop()
    return "each point's own" if names else units.get(name, str(name))


def reward_notes(scenarios: Iterable[Scenario]) -> list[str]:
    """Who plays for a `reward=` and who does not, if any of the scenarios has one."""
    aims = dict.fromkeys(built_in_reward(scenario) for scenario in scenarios if scenario.reward is not None)
    return [
        "Of the built-in agents, only optimal and oracle play for this reward. The others play as they would "
        f"for the {' or the '.join(aims)}, and are scored in this reward."
    ] * bool(aims)
