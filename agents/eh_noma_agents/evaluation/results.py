"""A benchmark's results, and their stored form."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

from eh_noma_agents.evaluation.rollout import Rollout
from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.evaluation.statistics import Estimate, estimate
from eh_noma_gym import ENV_IDS, Scenario, __version__, make_scenario

RESULTS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's line. A comparison is None where it was not made or would mislead.

    Attributes:
        share_of_optimal, share_of_oracle: Ratios of mean rewards, each counted from the reward of silence.
        gain_over_lyapunov: The difference in reward, paired by seed.
    """

    agent: str
    rollout: Rollout
    causal: bool = True
    note: str = ""
    share_of_optimal: float | None = None
    share_of_oracle: float | None = None
    gain_over_lyapunov: Estimate | None = None

    @property
    def label(self) -> str:
        """The name to show."""
        return self.agent if self.causal else f"{self.agent} (non-causal)"

    @property
    def sum_rate(self) -> Estimate:
        return estimate(self.rollout.sum_rate)

    @property
    def reward(self) -> Estimate:
        return estimate(self.rollout.reward)


@dataclass(frozen=True, eq=False)
class Benchmark:
    """What `benchmark` returns. Index it by an agent's name; print it for the table.

    Attributes:
        oracle_bound: Where the oracle's schedule is not exact: the bound on the mean reward that
            `share_of_oracle` is a share of.
        notes: Why an agent or a yardstick is missing.
    """

    env: str
    scenario: Scenario
    slots: int
    seeds: range
    results: list[Result]
    oracle_bound: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def changes(self) -> str:
        """The parameters that differ from the id's, as `name=value` in one line."""
        if self.env not in ENV_IDS:
            return ""
        own, default = self.scenario.settings(), make_scenario(self.env).settings()
        unset = {
            f"{role}.{name}": field.default
            for role in ("channel", "harvest")
            for name, field in type(getattr(self.scenario, role)).model_fields.items()
        }
        changed = {name: value for name, value in own.items() if value != {**unset, **default}.get(name)}
        return ", ".join(f"{name}={value}" for name, value in changed.items())

    def __getitem__(self, agent: str) -> Result:
        return {result.agent: result for result in self.results}[agent]

    def __str__(self) -> str:
        from eh_noma_agents.evaluation.table import table_text

        return table_text(self)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": RESULTS_FORMAT,
            "version": __version__,
            "slots": self.slots,
            "seeds": list(self.seeds),
            "results": [self._row(result) for result in self.results],
            "oracle_bound": self.oracle_bound,
            "notes": self.notes,
            "scenario": self.scenario.to_dict(),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_csv(self) -> str:
        """One row for each agent; an interval takes two columns."""
        rows = []
        for result in self.results:
            row: dict[str, Any] = {}
            for key, value in self._row(result).items():
                if key.endswith("ci95"):
                    row[f"{key}_low"], row[f"{key}_high"] = value
                elif not isinstance(value, list):
                    row[key] = value
            rows.append({**row, "slots": self.slots, "seeds": len(self.seeds), "format": RESULTS_FORMAT})
        return csv_text(rows)

    def _row(self, result: Result) -> dict[str, Any]:
        rollout, gain = result.rollout, result.gain_over_lyapunov
        return {
            "env": self.env,
            "changes": self.changes,
            "agent": result.agent,
            "causal": result.causal,
            "sum_rate": result.sum_rate.mean,
            "ci95": _interval(result.sum_rate),
            "reward": result.reward.mean,
            "reward_ci95": _interval(result.reward),
            "outage_rate": float(rollout.outage_rate.mean()),
            "wasted_j": float(rollout.wasted_j.mean()),
            "fairness": float(rollout.fairness.mean()),
            "share_of_optimal": result.share_of_optimal,
            "share_of_oracle": result.share_of_oracle,
            "oracle_is_bound": self.oracle_bound is not None,
            "gain_over_lyapunov": None if gain is None else gain.mean,
            "gain_over_lyapunov_ci95": _interval(gain),
            "note": result.note,
            "user_rates": rollout.user_rates.mean(axis=0).tolist(),
            "seed_sum_rates": rollout.sum_rate.tolist(),
            "seed_rewards": rollout.reward.tolist(),
        }


def _interval(value: Estimate | None) -> list[float | None]:
    return [None, None] if value is None or math.isnan(value.half_width) else [value.low, value.high]
