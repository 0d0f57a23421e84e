"""Draw the two figures of docs/hybrid-agents.md, and print the numbers that the page gives."""

import warnings
from pathlib import Path

import numpy as np

from eh_noma_agents import PowerAgent, evaluate
from eh_noma_agents.core.power_agent import Slots
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel
from eh_noma_agents.evaluation.drawing import draw
from eh_noma_agents.evaluation.statistics import Estimate, estimate
from eh_noma_gym import Scenario, ScenarioWarning, make_scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.access.hybrid.rules import GROUPINGS

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
FLAT, CARRIERS = "EHHybridQoS-v0", "EHMulticarrier-v0"
RESIDUALS = (0.0, 0.003, 0.006, 0.01, 0.015, 0.02)
SLOTS, SEEDS = 5000, 8


class SteadyPower(PowerAgent):
    def __init__(self, env: str, power_w: float) -> None:
        super().__init__(env)
        self._power_w = power_w

    def powers_w(self, slots: Slots) -> Floats:
        return np.full(len(slots.battery_j), self._power_w)


def reward(agent: str | PowerAgent, env: str | Scenario, label: str) -> Estimate:
    rollout = evaluate(agent, env, slots=SLOTS, seeds=SEEDS)
    result = estimate(rollout.reward)
    print(
        f"{label}: {result.mean:.3f} ± {result.half_width:.3f}, outage {rollout.outage_rate.mean():.2%}",
        flush=True,
    )
    return result


def against_the_residual() -> Chart:
    curves = [
        Curve(
            name,
            RESIDUALS,
            [
                reward("optimal", make_scenario(env_id, sic_residual=residual), f"{name} at {residual}")
                for residual in RESIDUALS
            ],
            style,
        )
        for style, (name, env_id) in enumerate({"hybrid": FLAT, "NOMA": "EHNomaQoS-v0"}.items())
    ]
    curves.append(Curve("OMA", RESIDUALS, [reward("optimal", "EHOmaQoS-v0", "OMA")] * len(RESIDUALS), 2))
    return Chart(
        "access-against-residual",
        "",
        "Share of a signal that SIC leaves",
        "Optimal sum rate (bit/s/Hz)",
        [Panel(curves)],
    )


def against_the_optimum() -> Chart:
    panels, places = [], range(len(GROUPINGS))
    for env_id in (FLAT, CARRIERS):
        rules = [reward(f"adaptive[grouping={rule}]", env_id, f"{env_id}, {rule}") for rule in GROUPINGS]
        optimum = [reward("optimal", env_id, f"{env_id}, optimal")] * len(GROUPINGS)
        curves = [
            Curve("optimal", places, optimum, 0, "line"),
            Curve("adaptive with this rule", places, rules, 1),
        ]
        panels.append(Panel(curves, env_id))
    return Chart(
        "grouping-rules", "", "Grouping", "Reward (bit/s/Hz)", panels, share_y=False, x_names=GROUPINGS
    )


def main() -> None:
    warnings.simplefilter("ignore", ScenarioWarning)
    for chart in (against_the_residual(), against_the_optimum()):
        draw(chart).savefig(IMAGES / f"{chart.name}.png", dpi=150)
    for agent in ("fixed-fraction", "greedy"):
        reward(agent, CARRIERS, f"{CARRIERS}, {agent}")
    for power_w in (0.15, 0.175, 0.2, 0.225):
        reward(SteadyPower(CARRIERS, power_w), CARRIERS, f"{CARRIERS}, steady at {power_w} W")


if __name__ == "__main__":
    main()
