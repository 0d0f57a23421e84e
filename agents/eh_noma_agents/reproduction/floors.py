"""Figure 8: NOMA against OMA when every user has a minimum rate."""

import numpy as np

from eh_noma_agents.evaluation.charts import Chart, Panel
from eh_noma_agents.reproduction.baselines import STARTS_J, TIME_AVERAGE_LABEL
from eh_noma_agents.reproduction.claims import Check, Claim, Findings, agrees, exceeds
from eh_noma_agents.reproduction.runs import LAWS, Run, Runs

_SCHEMES, _RIVALS = ("NOMA-WR", "OMA-WR"), ("lyapunov", "greedy")
_CASES = [(scheme, law) for scheme in _SCHEMES for law in LAWS]
# Actions are float32.
_RATE_TOLERANCE = 1e-5


def with_floors(runs: Runs) -> Findings:
    def play(scheme: str, law: str, start_j: float = STARTS_J[0]) -> Run:
        return runs.play("lyapunov", scheme, channel=law, battery_init_j=start_j)

    panels, claims = [], []
    for start_j in STARTS_J:
        played = {f"{scheme}, {law}": play(scheme, law, start_j) for scheme, law in _CASES}
        curves = [run.curve(case, style) for style, (case, run) in enumerate(played.items())]
        panels.append(Panel(curves, f"Battery starts at {start_j:g} J"))
        always_met = f"If the battery starts at {start_j:g} J, the minimum rates are met in every slot"
        statement = f"{always_met}, so the time-averaged sum rate is never below 4."
        checks = [floors_met(case, run) for case, run in played.items()]
        claims.append(Claim(f"floors-from-{start_j:g}-j", "Figure 8", statement, checks))
    caption = "Figure 8: the proposed policy's time-averaged sum rate with minimum rates of 1 bit/s/Hz."
    chart = Chart("figure-8", caption, "Slot", TIME_AVERAGE_LABEL, panels, log_x=True)

    noma_wins = [exceeds(law, *(play(scheme, law).long_run for scheme in _SCHEMES)) for law in LAWS]
    claims.append(Claim("noma-beats-oma", "Figure 8", "With minimum rates, NOMA beats OMA.", noma_wins))

    equal_gains = np.full((1, 4), 10.0**1.5)
    noma, oma = (runs.play("lyapunov", scheme, channel=equal_gains).long_run for scheme in _SCHEMES)
    statement = "NOMA's advantage comes from the users' different gains: with equal gains it is under 0.1%."
    checks = [agrees("all gains at 15 dB", noma, oma, tolerance=0.001)]
    claims.append(Claim("lead-needs-unequal-gains", "Figure 8", statement, checks))

    source = "not in the paper, which has no baseline with minimum rates"
    statement = "With minimum rates, the proposed policy also beats OPA."
    checks = [exceeds(each, *(runs.play(agent, each).long_run for agent in _RIVALS)) for each in _SCHEMES]
    claims.append(Claim("beats-greedy-with-floors", source, statement, checks))
    return Findings([chart], claims)


def floors_met(case: str, run: Run) -> Check:
    slots, needed = len(run.sum_rate), run.scenario.min_rates.sum()
    lowest = (np.cumsum(run.sum_rate, axis=0) / np.arange(1, slots + 1)[:, None]).min()
    outages = run.outage_rate.mean() * slots * run.scenario.num_users
    short = np.flatnonzero((run.sum_rate < needed - _RATE_TOLERANCE).any(axis=1))
    when = f", none after slot {short[-1] + 1}" if len(short) else ""
    evidence = f"{case}: lowest time average {lowest:.3f}; {outages:.3g} user outages in a run{when}"
    return Check(bool(outages == 0.0 and len(short) == 0), evidence)
