"""Figures 3 to 7: the paper's policy against its two baselines, without floors."""

from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, running_mean
from eh_noma_agents.reproduction.claims import Claim, Findings, agrees, exceeds, monotone
from eh_noma_agents.reproduction.runs import AGENTS, LAWS, LONG_RUN_LABEL, Run, Runs, agent_curve

STARTS_J = (5.0, 0.0)
TIME_AVERAGE_LABEL = "Time-averaged sum rate (bit/s/Hz)"

_FIGURES = dict(
    zip([(scheme, law) for scheme in ("NOMA-WoR", "OMA-WoR") for law in LAWS], (3, 4, 6, 7), strict=True)
)
_BASELINES = {"greedy": "OPA", "random-split": "RPA"}
_ARRIVAL_RATES = (0.5, 1.0, 1.5, 2.0, 2.5)


def over_time(runs: Runs) -> Findings:
    def play(agent: str, scheme: str, law: str, start_j: float = STARTS_J[0]) -> Run:
        return runs.play(agent, scheme, channel=law, battery_init_j=start_j)

    charts = []
    for (scheme, law), number in _FIGURES.items():
        panels = [
            Panel(
                [
                    Curve(
                        label, *running_mean(play(agent, scheme, law, start_j).sum_rate), style, kind="line"
                    )
                    for style, (agent, label) in enumerate(AGENTS.items())
                ],
                f"{scheme}, {law} gains, from {start_j:g} J",
            )
            for start_j in STARTS_J
        ]
        caption = f"Figure {number}: the time-averaged sum rate of {scheme} with {law} gains."
        charts.append(Chart(f"figure-{number}", caption, "Slot", TIME_AVERAGE_LABEL, panels, log_x=True))

    claims = [
        Claim(
            f"beats-baselines-{scheme.lower()}",
            source,
            f"For {scheme} the proposed policy beats both baselines in the long run, at λ = 0.5.",
            [
                exceeds(
                    f"{law}, against {name}",
                    play("lyapunov", scheme, law).long_run,
                    play(baseline, scheme, law).long_run,
                )
                for law in LAWS
                for baseline, name in _BASELINES.items()
            ],
        )
        for scheme, source in (("NOMA-WoR", "Figures 3 and 4"), ("OMA-WoR", "Figures 6 and 7"))
    ]
    splits = [
        exceeds(f"{scheme}, {law}", *(play(baseline, scheme, law).long_run for baseline in _BASELINES))
        for scheme, law in _FIGURES
    ]
    starts = []
    for scheme, law in _FIGURES:
        for agent in AGENTS:
            charged, empty = (play(agent, scheme, law, level).sum_rate.mean(axis=0) for level in STARTS_J)
            starts.append(agrees(f"{scheme}, {law}, {agent}", charged, empty, tolerance=0.01))
    same_limit = "From 5 J and from 0 J the time average ends at the same value, to within 1%."
    claims += [
        Claim("split-matters", "Figures 3 and 4", "The split matters: OPA beats RPA.", splits),
        Claim("start-is-forgotten", "Figures 3 and 4", same_limit, starts),
    ]
    return Findings(charts, claims)


def over_arrival_rate(runs: Runs) -> Findings:
    rates = {
        agent: {
            rate: runs.play(agent, "NOMA-WoR", harvest={"rate": rate}).long_run for rate in _ARRIVAL_RATES
        }
        for agent in AGENTS
    }
    chart = Chart(
        "figure-5",
        "Figure 5: the long-run sum rate of NOMA-WoR against the arrival rate, with exponential gains.",
        "Arrival rate λ (packets per slot)",
        LONG_RUN_LABEL,
        [Panel([agent_curve(agent, rates[agent]) for agent in AGENTS])],
    )
    rises = [
        monotone(agent, {f"λ = {rate:g}": value for rate, value in rates[agent].items()}, rising=True)
        for agent in AGENTS
    ]
    shrinks = [
        monotone(
            f"lead over {name}",
            {f"λ = {rate:g}": rates["lyapunov"][rate] - rates[baseline][rate] for rate in _ARRIVAL_RATES},
            rising=False,
        )
        for baseline, name in _BASELINES.items()
    ]
    oma_wins = [
        exceeds(
            f"λ = {rate:g}",
            *(
                runs.play(agent, "OMA-WoR", harvest={"rate": rate}).long_run
                for agent in ("lyapunov", "greedy")
            ),
        )
        for rate in _ARRIVAL_RATES[::2]
    ]
    claims = [
        Claim("rises-with-arrivals", "Figure 5", "Every policy's rate rises with λ, from 0.5 to 2.5.", rises),
        Claim("lead-shrinks", "Figure 5", "The proposed policy's lead shrinks as λ grows.", shrinks),
        Claim(
            "oma-wins-at-any-rate",
            "Figures 6 and 7, over the paper's whole range of λ",
            "For OMA-WoR the proposed policy beats OPA at λ = 0.5, 1.5 and 2.5.",
            oma_wins,
        ),
    ]
    return Findings([chart], claims)
