"""The learning curve: scores on seeds that training does not see, against the experts' lines."""

import textwrap
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from eh_noma_agents.core.cores import using_cores
from eh_noma_agents.evaluation.reward_words import built_in_reward, reward_unit
from eh_noma_agents.evaluation.rollout import evaluate
from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.learned.agent import PolicyAgent
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_agents.training.training_data import EVALUATION_SEEDS
from eh_noma_gym import Scenario, ScenarioWarning, UserError
from eh_noma_gym.support.files import atomic_path, write_text

_SEEDS = 8
_SLOTS = 4000
_LINE_STYLES = {"optimal": "--", "oracle": "-.", "lyapunov": ":"}


class LearningCurve:
    """`points` holds the steps, the reward, the sum rate and the outage rate of each evaluation."""

    def __init__(
        self, scenario: Scenario, points: list[dict[str, float]], caveats: Sequence[str] = ()
    ) -> None:
        self._scenario, self.points, self._caveats = scenario, points, " ".join(caveats)

    def add(self, policy: Policy) -> dict[str, float]:
        scores = self._scores(PolicyAgent(self._scenario, policy))
        self.points.append({"steps": policy.header.steps, **scores})
        return scores

    @cached_property
    def lines(self) -> dict[str, float]:
        """The experts' rewards on the same paths. The oracle is left out where `optimal` says as much."""
        lines = {}
        for name in _LINE_STYLES:
            if name == "oracle" and "optimal" in lines and self._scenario.independent:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ScenarioWarning)
                try:
                    lines[name] = self._scores(name)["reward"]
                except UserError:
                    continue
        return lines

    def write_data(self, path: Path) -> None:
        lines = {f"{name}_reward": reward for name, reward in self.lines.items()}
        caveats = {"caveats": self._caveats} if self._caveats else {}
        write_text(path, csv_text([{**point, **lines, **caveats} for point in self.points]))

    def draw(self, path: Path, label: str, title: str) -> None:
        from matplotlib.figure import Figure
        from matplotlib.ticker import EngFormatter

        steps, rewards = ([point[key] for point in self.points] for key in ("steps", "reward"))
        figure = Figure(figsize=(9.0, 3.6), layout="constrained")
        whole, close = figure.subplots(1, 2)
        for axes in (whole, close):
            axes.plot(steps, rewards, marker="o", markersize=3, label=label)
            for name, reward in self.lines.items():
                legend = "oracle (non-causal)" if name == "oracle" else name
                axes.plot(steps, [reward] * len(steps), _LINE_STYLES[name], color="black", lw=1, label=legend)
            axes.set_xlabel("training steps (slots)")
            axes.xaxis.set_major_formatter(EngFormatter())
            axes.grid(alpha=0.3)
        late = [*rewards[len(rewards) // 2 :], *self.lines.values()]
        margin = 0.1 * (max(late) - min(late)) or 0.1
        close.set(ylim=(min(late) - margin, max(late) + margin), title="close-up")
        control = self._scenario.control
        whole.set_title(title if control == "full" else f"{title}, control={control}")
        name = built_in_reward(self._scenario) if self._scenario.reward is None else "reward"
        whole.set_ylabel(textwrap.fill(f"{name} ({reward_unit(self._scenario)})", 50), parse_math=False)
        whole.legend()
        if self._caveats:
            figure.supxlabel(textwrap.fill(self._caveats, 150), fontsize=8, parse_math=False)
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=150)

    def _scores(self, agent: Any) -> dict[str, float]:
        with using_cores(1):
            played = evaluate(agent, self._scenario, slots=_SLOTS, seeds=_SEEDS, first_seed=EVALUATION_SEEDS)
        return {key: float(getattr(played, key).mean()) for key in ("reward", "sum_rate", "outage_rate")}
