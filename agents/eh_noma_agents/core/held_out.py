"""For agents that are fitted to a scenario before they play it: which data they may see."""

import itertools
from typing import NamedTuple

from eh_noma_gym import Scenario
from eh_noma_gym.processes.replay import ArrayReplay

# Sand Point is kept for testing: nothing is trained or tuned on it.
TRAINING_SITES = ("greensboro", "miami")
# Its multiples spread over [0, 1) more evenly than those of any other number.
GOLDEN_FRACTION = (5.0**0.5 - 1.0) / 2.0


class DataUse(NamedTuple):
    """How much of a recording may be learnt from.

    Attributes:
        is_part: Whether that is its training part, and not all of it.
        is_held_out: Whether the data that is scored stays unseen.
    """

    role: str
    is_part: bool
    is_held_out: bool


def learnable(scenario: Scenario) -> tuple[Scenario, list[DataUse]]:
    """The rule for tuning and training alike: where a recording is split, only its training part is seen.

    Fresh seeds are enough for a random model, but a replay would show the very data that is then scored.
    """
    uses = []
    for role, model in scenario.processes.items():
        if hasattr(model, "part") or (isinstance(model, ArrayReplay) and not model.independent):
            part = getattr(model, "part", "all")
            uses.append(DataUse(role, is_part=part != "all", is_held_out=part == "test"))
    changes = {f"{use.role}.part": "train" for use in uses if use.is_part}
    return scenario.replace(**changes), uses


def held_out_scenarios(scenario: Scenario) -> tuple[list[Scenario], str]:
    """The scenarios that an expert is fitted on in place of this one, and a note for the reader."""
    seen, uses = learnable(scenario)
    data = {use.role: f"the {use.role} data that it is scored on" for use in uses}
    data |= {use.role: f"the {use.role}'s training part" for use in uses if use.is_held_out}
    scenarios = [seen]
    for role, model in scenario.processes.items():
        if model.kind == "solar" and model.site not in TRAINING_SITES:
            moves = [{f"{role}.site": site, f"{role}.part": "all"} for site in TRAINING_SITES]
            scenarios = [each.replace(**move) for each, move in zip(itertools.cycle(scenarios), moves)]
            data[role] = " and ".join(TRAINING_SITES)
    return scenarios, "; ".join(f"fitted on {words}" for words in dict.fromkeys(data.values()))


def is_self_contained(scenario: Scenario) -> bool:
    """Whether what was learnt of it may be reused: a file or a user's object may have changed since."""
    kinds = {model.kind for model in scenario.processes.values()}
    return not ({"custom", "file"} & kinds or scenario.has_own_reward)
