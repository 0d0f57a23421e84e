"""Outcomes as tidy rows, and as one score with its interval for each point and agent."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eh_noma_agents.evaluation.gaps import Earnings, why_oracle_is_no_bound
from eh_noma_agents.evaluation.measures import MEASURES, RATIOS, measured, measured_for_users
from eh_noma_agents.evaluation.remarks import OTHER_DYNAMICS, joined, passes_optimal, passes_upper_bound
from eh_noma_agents.evaluation.reward_words import (
    main_measure,
    reward_is_main_measure,
    reward_notes,
    reward_unit,
)
from eh_noma_agents.evaluation.statistics import Estimate, defined_estimate, or_none
from eh_noma_agents.sweep.job import BOUND, METRICS, UPPER_BOUND, Outcome
from eh_noma_agents.sweep.plan import Entry, Plan, Point
from eh_noma_agents.sweep.spec import SWEEP_FORMAT, value_text
from eh_noma_agents.sweep.store import policy_name
from eh_noma_gym.kernels.numerics import Floats

GAPS = {
    "gap_to_optimal": "Gap to optimal",
    "gap_to_oracle": "Gap to the oracle",
    "gap_to_upper_bound": "Gap to the upper bound",
}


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
        if self.status != "ok" or any(metric not in outcome.metrics for outcome in self.outcomes):
            return Estimate(math.nan, math.nan)
        return measured(metric, {name: self._samples(name) for name in RATIOS.get(metric, [metric])})

    @cached_property
    def of_users(self) -> dict[str, list[Estimate]]:
        """Likewise for each user, on the uplink and with traffic."""
        samples = {}
        for name in self.outcomes[0].user_metrics if self.status == "ok" else ():
            values = np.array([outcome.user_metrics[name] for outcome in self.outcomes], dtype=np.float64)
            samples[name] = values.mean(axis=1) if self.is_trained else values[0]
        return measured_for_users(samples)

    def _samples(self, metric: str) -> Floats:
        values = [_values(outcome, metric) for outcome in self.outcomes]
        return np.array([defined_estimate(each).mean for each in values]) if self.is_trained else values[0]


class Scores:
    """A whole sweep's results. Index it by a point and an agent's label.

    Attributes:
        shown: For each agent's label, the name to show.
        metrics: What the tables and figures show, with its name in words.
    """

    def __init__(self, plan: Plan, outcomes: Mapping[str, Outcome]) -> None:
        self.sweep = plan.sweep
        played = [(entry, outcomes[entry.job.key]) for entry in plan.entries]
        self._yardsticks = {
            (entry.point, entry.job.agent): outcome
            for entry, outcome in played
            if entry.job.agent in ("optimal", "oracle", "index") and outcome.status == "ok"
        }
        self.played = [(entry, self._shown(entry.point, outcome)) for entry, outcome in played]
        self.points = list(dict.fromkeys(entry.point for entry in plan.entries))
        grouped = defaultdict(list)
        for entry, outcome in self.played:
            grouped[entry.point, entry.label].append(outcome)
        self._scores = {key: Score(group, key[1] in plan.sweep.train) for key, group in grouped.items()}
        non_causal = {entry.label for entry, outcome in self.played if not _is_causal(entry, outcome)}
        labels = (*plan.sweep.agents, *plan.sweep.train)
        self.shown = {label: f"{label} (non-causal)" if label in non_causal else label for label in labels}
        words = {"sum_rate": "Sum rate (bit/s/Hz)"} | MEASURES
        known = {main_measure(point.scenario) for point in self.points}
        known |= {name for _, outcome in self.played for name in MEASURES.keys() & outcome.metrics.keys()}
        self.metrics = {name: words[name] for name in words if name in known}
        unit = reward_unit(*(point.scenario for point in self.points))
        if plan.sweep.set.get("reward") and self.points[0].scenario.has_own_reward:
            unit = plan.sweep.set["reward"]  # the scenario names the copy of its file
        if not all(reward_is_main_measure(point.scenario) for point in self.points):
            self.metrics["reward"] = f"Reward ({unit})"
        self._gaps = [name for name in GAPS if any(name in outcome.metrics for _, outcome in self.played)]
        self.has_upper_bound = "gap_to_upper_bound" in self._gaps
        if self.has_upper_bound or any(point.scenario.reward_can_be_negative for point in self.points):
            self.metrics |= {name: f"{GAPS[name]} ({unit})" for name in self._gaps}
        if any(any(outcome.metrics.get("outage_rate", ())) for _entry, outcome in self.played):
            self.metrics["outage_rate"] = "Outage rate (share of all users and slots)"
        if any(point.scenario.forms_groups for point in self.points):
            self.metrics["noma_share"] = "Users in NOMA groups (share)"
        if any(point.scenario.bandwidth_hz for point in self.points):
            self.metrics |= {"bit_per_s": "Throughput (bit/s)", "bit_per_j": "Energy efficiency (bit/J)"}

    def __getitem__(self, key: tuple[Point, str]) -> Score:
        return self._scores[key]

    def upper_bound(self, point: Point, metric: str = "reward") -> float:
        """NaN if `index` did not run at this point, or if the metric is not its reward."""
        index, scenario = self._yardsticks.get((point, "index")), point.scenario
        is_reward = metric == "reward" or (
            metric == main_measure(scenario) and reward_is_main_measure(scenario)
        )
        return float(_values(index, UPPER_BOUND)[0]) if index and is_reward else math.nan

    def _shown(self, point: Point, outcome: Outcome) -> Outcome:
        """With traffic, the sum rate also counts signals that deliver nothing, and nobody is in outage."""
        outcome = self._with_gaps(point, outcome)
        hidden = () if point.scenario.traffic is None else ("sum_rate", "outage_rate")
        metrics = {name: values for name, values in outcome.metrics.items() if name not in hidden}
        return outcome.model_copy(update={"metrics": metrics})

    def _with_gaps(self, point: Point, outcome: Outcome) -> Outcome:
        """Gaps are not stored, since they depend on which other agents the sweep lists."""
        if outcome.status != "ok" or OTHER_DYNAMICS in outcome.note:
            return outcome
        own, metrics, caveat = _earnings(outcome), dict(outcome.metrics), ""
        if optimal := self._yardsticks.get((point, "optimal")):
            metrics["gap_to_optimal"] = list(map(or_none, _values(optimal, "reward") - own.reward))
        if oracle := self._yardsticks.get((point, "oracle")):
            best = _values(oracle, BOUND if BOUND in oracle.metrics else "reward")
            if not (caveat := why_oracle_is_no_bound(point.scenario, own, _earnings(oracle), best)):
                metrics["gap_to_oracle"] = list(map(or_none, best - own.reward))
        if index := self._yardsticks.get((point, "index")):
            gaps = _values(index, UPPER_BOUND) - own.reward
            metrics |= {
                UPPER_BOUND: index.metrics[UPPER_BOUND],
                "gap_to_upper_bound": list(map(or_none, gaps)),
            }
            caveat = joined(caveat, passes_upper_bound(gaps))
        return outcome.model_copy(update={"metrics": metrics, "note": joined(outcome.note, caveat)})

    def caveats(self, point: Point, label: str) -> list[str]:
        """All that a reader of this one score must know."""
        return [
            *reward_notes([point.scenario]),
            *point.caveats,
            *filter(None, [self.against_optimal(point, label)]),
        ]

    def against_optimal(self, point: Point, label: str) -> str:
        """A remark if a causal agent passes `optimal`, where the sweep has that."""
        optimal, score = self._yardsticks.get((point, "optimal")), self[point, label]
        if optimal is None or score.status != "ok":
            return ""
        if any(not outcome.causal or OTHER_DYNAMICS in outcome.note for outcome in score.outcomes):
            return ""
        rewards = np.mean([_values(outcome, "reward") for outcome in score.outcomes], axis=0)
        return passes_optimal(rewards, _values(optimal, "reward"))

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
            for name in dict.fromkeys((*METRICS, *self.metrics, *self._gaps)):
                row |= _cells(name, score.of(name))
            row |= {UPPER_BOUND: or_none(self.upper_bound(point))} if self.has_upper_bound else {}
            across = "training seeds" if score.is_trained else "seeds"
            row |= {"interval_across": across, "causal": self.shown[label] == label, "status": score.status}
            note = "; ".join(dict.fromkeys(outcome.note for outcome in score.outcomes if outcome.note))
            caveats = " ".join(self.caveats(point, label))
            rows.append(row | {"format": SWEEP_FORMAT, "note": note, "caveats": caveats})
        return rows

    def user_rows(self) -> list[dict[str, Any]]:
        """One for each point, agent and user, on the uplink and with traffic."""
        rows = []
        for (point, label), score in self._scores.items():
            for user in range(point.scenario.num_users if score.of_users else 0):
                row = {**_place(point), "agent": label, "user": user}
                for name, values in score.of_users.items():
                    row |= _cells(name, values[user])
                rows.append(row | {"format": SWEEP_FORMAT})
        return rows


def _cells(name: str, value: Estimate) -> dict[str, float | None]:
    cells = {name: value.mean, f"{name}_ci95_low": value.low, f"{name}_ci95_high": value.high}
    return {column: or_none(cell) for column, cell in cells.items()}


def _values(outcome: Outcome, metric: str) -> Floats:
    """With NaN for None."""
    return np.array(outcome.metrics[metric], dtype=np.float64)


def _earnings(outcome: Outcome) -> Earnings:
    return Earnings(_values(outcome, "reward"), _values(outcome, "outage_rate"))


def _is_causal(entry: Entry, outcome: Outcome) -> bool:
    """An oracle that gave no numbers is labelled too."""
    return outcome.causal and entry.job.agent != "oracle"


def _place(point: Point) -> dict[str, Any]:
    values = {
        name: value if isinstance(value, int | float) else value_text(value)
        for name, value in point.values.items()
    }
    # The column "reward" holds the scores.
    return {
        "env": point.env,
        **{"reward_name" if name == "reward" else name: each for name, each in values.items()},
    }
