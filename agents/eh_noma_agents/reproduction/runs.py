"""The simulations behind the claims. All use the same seeds, and none is run twice."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from eh_noma_agents.evaluation.charts import Curve, running_mean
from eh_noma_agents.evaluation.remarks import caveats_in_notes
from eh_noma_agents.evaluation.rollout import evaluate
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import Scenario, ScenarioWarning, make_scenario, scenario_caveats
from eh_noma_gym.kernels.numerics import Floats

SCHEMES = {"NOMA-WoR": "EHNoma-v0", "OMA-WoR": "EHOma-v0", "NOMA-WR": "EHNomaQoS-v0", "OMA-WR": "EHOmaQoS-v0"}
# Our names and the paper's. An agent's place here is its style in every figure.
AGENTS = {"lyapunov": "Lyapunov (proposed)", "greedy": "Greedy (OPA)", "random-split": "Random split (RPA)"}
LAWS = ("exponential", "uniform")
LONG_RUN_LABEL = "Long-run sum rate (bit/s/Hz)"


@dataclass(frozen=True)
class Run:
    """Arrays have shape (slots, seeds); `battery_j` is the level after the slot."""

    scenario: Scenario
    sum_rate: Floats
    power_w: Floats
    battery_j: Floats
    outage_rate: Floats

    @property
    def settled(self) -> slice:
        """All but the first tenth, in which the starting charge is spent or topped up."""
        return slice(len(self.sum_rate) // 10, None)

    @property
    def long_run(self) -> Floats:
        """Each seed's mean sum rate over the settled slots."""
        return self.sum_rate[self.settled].mean(axis=0)

    def curve(self, label: str, style: int) -> Curve:
        """The time-averaged sum rate."""
        return Curve(label, *running_mean(self.sum_rate), style, kind="line")


@dataclass
class Runs:
    slots: int
    seeds: int
    progress: Callable[[str], None] | None = None
    # For each caveat, the changed parameters of the first run that caused it.
    caveats: dict[str, str] = field(default_factory=dict)
    _played: dict[tuple[str, Scenario], Run] = field(default_factory=dict)

    def play(self, agent: str, scheme: str, **parameters: Any) -> Run:
        scenario = make_scenario(SCHEMES[scheme], **parameters)
        if scenario.start_battery_j == make_scenario(SCHEMES[scheme]).start_battery_j:
            scenario = scenario.replace(battery_init_j=None)  # one spelling, so that it is found again
        if (agent, scenario) not in self._played:
            if self.progress is not None:
                self.progress(f"run {len(self._played) + 1}: {agent.partition('[')[0]} on {scheme}")
            for caveat in scenario_caveats(scenario):
                changes = ", ".join(f"{name}={value}" for name, value in parameters.items())
                self.caveats.setdefault(caveat, f"{scheme} with {changes}")
            with caveats_in_notes(), warnings.catch_warnings():
                # Some claims test the policy outside its guarantee on purpose.
                warnings.filterwarnings("ignore", "lyapunov runs outside", ScenarioWarning)
                rollout = evaluate(agent, scenario, slots=self.slots, seeds=self.seeds, record=True)
            assert rollout.history is not None
            history = {key: rollout.history[key] for key in ("sum_rate", "power_w", "battery_j")}
            self._played[agent, scenario] = Run(scenario, **history, outage_rate=rollout.outage_rate)
        return self._played[agent, scenario]


def agent_curve(agent: str, rates: dict[float, Floats]) -> Curve:
    """One agent's long-run rates over a parameter."""
    points = [estimate(values) for values in rates.values()]
    return Curve(AGENTS[agent], list(rates), points, list(AGENTS).index(agent))
