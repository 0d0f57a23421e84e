"""Draw the timeline and the figure of docs/traffic.md, and print the figure's numbers."""

from itertools import product

from diagrams import BLUE, GREEN, GREY, ORANGE, arrow, box, diagram, publish

from eh_noma_agents import evaluate
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel
from eh_noma_agents.evaluation.statistics import ratio_estimate
from eh_noma_gym import make_scenario

LOADS = (0.6, 1.2, 1.8, 2.4, 3.0, 3.6)
STEPS = (
    ("1. Observe\nqueues, waits\nand ages", GREY),
    ("2. Send\nthe oldest packets\nthat the rate carries", BLUE),
    ("3. Update ages\nwait + 1 if delivered,\notherwise age + 1", ORANGE),
    ("4. Update queues\nexpired packets are lost,\nthen new ones arrive", GREEN),
)


def draw_timeline() -> None:
    with diagram("traffic-slot", 14.0, 5.2) as axes:
        axes.text(0.2, 4.8, "One slot", weight="bold")
        for index, (text, colour) in enumerate(STEPS):
            box(axes, 0.2 + 3.48 * index, 3.9, 3.16, 1.4, text, colour)
            if index:
                arrow(axes, (3.48 * index - 0.12, 3.9), (3.48 * index + 0.2, 3.9))
        axes.text(0.2, 2.4, "One packet, with deadline_slots=3", weight="bold")
        box(axes, 0.2, 1.4, 2.7, 1.1, "arrives\nin step 4", GREEN)
        for wait in range(3):
            box(axes, 2.9 * wait + 2.9, 1.4, 2.9, 1.1, f"has waited {wait}\nif sent: delay {wait + 1}", BLUE)
        arrow(axes, (11.6, 1.4), (12.1, 1.4))
        axes.text(12.2, 1.4, "lost, if\nnot sent", va="center")
        for index, name in enumerate(("t", "t + 1", "t + 2", "t + 3")):
            axes.text(1.45 + 2.9 * index, 0.4, f"slot {name}", ha="center")


def draw_losses() -> None:
    curves = []
    for style, (agent, access) in enumerate(product(("lyapunov-tuned", "greedy"), ("noma", "oma"))):
        points = []
        for load in LOADS:
            scenario = make_scenario("EHDeadline-v0", access=access, traffic={"probability": load / 6})
            packets = evaluate(agent, scenario, seeds=4).measures
            points.append(ratio_estimate(100.0 * packets["lost"], packets["arrived"]))
        curves.append(Curve(f"{access.upper()}, {agent}", LOADS, points, style))
    labels = "Offered load of all six devices (packets per slot)", "Packets lost (%)"
    publish(Chart("loss-against-load", "", *labels, [Panel(curves)]))


if __name__ == "__main__":
    draw_timeline()
    draw_losses()
