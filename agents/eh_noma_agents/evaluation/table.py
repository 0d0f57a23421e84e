"""A benchmark as a table of text."""

import io
import math
from collections.abc import Callable, Iterable
from html import escape
from typing import NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eh_noma_agents.evaluation.remarks import WHAT_A_GAP_IS, WHAT_THE_UPPER_BOUND_IS, joined, of_silent_seeds
from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.reward_words import built_in_reward, reward_is_main_measure, reward_unit
from eh_noma_agents.evaluation.statistics import Estimate
from eh_noma_gym import Scenario

PHYSICAL_UNITS = {"bit_per_s": "bit/s", "bit_per_j": "bit/J"}

_MISSING = "-"
_HEADINGS = {
    "relay_power_w": "relay W",
    "loss_rate": "lost %",
    "delay_slots": "delay",
    "age_slots": "age",
    "harvest_share": "harvest share",
}
_MOST_DECIMALS = 9
_PREFIXES = ("", "k", "M", "G", "T", "P")


class Cells(NamedTuple):
    """Plain text, for any medium to lay out."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def table_cells(title: str, results: list[Result], scenario: Scenario, oracle_bound: float | None) -> Cells:
    oracle = "oracle" if oracle_bound is None else "oracle bound"
    rates = decimals_for(result.sum_rate.mean for result in results)
    rewards = decimals_for(result.reward.mean for result in results)
    yardsticks: dict[str, Callable[[Result], str]] = {
        "of optimal": lambda result: _percent(result.share_of_optimal),
        f"of {oracle}": lambda result: _percent(result.share_of_oracle),
    }
    if scenario.reward_can_be_negative:
        yardsticks = {
            "gap to optimal": lambda result: with_interval(result.gap_to_optimal, rewards),
            f"gap to {oracle}": lambda result: with_interval(result.gap_to_oracle, rewards),
        }
    columns: dict[str, Callable[[Result], str]] = {
        "agent": lambda result: result.label,
        "reward": lambda result: with_interval(result.reward, rewards),
        "sum rate": lambda result: with_interval(result.sum_rate, rates),
        **{_HEADINGS.get(key, key): _measure_column(key, results) for key in results[0].measures},
        **_physical_columns(results),
        "outage": lambda result: f"{result.rollout.outage_rate.mean():.2%}",
        "in NOMA": _share_in_noma,
        **yardsticks,
        "vs lyapunov": lambda result: with_interval(result.gain_over_lyapunov, rewards, "+"),
        "wasted J": lambda result: _MISSING if scenario.on_mains else f"{result.rollout.wasted_j.mean():.3g}",
        **{_HEADINGS.get(key, key): _part_column(key) for key in results[0].rollout.part_metrics},
        "fairness": lambda result: with_interval(result.fairness._replace(half_width=math.nan), 3),
    }
    is_left_out = {
        "reward": reward_is_main_measure(scenario),
        "sum rate": scenario.traffic is not None,  # it also counts signals that deliver nothing
        "outage": scenario.traffic is not None or scenario.is_uplink,  # they have no minimum rates
    }
    cells = {name: list(map(cell, results)) for name, cell in columns.items() if not is_left_out.get(name)}
    cells = {name: column for name, column in cells.items() if set(column) != {_MISSING}}
    units = "rates in bit/s/Hz" if scenario.traffic is None else "throughput in packets"
    notes = [f"Values are means per slot, with {units}. ± is the 95% confidence interval over the seeds."]
    if "vs lyapunov" in cells:
        notes.append("The column vs lyapunov is the agent's reward minus that of lyapunov on the same seeds.")
    notes += notes_on_measures(scenario)
    if scenario.reward is not None:
        notes.append(f"Agents are compared by their rewards ({reward_unit(scenario)}).")
    elif scenario.extra_parts:
        notes.append(
            f"The reward is the {built_in_reward(scenario)}, plus what extra_parts add; "
            "agents are compared by it."
        )
    elif scenario.traffic is not None:
        if "reward" in cells:
            notes.append(f"The reward is the {built_in_reward(scenario)}; agents are compared by it.")
    elif not scenario.objective_is_sum_rate:
        earned = (
            "the lowest user rate of each slot"
            if scenario.objective == "min_rate"
            else "the weighted sum rate"
        )
        notes.append(f"The reward counts {earned}; agents are compared by their rewards.")
    if any(name.startswith("gap to") for name in cells):
        why = (
            "the zero of your own reward is not known"
            if scenario.has_own_reward
            else "a reward can be negative here"
        )
        notes.append(f"{WHAT_A_GAP_IS} No percentage is given, since {why}.")
    if "in NOMA" in cells:
        notes.append("In NOMA says how often a user's band also carries the signal of another user.")
    if scenario.bandwidth_hz is not None:
        sources = "batteries" if scenario.users_have_batteries else "battery"
        if scenario.on_mains:
            sources = "mains and the relays' batteries" if scenario.num_relays else "mains"
        notes.append(
            f"Bits per joule are the bits of all seeds divided by all the energy taken from the {sources}, "
            "including that for the amplifier and the circuits."
            + " The power that the base station radiates is not counted."
            * (scenario.harvest.kind == "radio")
        )
    if scenario.is_uplink and "wasted J" in cells:
        notes.append("Wasted J is the sum over the devices.")
    if scenario.traffic is not None and "fairness" in cells:
        notes.append("Fairness is Jain's index of the share of its packets that each user delivers.")
    if "relay W" in cells:
        of_waste = "Wasted J is the transmitter's alone. " * ("wasted J" in cells)
        notes.append(f"{of_waste}Relay W is the mean power of one relay.")
    if any(oracle in name for name in cells):
        notes.append("The oracle is non-causal: it knows all future channel gains and arrivals.")
        if oracle_bound is not None:
            notes.append(f"Its bound is a reward of {oracle_bound:.{rewards + 1}f}, which no policy exceeds.")
    for result in results:
        if note := joined(result.note, of_silent_seeds(result.rollout)):
            notes.append(f"{result.agent}: {note}")
    return Cells(title, list(cells), [list(row) for row in zip(*cells.values(), strict=True)], notes)


def with_upper_bound(cells: Cells, results: list[Result], bound: float) -> Cells:
    """A first row for the bound, and a column of gaps after the reward."""
    decimals = decimals_for(result.reward.mean for result in results)
    gaps = [with_interval(result.gap_to_upper_bound, decimals) for result in results]
    header, *rows = (
        [*row[:2], gap, *row[2:]]
        for row, gap in zip([cells.header, *cells.rows], ["gap to upper bound", *gaps], strict=True)
    )
    own = ["upper bound", f"{bound:.{decimals}f}", *[_MISSING] * (len(header) - 2)]
    return Cells(cells.title, header, [own, *rows], [*cells.notes, WHAT_THE_UPPER_BOUND_IS])


def notes_on_measures(scenario: Scenario) -> list[str]:
    notes = []
    if scenario.traffic is not None and scenario.traffic.kind == "always":
        notes.append("The age of information is in slots, as a mean over the users.")
    elif scenario.traffic is not None:
        notes.append(
            "The loss is a share of all packets that arrived. The delay is a mean over the delivered packets "
            "only. A packet that is sent at once has a delay of 1. Delay and age are in slots."
        )
    if scenario.traffic is not None and scenario.bandwidth_hz is not None:
        notes.append("Only the bits of delivered packets count.")
    if scenario.shares_slot:
        notes.append("The harvest share is the part of a slot in which the devices harvest and cannot send.")
    return notes


def _measure_column(key: str, results: list[Result]) -> Callable[[Result], str]:
    scale = 100.0 if key == "loss_rate" else 1.0
    least = 3 if key in ("throughput", "harvest_share") else 2
    decimals = decimals_for((scale * result.measures[key].mean for result in results), least=least)
    return lambda result: with_interval(Estimate(*np.multiply(result.measures[key], scale)), decimals)


def _part_column(key: str) -> Callable[[Result], str]:
    return lambda result: f"{result.rollout.part_metrics[key].mean():.3g}"


def _share_in_noma(result: Result) -> str:
    shares = result.rollout.group_metrics.get("noma_share")
    return _MISSING if shares is None else f"{shares.mean():.1%}"


def _physical_columns(results: list[Result]) -> dict[str, Callable[[Result], str]]:
    """Each under the prefix that suits its largest value."""

    def column(key: str, scale: float, decimals: int) -> Callable[[Result], str]:
        return lambda result: with_interval(Estimate(*np.divide(result.physical_rates[key], scale)), decimals)

    columns = {}
    for key in results[0].physical_rates:
        largest = np.nan_to_num([result.physical_rates[key].mean for result in results]).max()
        thousands = min(int(math.log10(max(largest, 1.0)) // 3), len(_PREFIXES) - 1)
        decimals = decimals_for([largest / 1000.0**thousands], digits=4, least=0)
        columns[_PREFIXES[thousands] + PHYSICAL_UNITS[key]] = column(key, 1000.0**thousands, decimals)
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


def decimals_for(values: Iterable[float], digits: int = 3, least: int = 3) -> int:
    """Enough to show this many digits of the largest value, so that small rates do not all read 0.000."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0) or 1.0
    return min(max(digits - 1 - math.floor(math.log10(largest)), least), _MOST_DECIMALS)


def with_interval(value: Estimate | None, decimals: int, sign: str = "", comma: str = "") -> str:
    if value is None or math.isnan(value.mean):
        return _MISSING
    mean = f"{value.mean:{sign}z{comma}.{decimals}f}"
    return mean if math.isnan(value.half_width) else f"{mean} ± {value.half_width:{comma}.{decimals}f}"


def _percent(share: float | None) -> str:
    return _MISSING if share is None else f"{share:.2%}"
