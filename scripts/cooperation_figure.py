"""Draw the outage against the relays' income for docs/cooperation-agents.md, and print its numbers."""

from diagrams import publish

from eh_noma_agents import evaluate
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import make_scenario

INCOMES_MW = (1.0, 3.0, 10.0, 30.0)
AGENTS = {
    "greedy": "greedy",
    "fixed-fraction": "fixed-fraction",
    "lyapunov-tuned, not forwarding": "lyapunov-tuned[forward=false]",
    "lyapunov-tuned": "lyapunov-tuned",
    "oracle (non-causal)": "oracle",
}


def main() -> None:
    # Half a packet arrives in each slot of a second.
    scenarios = [make_scenario("EHCoop-v0", **{"relay.harvest.packet_j": 2e-3 * mw}) for mw in INCOMES_MW]
    curves = []
    for style, (label, agent) in enumerate(AGENTS.items()):
        points = [estimate(100.0 * evaluate(agent, each, seeds=4).outage_rate) for each in scenarios]
        curves.append(Curve(label, INCOMES_MW, points, style))
    x_label, y_label = "Mean harvest of each relay (mW)", "User-slots in outage (%)"
    publish(Chart("outage-against-relay-income", "", x_label, y_label, [Panel(curves)], log_x=True))


if __name__ == "__main__":
    main()
