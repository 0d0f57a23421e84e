"""Measure the score tables of the manual, and write them into its pages.

    python scripts/result_tables.py [ID ...]

A page marks the place of a table with the lines `<!-- measured: ID ID ... -->` and `<!-- end -->`. With ids
as arguments, only the tables that have one of them are measured.
"""

import re
import sys
import warnings

from doc_figures import table_of
from doc_tables import PAGES, table

from eh_noma_agents import Benchmark, Result
from eh_noma_agents.evaluation.statistics import Estimate
from eh_noma_agents.registry import AGENTS
from eh_noma_gym import ScenarioWarning

_PLACE = re.compile(r"(<!-- measured: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
_BOUND = "upper bound"
_ROWS = (_BOUND, *(f"`{name}`" for name in AGENTS))


def with_interval(value: Estimate) -> str:
    return f"{value.mean:z.3f} ± {value.half_width:.3f}".replace("-", "−")


def cell(result: Result, found: Benchmark) -> str:
    reward = with_interval(result.reward)
    if result.gap_to_upper_bound is not None:
        return f"{reward} (gap {result.gap_to_upper_bound.mean:.3f})"
    best = "oracle" if result.gap_to_optimal is None else "optimal"
    if not found.scenario.reward_can_be_negative:
        return f"{reward} ({getattr(result, f'share_of_{best}'):.2%})"
    gap = getattr(result, f"gap_to_{best}")
    return reward if result.agent == "optimal" else f"{reward} (gap {with_interval(gap)})"


def columns(env_id: str) -> dict[str, dict[str, str]]:
    """For each heading, the cell of each row."""
    found = table_of(env_id)
    results = {f"`{result.agent}`": result for result in found.results}
    scores = {} if found.upper_bound is None else {_BOUND: f"{found.upper_bound:.3f}".replace("-", "−")}
    scores |= {name: cell(result, found) for name, result in results.items()}
    print(env_id, *found.notes, *(each.note for each in found.results if each.note), sep="\n  ", flush=True)
    beside = {}
    if found.scenario.outage_penalty:
        beside["outage"] = {name: f"{each.rollout.outage_rate.mean():.1%}" for name, each in results.items()}
    if "loss_rate" in found.results[0].measures:
        beside["lost"] = {name: f"{each.measures['loss_rate'].mean:.1%}" for name, each in results.items()}
    return {f"`{env_id}`": scores, **beside}


def measured(place: re.Match[str]) -> str:
    ids = place[2].split()
    if sys.argv[1:] and not set(ids) & set(sys.argv[1:]):
        return place[0]
    headings, cells = zip(*(column for env_id in ids for column in columns(env_id).items()), strict=True)
    names = [name for name in _ROWS if any(name in column for column in cells)]
    rows = ((name, *(column.get(name, "-") for column in cells)) for name in names)
    return f"{place[1]}\n{table(('agent', *headings), rows)}\n{place[3]}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", ScenarioWarning)
    for path in PAGES:
        if (written := _PLACE.sub(measured, old := path.read_text("utf-8"))) != old:
            path.write_text(written, "utf-8")
