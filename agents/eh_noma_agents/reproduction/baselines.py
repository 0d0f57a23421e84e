"""Figures 3 to 7: the paper's policy against its two baselines, without minimum rates."""

from itertools import product

from eh_noma_agents.evaluation.charts import Chart, Panel
from eh_noma_agents.reproduction.claims import Claim, Findings, agrees, exceeds, monotone
from eh_noma_agents.reproduction.runs import AGENTS, LAWS, LONG_RUN_LABEL, Run, Runs, agent_curve
from eh_noma_gym.kernels.numerics import Floats

STARTS_J = (5.0, 0.0)
TIME_AVERAGE_LABEL = "Time-averaged sum rate (bit/s/Hz)"

_CASES = [(scheme, law) for scheme in ("NOMA-WoR", "OMA-WoR") for law in LAWS]
_FIGURES = dict(zip(_CASES, (3, 4, 6, 7), strict=True))
_BASELINES = {"greedy": "OPA", "random-split": "RPA"}
_ARRIVAL_RATES = (0.5, 1.0, 1.5, 2.0, 2.5)


def over_time(runs: Runs) -> Findings:
    def play(agent: str, scheme: str, law: str, start_j: float = STARTS_J[0]) -> Run:
        return runs.play(agent, scheme, channel=law, battery_init_j=start_j)

    charts = []
    for (scheme, law), number in _FIGURES.items():
        panels = []
        for start_j in STARTS_J:
            played = {label: play(agent, scheme, law, start_j) for agent, label in AGENTS.items()}
            curves = [run.curve(label, style) for style, (label, run) in enumerate(played.items())]
            panels.append(Panel(curves, f"{scheme}, {law} gains, start at {start_j:g} J"))
        caption = f"Figure {number}: the time-averaged sum rate of {scheme} with {law} gains."
        charts.append(Chart(f"figure-{number}", caption, "Slot", TIME_AVERAGE_LABEL, panels, log_x=True))

    claims = []
    for scheme, source in (("NOMA-WoR", "Figures 3 and 4"), ("OMA-WoR", "Figures 6 and 7")):
        wins = []
        for law, (baseline, name) in product(LAWS, _BASELINES.items()):
            ours, theirs = (play(agent, scheme, law).long_run for agent in ("lyapunov", baseline))
            wins.append(exceeds(f"{law}, against {name}", ours, theirs))
        statement = f"For {scheme} the proposed policy beats both baselines in the long run, at λ = 0.5."
        claims.append(Claim(f"beats-baselines-{scheme.lower()}", source, statement, wins))
    splits = [
        exceeds(f"{scheme}, {law}", *(play(baseline, scheme, law).long_run for baseline in _BASELINES))
        for scheme, law in _FIGURES
    ]
    starts = []
    for scheme, law in _FIGURES:
        for agent in AGENTS:
            charged, empty = (play(agent, scheme, law, level).sum_rate.mean(axis=0) for level in STARTS_J)
            starts.append(agrees(f"{scheme}, {law}, {agent}", charged, empty, tolerance=0.01))
    same_limit = "Starting the battery at 5 J or at 0 J changes the final time average by less than 1%."
    allocation = "The power allocation matters: OPA beats RPA."
    claims += [
        Claim("split-matters", "Figures 3 and 4", allocation, splits),
        Claim("start-is-forgotten", "Figures 3 and 4", same_limit, starts),
    ]
    return Findings(charts, claims)


def over_arrival_rate(runs: Runs) -> Findings:
    def play(agent: str, scheme: str, rate: float) -> Floats:
        return runs.play(agent, scheme, harvest={"rate": rate}).long_run

    rates = {agent: {rate: play(agent, "NOMA-WoR", rate) for rate in _ARRIVAL_RATES} for agent in AGENTS}
    caption = "Figure 5: the long-run sum rate of NOMA-WoR against the arrival rate, with exponential gains."
    panel = Panel([agent_curve(agent, rates[agent]) for agent in AGENTS])
    chart = Chart("figure-5", caption, "Arrival rate λ (packets per slot)", LONG_RUN_LABEL, [panel])
    rises, shrinks, oma_wins = [], [], []
    for agent, own in rates.items():
        rises.append(monotone(agent, {f"λ = {rate:g}": own[rate] for rate in own}, rising=True))
    for baseline, name in _BASELINES.items():
        leads = {f"λ = {rate:g}": rates["lyapunov"][rate] - rates[baseline][rate] for rate in _ARRIVAL_RATES}
        shrinks.append(monotone(f"advantage over {name}", leads, rising=False))
    for rate in _ARRIVAL_RATES[::2]:
        ours, theirs = (play(agent, "OMA-WoR", rate) for agent in ("lyapunov", "greedy"))
        oma_wins.append(exceeds(f"λ = {rate:g}", ours, theirs))
    whole_range = "Figures 6 and 7, over the paper's whole range of λ"
    oma_statement = "For OMA-WoR the proposed policy beats OPA at λ = 0.5, 1.5 and 2.5."
    claims = [
        Claim("rises-with-arrivals", "Figure 5", "Every policy's rate rises with λ, from 0.5 to 2.5.", rises),
        Claim("lead-shrinks", "Figure 5", "The proposed policy's advantage shrinks as λ grows.", shrinks),
        Claim("oma-wins-at-any-rate", whole_range, oma_statement, oma_wins),
    ]
    return Findings([chart], claims)
