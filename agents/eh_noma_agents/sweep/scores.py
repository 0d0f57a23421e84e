"""Outcomes as tidy rows, and as one score with its interval for each point and agent."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eh_noma_agents.evaluation.remarks import OTHER_DYNAMICS, passes_optimal
from eh_noma_agents.evaluation.statistics import Estimate, estimate
from eh_noma_agents.sweep.job import BOUND, METRICS, Outcome
from eh_noma_agents.sweep.plan import Entry, Plan, Point
from eh_noma_agents.sweep.spec import SWEEP_FORMAT, value_text
from eh_noma_agents.sweep.store import policy_name


@dataclass(frozen=True)
class Score:
    """One agent at one point: one outcome, or one for each training seed."""

    outcomes: list[Outcome]
    is_trained: bool

    @property
    def status(self) -> str:
        """A mean of only those training seeds that did not fail could flatter the agent, so there is none."""
        return next((outcome.status for outcome in self.outcomes if outcome.status != "ok"), "ok")

    def of(self, metric: str) -> Estimate:
        """Across training seeds for a trained agent, and otherwise across the seeds played."""
        if self.status != "ok" or metric not in self.outcomes[0].metrics:
            return Estimate(math.nan, math.nan)
        values = np.array([outcome.metrics[metric] for outcome in self.outcomes])
        return estimate(values.mean(axis=1) if self.is_trained else values[0])


class Scores:
    """A whole sweep's results. Index it by a point and an agent's label.

    Attributes:
        shown: For each agent's label, the name to show.
        metrics: What the tables and figures show, with its name in words.
    """

    def __init__(self, plan: Plan, outcomes: Mapping[str, Outcome]) -> None:
        self.sweep = plan.sweep
        self.played = [(entry, outcomes[entry.job.key]) for entry in plan.entries]
        self.points = list(dict.fromkeys(entry.point for entry in plan.entries))
        grouped = defaultdict(list)
        for entry, outcome in self.played:
            grouped[entry.point, entry.label].append(outcome)
        self._scores = {key: Score(group, key[1] in plan.sweep.train) for key, group in grouped.items()}
        non_causal = {entry.label for entry, outcome in self.played if not _is_causal(entry, outcome)}
        self.shown = {
            label: f"{label} (non-causal)" if label in non_causal else label
            for label in (*plan.sweep.agents, *plan.sweep.train)
        }
        self.metrics = {"sum_rate": "Sum rate (bit/s/Hz)"}
        if not all(point.scenario.reward_is_sum_rate for point in self.points):
            self.metrics["reward"] = "Reward (bit/s/Hz)"
        if any(any(outcome.metrics.get("outage_rate", ())) for _entry, outcome in self.played):
            self.metrics["outage_rate"] = "Outage rate (share of user-slots)"
        if any(point.scenario.forms_groups for point in self.points):
            self.metrics["noma_share"] = "Users in NOMA groups (share of user-slots)"
        if any(point.scenario.bandwidth_hz for point in self.points):
            self.metrics |= {"bit_per_s": "Throughput (bit/s)", "bit_per_j": "Energy efficiency (bit/J)"}

    def __getitem__(self, key: tuple[Point, str]) -> Score:
        return self._scores[key]

    def caveats(self, point: Point, label: str) -> list[str]:
        """All that a reader of this one score must know."""
        return [*point.caveats, *filter(None, [self.against_optimal(point, label)])]

    def against_optimal(self, point: Point, label: str) -> str:
        """A remark if a causal agent passes `optimal`, where the sweep has that."""
        names = self.sweep.agents
        optimal = next((self[point, each] for each in names if names[each] == "optimal"), None)
        score = self[point, label]
        if optimal is None or {score.status, optimal.status} != {"ok"}:
            return ""
        if any(not outcome.causal or OTHER_DYNAMICS in outcome.note for outcome in score.outcomes):
            return ""
        rewards = np.mean([outcome.metrics["reward"] for outcome in score.outcomes], axis=0)
        return passes_optimal(rewards, optimal.outcomes[0].metrics["reward"])

    def tidy_rows(self) -> list[dict[str, Any]]:
        caveats = {key: " ".join(self.caveats(*key)) for key in self._scores}
        return [
            {
                **_place(entry.point),
                "agent": entry.label,
                "train_seed": entry.train_seed,
                "seed": entry.job.first_seed + index,
                **dict.fromkeys((*METRICS, BOUND)),
                **{name: values[index] for name, values in outcome.metrics.items()},
                "causal": _is_causal(entry, outcome),
                "status": outcome.status,
                "note": outcome.note,
                "policy": policy_name(entry.job) if entry.job.policy_key and outcome.metrics else None,
                "slots": entry.job.slots,
                "format": SWEEP_FORMAT,
                "caveats": caveats[entry.point, entry.label],
            }
            for entry, outcome in self.played
            for index in range(entry.job.seeds)
        ]

    def summary_rows(self) -> list[dict[str, Any]]:
        rows = []
        for (point, label), score in self._scores.items():
            row = {**_place(point), "agent": label}
            for name in dict.fromkeys((*METRICS, *self.metrics)):
                value = score.of(name)
                cells = {name: value.mean, f"{name}_ci95_low": value.low, f"{name}_ci95_high": value.high}
                row |= {column: None if math.isnan(cell) else cell for column, cell in cells.items()}
            across = "training seeds" if score.is_trained else "seeds"
            row |= {"interval_across": across, "causal": self.shown[label] == label, "status": score.status}
            note = "; ".join(dict.fromkeys(outcome.note for outcome in score.outcomes if outcome.note))
            caveats = " ".join(self.caveats(point, label))
            rows.append(row | {"format": SWEEP_FORMAT, "note": note, "caveats": caveats})
        return rows


def _is_causal(entry: Entry, outcome: Outcome) -> bool:
    """An oracle that gave no numbers is labelled too."""
    return outcome.causal and entry.job.agent != "oracle"


def _place(point: Point) -> dict[str, Any]:
    values = {
        name: value if isinstance(value, int | float) else value_text(value)
        for name, value in point.values.items()
    }
    return {"env": point.env, **values}
