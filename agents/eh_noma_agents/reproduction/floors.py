"""Figure 8: NOMA against OMA when every user has a rate floor."""

import numpy as np

from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, running_mean
from eh_noma_agents.reproduction.baselines import STARTS_J, TIME_AVERAGE_LABEL
from eh_noma_agents.reproduction.claims import Check, Claim, Findings, agrees, exceeds
from eh_noma_agents.reproduction.runs import LAWS, Run, Runs

_SCHEMES = ("NOMA-WR", "OMA-WR")
_CASES = [(scheme, law) for scheme in _SCHEMES for law in LAWS]
# Actions are float32.
_RATE_TOLERANCE = 1e-5


def with_floors(runs: Runs) -> Findings:
    def play(scheme: str, law: str, start_j: float = STARTS_J[0]) -> Run:
        return runs.play("lyapunov", scheme, channel=law, battery_init_j=start_j)

    panels = [
        Panel(
            [
                Curve(
                    f"{scheme}, {law}", *running_mean(play(scheme, law, start_j).sum_rate), style, kind="line"
                )
                for style, (scheme, law) in enumerate(_CASES)
            ],
            f"Battery starts at {start_j:g} J",
        )
        for start_j in STARTS_J
    ]
    caption = "Figure 8: the proposed policy's time-averaged sum rate with floors of 1 bit/s/Hz."
    chart = Chart("figure-8", caption, "Slot", TIME_AVERAGE_LABEL, panels, log_x=True)

    claims = [
        Claim(
            f"floors-from-{start_j:g}-j",
            "Figure 8",
            f"From a battery of {start_j:g} J the floors are met in every slot, so that the time average "
            "is never below 4.",
            [floors_met(f"{scheme}, {law}", play(scheme, law, start_j)) for scheme, law in _CASES],
        )
        for start_j in STARTS_J
    ]
    noma_wins = [exceeds(law, *(play(scheme, law).long_run for scheme in _SCHEMES)) for law in LAWS]
    equal_gains = np.full((1, 4), 10.0**1.5)
    noma, oma = (runs.play("lyapunov", scheme, channel=equal_gains).long_run for scheme in _SCHEMES)
    beats_greedy = [
        exceeds(scheme, *(runs.play(agent, scheme).long_run for agent in ("lyapunov", "greedy")))
        for scheme in _SCHEMES
    ]
    claims += [
        Claim("noma-beats-oma", "Figure 8", "With floors NOMA beats OMA.", noma_wins),
        Claim(
            "lead-needs-unequal-gains",
            "Figure 8",
            "NOMA's lead comes from the users' different gains: with equal gains it is under 0.1%.",
            [agrees("all gains at 15 dB", noma, oma, tolerance=0.001)],
        ),
        Claim(
            "beats-greedy-with-floors",
            "beyond the paper, which has no baseline with floors",
            "With floors, too, the proposed policy beats OPA.",
            beats_greedy,
        ),
    ]
    return Findings([chart], claims)


def floors_met(case: str, run: Run) -> Check:
    slots, needed = len(run.sum_rate), run.scenario.min_rates.sum()
    lowest = (np.cumsum(run.sum_rate, axis=0) / np.arange(1, slots + 1)[:, None]).min()
    outages = run.outage_rate.mean() * slots * run.scenario.num_users
    short = np.flatnonzero((run.sum_rate < needed - _RATE_TOLERANCE).any(axis=1))
    when = f", none after slot {short[-1] + 1}" if len(short) else ""
    evidence = f"{case}: lowest time average {lowest:.3f}; {outages:.3g} user outages in a run{when}"
    return Check(bool(outages == 0.0 and len(short) == 0), evidence)
