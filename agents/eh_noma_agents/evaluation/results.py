"""A benchmark's results, and their stored form."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.evaluation.statistics import Estimate, or_none
from eh_noma_agents.evaluation.table import Cells, table_cells, table_html, table_text, with_upper_bound
from eh_noma_gym import ENV_IDS, Scenario, __version__, make_scenario
from eh_noma_gym.processes.traffic import Traffic

RESULTS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Benchmark:
    """What `benchmark` returns. Print it to see the table, or index it by an agent's label for its `Result`.

    Attributes:
        env: The environment id.
        scenario: All parameters of the environment.
        slots: The number of time slots for each seed.
        seeds: The seeds on which every agent ran.
        results: One `Result` for each listed agent.
        oracle_bound: An upper bound on the mean reward, if the oracle is not exact. `share_of_oracle` and
            `gap_to_oracle` then compare with this bound.
        notes: The scenario's caveats, and the reason why an agent or a comparison is missing.
        restart_slots: The time limit, if it restarts the episodes.
        upper_bound: On a NOMA uplink with traffic: a long-run reward that no causal policy exceeds.

    Examples:
        >>> from eh_noma_agents import benchmark
        >>> results = benchmark("EHNoma-v0", ["greedy"], slots=1000, seeds=2, yardsticks=False)
        >>> results["greedy"].agent, results.to_dict()["seeds"]
        ('greedy', [0, 1])
    """

    env: str
    scenario: Scenario
    slots: int
    seeds: range
    results: list[Result]
    oracle_bound: float | None = None
    notes: list[str] = field(default_factory=list)
    restart_slots: int | None = None
    upper_bound: float | None = None

    @property
    def changes(self) -> str:
        """The parameters that differ from the id's, as `name=value` in one line."""
        if self.env not in ENV_IDS:
            return "" if self.scenario.reward is None else f"reward={self.scenario.reward}"
        own, default = self.scenario.settings(), make_scenario(self.env).settings()
        for role, model in self.scenario.processes.items():
            is_other_kind = model.kind != default.get(f"{role}.kind")
            for key, each in type(model).model_fields.items():
                name = f"{role}.{key}"
                # Another kind of model may have a field of the same name, and leave it unset.
                if name not in default or (is_other_kind and each.default is None):
                    default[name] = each.default
        if self.scenario.traffic is None and "traffic.kind" in default:
            own["traffic"], default["traffic"] = None, True
        elif self.scenario.traffic is not None:
            plain = {f"traffic.{key}": each.default for key, each in Traffic.model_fields.items()}
            default = plain | {"traffic.kind": None} | default
        changed = {name: value for name, value in own.items() if value != default.get(name)}
        return ", ".join(f"{name}={value}" for name, value in changed.items())

    def __getitem__(self, agent: str) -> Result:
        return {result.agent: result for result in self.results}[agent]

    def __str__(self) -> str:
        return table_text(self.cells())

    def _repr_html_(self) -> str:
        return table_html(self.cells())

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def cells(self) -> Cells:
        """The table as plain text, with all its notes."""
        seeds, changes = self.seeds, f" with {self.changes}" if self.changes else ""
        title = f"{self.env}{changes}: {len(seeds)} × {self.slots:,} slots, seeds {seeds[0]} to {seeds[-1]}"
        cells = table_cells(title, self.results, self.scenario, self.oracle_bound)
        if self.upper_bound is not None:
            cells = with_upper_bound(cells, self.results, self.upper_bound)
        return cells._replace(notes=cells.notes + self.notes)

    def to_dict(self) -> dict[str, Any]:
        """All scores, each seed's values, the notes and the scenario, as plain values."""
        return {
            "format": RESULTS_FORMAT,
            "version": __version__,
            "slots": self.slots,
            "seeds": list(self.seeds),
            "results": [self._row(result) for result in self.results],
            "oracle_bound": self.oracle_bound,
            **({"upper_bound": self.upper_bound} if self.scenario.traffic else {}),
            "notes": self.notes,
            "scenario": self.scenario.to_dict(),
        }

    def to_json(self) -> str:
        """The result of `to_dict` as JSON text."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_csv(self) -> str:
        """CSV text with one row for each agent. A confidence interval takes two columns."""
        rows = []
        for result in self.results:
            row: dict[str, Any] = {}
            for key, value in self._row(result).items():
                if key.endswith("ci95"):
                    row[f"{key}_low"], row[f"{key}_high"] = value
                elif not isinstance(value, list):
                    row[key] = value
            row |= {"slots": self.slots, "seeds": len(self.seeds), "format": RESULTS_FORMAT}
            rows.append(row | {"notes": " ".join(self.notes)})
        return csv_text(rows)

    def _row(self, result: Result) -> dict[str, Any]:
        rollout, of_users = result.rollout, result.user_measures
        of_bound = {"upper_bound": self.upper_bound}
        of_bound |= _with_intervals(gap_to_upper_bound=result.gap_to_upper_bound)
        return {
            "env": self.env,
            "changes": self.changes,
            "agent": result.agent,
            "causal": result.causal,
            "sum_rate": result.sum_rate.mean,
            "ci95": _interval(result.sum_rate),
            **_with_intervals(reward=result.reward, **result.measures, **result.physical_rates),
            **{key: float(values.mean()) for key, values in rollout.group_metrics.items()},
            "outage_rate": None if self.scenario.traffic else float(rollout.outage_rate.mean()),
            "wasted_j": float(rollout.wasted_j.mean()),
            **{key: float(values.mean()) for key, values in rollout.part_metrics.items()},
            "fairness": or_none(result.fairness.mean),
            "share_of_optimal": result.share_of_optimal,
            "share_of_oracle": result.share_of_oracle,
            "share_offset": or_none(self.scenario.reward_of_silence),
            "oracle_is_bound": self.oracle_bound is not None,
            **_with_intervals(
                gain_over_lyapunov=result.gain_over_lyapunov,
                gap_to_optimal=result.gap_to_optimal,
                gap_to_oracle=result.gap_to_oracle,
            ),
            **(of_bound if self.scenario.traffic else {}),
            "note": result.note,
            "user_rates": rollout.user_rates.mean(axis=0).tolist(),
            **{f"user_{key}": [or_none(own.mean) for own in each] for key, each in of_users.items()},
            "seed_sum_rates": rollout.sum_rate.tolist(),
            "seed_rewards": rollout.reward.tolist(),
        }


def _with_intervals(**values: Estimate | None) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in values.items():
        row |= {key: None if value is None else or_none(value.mean), f"{key}_ci95": _interval(value)}
    return row


def _interval(value: Estimate | None) -> list[float | None]:
    return [None, None] if value is None or math.isnan(value.half_width) else [value.low, value.high]
