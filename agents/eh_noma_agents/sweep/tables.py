"""Scores as a table, with a row for each point and a column for each agent."""

import math
from collections import defaultdict

from eh_noma_agents.evaluation.table import PHYSICAL_UNITS, Cells
from eh_noma_agents.sweep.scores import Score, Scores
from eh_noma_agents.sweep.spec import value_text

_PLACES_NAMED = 3


def score_cells(scores: Scores, metric: str) -> Cells:
    sweep = scores.sweep
    rows = [
        [point.env, *map(value_text, point.values.values())]
        + [_cell(scores[point, label], metric) for label in scores.shown]
        for point in scores.points
    ]
    return Cells(scores.metrics[metric], ["env", *sweep.grid, *scores.shown.values()], rows, _notes(scores))


def table_text(scores: Scores) -> str:
    """The sum rates, and the rewards where those differ."""
    parts = []
    for metric in filter(scores.metrics.__contains__, ("sum_rate", "reward")):
        cells = score_cells(scores, metric)
        rows = [cells.header, *cells.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        parts += [f"{scores.sweep.title}. {cells.title}:", "", *lines, ""]
    return "\n".join([*parts, *cells.notes])


def _cell(score: Score, metric: str) -> str:
    if score.status != "ok":
        return score.status
    value = score.of(metric)
    if math.isnan(value.mean):  # a point without a bandwidth, or without groups
        return "-"
    style = ",.0f" if metric in PHYSICAL_UNITS else ".4f" if metric == "outage_rate" else ".3f"
    return f"{value.mean:{style}}" + (
        "" if math.isnan(value.half_width) else f" ± {value.half_width:{style}}"
    )


def _notes(scores: Scores) -> list[str]:
    sweep = scores.sweep
    notes = [
        f"Means per slot over {sweep.seeds} × {sweep.slots:,} slots, seeds {sweep.first_seed} to "
        f"{sweep.first_seed + sweep.seeds - 1}; ± is the 95% interval across seeds."
    ]
    if sweep.set:
        notes.append(f"With {', '.join(f'{name}={value_text(value)}' for name, value in sweep.set.items())}.")
    notes += [
        f"{label} is trained at each point; its interval is across its {table.seeds} training seed(s)."
        for label, table in sweep.train.items()
    ]
    notes += [f"{label} is {spec}." for label, spec in sweep.agents.items() if label != spec]
    if any(label != shown for label, shown in scores.shown.items()):
        notes.append("A non-causal agent knows the whole sample path.")
    places: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for entry, outcome in scores.played:
        said = outcome.note if outcome.status == "ok" else f"{outcome.status}: {outcome.note}"
        for remark in filter(None, (said, *outcome.warnings)):
            places[entry.label, remark][str(entry.point)] = None
    notes += [f"{label}{_where(scores, points)}: {remark}" for (label, remark), points in places.items()]
    return notes + caveat_notes(scores)


def caveat_notes(scores: Scores) -> list[str]:
    """The scenarios' caveats, and the scores that pass `optimal`."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    for point in scores.points:
        for caveat in point.caveats:
            places[caveat][str(point)] = None
    notes = [f"Caveat{_where(scores, points)}: {caveat}" for caveat, points in places.items()]
    for point in scores.points:
        remarks = {label: scores.against_optimal(point, label) for label in scores.shown}
        notes += [f"{label} on {point}: {remark}" for label, remark in remarks.items() if remark]
    return notes


def _where(scores: Scores, points: dict[str, None]) -> str:
    if len(points) == len(scores.points):
        return ""
    more = len(points) - _PLACES_NAMED
    return f" on {'; '.join(list(points)[:_PLACES_NAMED])}" + (f" and {more} more" if more > 0 else "")
