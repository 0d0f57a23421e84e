"""Draw the diagram and the figure of docs/uplink.md, and print the figure's numbers."""

from diagrams import BLUE, GREEN, GREY, arrow, box, diagram, publish

from eh_noma_agents import evaluate
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import make_scenario

SIZES_J = (0.25, 0.5, 1.0, 2.0, 4.0)
AGENTS = ("greedy", "fixed-fraction", "lyapunov-tuned", "adaptive", "oracle")


def draw_diagram() -> None:
    with diagram("uplink", 14.0, 7.4) as axes:
        for name, y, end in (("0", 6.7, 6.0), ("1", 5.7, 5.5), ("K − 1", 4.3, 5.0)):
            axes.text(1.4, y, "harvest", ha="right", va="center")
            arrow(axes, (1.5, y), (2.2, y))
            box(axes, 2.2, y, 1.6, 0.7, "battery", GREEN)
            box(axes, 3.8, y, 2.2, 0.7, f"device {name}", BLUE)
            arrow(axes, (6.0, y), (10.0, end))
        axes.text(3.8, 5.0, "⋮", ha="center", va="center")
        axes.text(8.2, 6.75, "received SNR = power × gain", ha="center")
        box(axes, 10.0, 5.5, 3.7, 1.8, "base station\n\nNOMA: SIC\nOMA: a band for each", GREY)
        axes.plot([11.85, 11.85, 3.0], [4.6, 3.4, 3.4], color="#4f8a26", lw=1)
        arrow(axes, (3.0, 3.4), (3.0, 3.95), "#4f8a26")
        axes.text(8.2, 3.52, 'energy, with harvest.kind="radio"', ha="center", color="#3c6b1c")
        for name, y in (("always", 2.3), ("before", 1.4), ("after", 0.5)):
            axes.text(4.2, y, f'harvest_time="{name}"', ha="right", va="center")
        box(axes, 4.5, 2.48, 9.2, 0.36, "harvest", GREEN)
        box(axes, 4.5, 2.12, 9.2, 0.36, "send", BLUE)
        for y, harvest_left, send_left in ((1.4, 4.5, 7.5), (0.5, 10.7, 4.5)):
            box(axes, harvest_left, y, 3.0, 0.6, "harvest: τ", GREEN)
            box(axes, send_left, y, 6.2, 0.6, "send: 1 − τ of the slot", BLUE)


def draw_rates() -> None:
    scenarios, curves = [make_scenario("EHUplink-v0", battery_max_j=size_j) for size_j in SIZES_J], []
    for style, agent in enumerate(AGENTS):
        points = [estimate(evaluate(agent, each, seeds=4).sum_rate) for each in scenarios]
        curves.append(Curve(agent + " (non-causal)" * (agent == "oracle"), SIZES_J, points, style))
    labels = "Battery of each device (J)", "Sum rate (bit/s/Hz)"
    publish(Chart("uplink-rate-against-battery", "", *labels, [Panel(curves)], log_x=True))


if __name__ == "__main__":
    draw_diagram()
    draw_rates()
