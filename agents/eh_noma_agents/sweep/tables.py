"""Scores as a table, with a row for each point and a column for each agent."""

import math
from collections import defaultdict

from eh_noma_agents.evaluation.measures import MEASURES
from eh_noma_agents.evaluation.remarks import WHAT_A_GAP_IS, WHAT_THE_UPPER_BOUND_IS
from eh_noma_agents.evaluation.reward_words import reward_notes
from eh_noma_agents.evaluation.shortfalls import of_shortfall
from eh_noma_agents.evaluation.statistics import Estimate
from eh_noma_agents.evaluation.table import (
    PHYSICAL_UNITS,
    Cells,
    decimals_for,
    notes_on_measures,
    with_interval,
)
from eh_noma_agents.experts.relaxation.bound import obstacle
from eh_noma_agents.sweep.plan import Point
from eh_noma_agents.sweep.scores import GAPS, Scores
from eh_noma_agents.sweep.spec import value_text

_PLACES_NAMED = 3


def score_cells(scores: Scores, metric: str) -> Cells:
    sweep = scores.sweep
    has_bound = any(not math.isnan(scores.upper_bound(point, metric)) for point in scores.points)
    rows = [
        [point.env, *map(value_text, point.values.values()), *_cells(scores, point, metric, has_bound)]
        for point in scores.points
    ]
    header = ["env", *sweep.grid, *["upper bound"] * has_bound, *scores.shown.values()]
    return Cells(scores.metrics[metric], header, rows, _notes(scores))


def table_text(scores: Scores) -> str:
    """The sum rates or packets, the rewards where those differ, and gaps where a reward can be negative."""
    parts = []
    for metric in filter(scores.metrics.__contains__, ("sum_rate", *MEASURES, "reward", *GAPS)):
        cells = score_cells(scores, metric)
        rows = [cells.header, *cells.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        parts += [f"{scores.sweep.title}. {cells.title}:", "", *lines, ""]
    return "\n".join([*parts, *cells.notes])


def _cells(scores: Scores, point: Point, metric: str, has_bound: bool) -> list[str]:
    row = [scores[point, label] for label in scores.shown]
    means = [score.of("reward" if metric in GAPS else metric).mean for score in row]
    is_physical = metric in PHYSICAL_UNITS
    usual = decimals_for(means, least=0 if is_physical else 3)
    usual = max(usual, 4) if metric == "loss_rate" else usual
    decimals, comma = {"outage_rate": 4, "noma_share": 3}.get(metric, usual), "," * is_physical
    texts = [with_interval(score.of(metric), decimals, comma=comma) for score in row]
    texts = [text if score.status == "ok" else score.status for text, score in zip(texts, row, strict=True)]
    return [
        with_interval(Estimate(scores.upper_bound(point, metric), math.nan), decimals)
    ] * has_bound + texts


def _notes(scores: Scores) -> list[str]:
    sweep = scores.sweep
    notes = [
        f"Means per slot over {sweep.seeds} × {sweep.slots:,} slots, on the seeds {sweep.first_seed} to "
        f"{sweep.first_seed + sweep.seeds - 1}. ± is the 95% confidence interval across seeds."
    ]
    notes += dict.fromkeys(note for point in scores.points for note in notes_on_measures(point.scenario))
    if scores.has_upper_bound:
        notes.append(WHAT_THE_UPPER_BOUND_IS)
    elif "index" not in sweep.agents.values() and any(
        not obstacle(point.scenario) for point in scores.points
    ):
        notes.append("For the upper bound and each agent's gap to it, list index among the agents.")
    if {"gap_to_optimal", "gap_to_oracle"} & scores.metrics.keys():
        notes.append(f"{WHAT_A_GAP_IS} Where the oracle is not exact, the gap is to its upper bound.")
    elif not scores.has_upper_bound and any(point.scenario.reward_can_be_negative for point in scores.points):
        notes.append("For gaps to the optimum, list optimal or oracle as an agent, where they apply.")
    if fixed := ", ".join(f"{name}={value_text(value)}" for name, value in sweep.set.items()):
        notes.append(f"All rows use {fixed}.")
    notes += [
        f"{label} is trained anew for each row. Its interval is across its {table.seeds} training seed(s)."
        for label, table in sweep.train.items()
    ]
    notes += [f"{label} is {spec}." for label, spec in sweep.agents.items() if label != spec]
    if any(label != shown for label, shown in scores.shown.items()):
        notes.append("A non-causal agent knows all future channel gains and energy arrivals.")
    places: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    greedy = next((label for label, spec in sweep.agents.items() if spec == "greedy"), None)
    for entry, outcome in scores.played:
        rates = (
            scores[entry.point, label].of("sum_rate").mean for label in (entry.label, greedy or entry.label)
        )
        said = outcome.note if outcome.status == "ok" else f"{outcome.status}: {outcome.note}"
        for remark in filter(None, (said, of_shortfall(entry.job.agent, *rates), *outcome.warnings)):
            places[entry.label, remark][str(entry.point)] = None
    owners = defaultdict(list)
    for (label, remark), points in places.items():
        owners[f"{_where(scores, points)}: {remark}"].append(label)
    notes += [", ".join(labels) + remark for remark, labels in owners.items()]
    return notes + caveat_notes(scores)


def caveat_notes(scores: Scores) -> list[str]:
    """The scenarios' caveats, and the scores that pass `optimal`."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    for point in scores.points:
        for caveat in point.caveats:
            places[caveat][str(point)] = None
    notes = reward_notes(point.scenario for point in scores.points)
    notes += [f"Caveat{_where(scores, points)}: {caveat}" for caveat, points in places.items()]
    for point in scores.points:
        remarks = {label: scores.against_optimal(point, label) for label in scores.shown}
        notes += [f"{label} on {point}: {remark}" for label, remark in remarks.items() if remark]
    return notes


def _where(scores: Scores, points: dict[str, None]) -> str:
    if len(points) == len(scores.points):
        return ""
    more = len(points) - _PLACES_NAMED
    return f" on {'; '.join(list(points)[:_PLACES_NAMED])}" + (f" and {more} more" if more > 0 else "")
