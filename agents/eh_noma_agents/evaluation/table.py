"""A benchmark as a table of text."""

import io
import math
from collections.abc import Callable
from html import escape
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.statistics import Estimate
from eh_noma_gym import Scenario

PHYSICAL_UNITS = {"bit_per_s": "bit/s", "bit_per_j": "bit/J"}

_MISSING = "-"
_PREFIXES = ("", "k", "M", "G", "T", "P")


class Cells(NamedTuple):
    """Plain text, for any medium to lay out."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def table_cells(title: str, results: list[Result], scenario: Scenario, oracle_bound: float | None) -> Cells:
    is_bound = oracle_bound is not None
    columns: dict[str, Callable[[Result], str]] = {
        "agent": lambda result: result.label,
        "reward": lambda result: _MISSING if scenario.reward_is_sum_rate else _with_interval(result.reward),
        "sum rate": lambda result: _with_interval(result.sum_rate),
        **_physical_columns(results),
        "outage": lambda result: f"{result.rollout.outage_rate.mean():.2%}",
        "in NOMA": _share_in_noma,
        "of optimal": lambda result: _percent(result.share_of_optimal),
        "of oracle bound" if is_bound else "of oracle": lambda result: _percent(result.share_of_oracle),
        "vs lyapunov": lambda result: _with_interval(result.gain_over_lyapunov, "+"),
        "wasted J": lambda result: f"{result.rollout.wasted_j.mean():.3g}",
        "relay W": _relay_power,
        "fairness": lambda result: f"{result.rollout.fairness.mean():.3f}",
    }
    cells = {name: list(map(cell, results)) for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if set(column) != {_MISSING}}
    paired = ", paired against lyapunov" if "vs lyapunov" in cells else ""
    notes = [f"Means per slot; rates in bit/s/Hz; ± is the 95% interval across seeds{paired}."]
    if not scenario.objective_is_sum_rate:
        earned = "the slot's least rate" if scenario.objective == "min_rate" else "the weighted sum rate"
        notes.append(f"The reward counts {earned}; shares and differences are of the reward.")
    if "in NOMA" in cells:
        notes.append("In NOMA is the share of user-slots on a band that is shared with another user.")
    if scenario.bandwidth_hz is not None:
        notes.append(
            f"Bits per joule count all that the {'batteries' if scenario.num_relays else 'battery'} gave, "
            "for the amplifier and the circuits too."
        )
    if any(name.startswith("of oracle") for name in cells):
        notes.append("The oracle is non-causal: it knows the whole sample path.")
    if is_bound:
        notes.append(f"Its bound is a reward of {oracle_bound:.4f}, which no schedule exceeds.")
    if scenario.outage_penalty and scenario.has_floors:
        notes.append("Shares count the reward from that of serving nobody.")
    notes += [f"{result.agent}: {result.note}" for result in results if result.note]
    return Cells(title, list(cells), [list(row) for row in zip(*cells.values(), strict=True)], notes)


def _relay_power(result: Result) -> str:
    """The mean of the relays."""
    powers_w = result.rollout.relay_powers_w
    return _MISSING if powers_w is None else f"{powers_w.mean():.3g}"


def _share_in_noma(result: Result) -> str:
    shares = result.rollout.group_metrics.get("noma_share")
    return _MISSING if shares is None else f"{shares.mean():.1%}"


def _physical_columns(results: list[Result]) -> dict[str, Callable[[Result], str]]:
    """Each under the prefix that suits its largest value."""

    def column(key: str, scale: float) -> Callable[[Result], str]:
        return lambda result: f"{result.rollout.physical_rates[key].mean() / scale:#.4g}"

    columns = {}
    for key in results[0].rollout.physical_rates:
        largest = max(result.rollout.physical_rates[key].mean() for result in results)
        thousands = min(int(math.log10(max(largest, 1.0)) // 3), len(_PREFIXES) - 1)
        columns[_PREFIXES[thousands] + PHYSICAL_UNITS[key]] = column(key, 1000.0**thousands)
    return columns


def table_text(cells: Cells) -> str:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(cells.header):
        table.add_column(name, justify="right" if index else "left", no_wrap=True)
    for row in cells.rows:
        table.add_row(*map(Text, row))
    # Wide enough that a narrow terminal never cuts digits off.
    text = io.StringIO()
    Console(file=text, width=1000, color_system=None, force_jupyter=False).print(table)
    return "\n".join([cells.title, "", text.getvalue(), *cells.notes])


def table_html(cells: Cells) -> str:
    """For a notebook. The classes keep it from typesetting a user's dollar signs."""

    def line(tag: str, texts: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    head, body = line("th", cells.header), "".join(line("td", row) for row in cells.rows)
    notes = "".join(f"<li>{escape(note)}</li>" for note in cells.notes)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(cells.title)}</b></p>'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table><ul>{notes}</ul></div>"
    )


def _with_interval(value: Estimate | None, sign: str = "") -> str:
    if value is None:
        return _MISSING
    mean = f"{value.mean:{sign}.3f}"
    return mean if math.isnan(value.half_width) else f"{mean} ± {value.half_width:.3f}"


def _percent(share: float | None) -> str:
    return _MISSING if share is None else f"{share:.2%}"
