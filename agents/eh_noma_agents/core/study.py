"""For agents that study a scenario before they play it: which data they may see."""

from typing import Any

from eh_noma_gym import Scenario
from eh_noma_gym.processes.replay import ArrayReplay

# Sand Point is kept for testing: nothing is trained or tuned on it.
TRAINING_SITES = ("greensboro", "miami")
# Its multiples spread over [0, 1) more evenly than those of any other number.
GOLDEN_FRACTION = (5.0**0.5 - 1.0) / 2.0


def held_out_scenarios(scenario: Scenario) -> tuple[list[Scenario], str]:
    """The scenarios to learn from in place of this one, and a note if the reader should know of it.

    Fresh seeds are enough for a random model, but a replay would show the very data that is then scored.
    """
    changes: dict[str, Any] = {}
    notes, sites = [], []
    for role in ("channel", "harvest"):
        model = getattr(scenario, role)
        if model.kind == "solar" and model.site not in TRAINING_SITES:
            sites = list(TRAINING_SITES)
            changes["harvest.part"] = "all"
            notes.append(f"fitted on {' and '.join(sites)}")
        elif getattr(model, "part", None) == "test":
            changes[f"{role}.part"] = "train"
            notes.append(f"fitted on the {role}'s training part")
        elif hasattr(model, "part") or (isinstance(model, ArrayReplay) and not model.independent):
            notes.append(f"fitted on the {role} data that it is scored on")
    studied = scenario.replace(**changes)
    return [studied.replace(site=site) for site in sites] or [studied], "; ".join(notes)


def is_self_contained(scenario: Scenario) -> bool:
    """Whether what was learnt of it may be reused: a file or a user's object may have changed since."""
    return not {"custom", "file"} & {scenario.channel.kind, scenario.harvest.kind}
