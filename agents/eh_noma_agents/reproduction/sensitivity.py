"""The paper gives no noise power: how its headline depends on the mean SNR that one assumes."""

import math

from eh_noma_agents.evaluation.charts import Chart, Curve, Panel
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_agents.reproduction.claims import Check, Claim, Findings, exceeds
from eh_noma_agents.reproduction.runs import LONG_RUN_LABEL, Runs, agent_curve
from eh_noma_gym.kernels.numerics import Floats

_DEFAULT_SNR_DB = 15.0
_SNRS_DB = (0.0, 5.0, 10.0, _DEFAULT_SNR_DB, 20.0)
_ARRIVAL_RATES = (0.5, 1.5, 2.5)
_RIVALS = ("lyapunov", "greedy")
_STATEMENT = "For NOMA-WoR the proposed policy beats OPA at λ = 0.5, 1.5 and 2.5"


def over_snr(runs: Runs) -> Findings:
    def rates(agent: str, snr_db: float, rate: float, **more: float) -> Floats:
        run = runs.play(agent, "NOMA-WoR", channel={"snr_db": snr_db}, harvest={"rate": rate}, **more)
        return run.long_run

    def wins(snr_db: float, **more: float) -> list[Check]:
        rivals = {rate: [rates(agent, snr_db, rate, **more) for agent in _RIVALS] for rate in _ARRIVAL_RATES}
        return [exceeds(f"{snr_db:g} dB, λ = {rate:g}", *both) for rate, both in rivals.items()]

    panels, leads = [], []
    for style, rate in enumerate(_ARRIVAL_RATES):
        ours, theirs = ({snr_db: rates(agent, snr_db, rate) for snr_db in _SNRS_DB} for agent in _RIVALS)
        panels.append(Panel([agent_curve("lyapunov", ours), agent_curve("greedy", theirs)], f"λ = {rate:g}"))
        percents = [estimate(100.0 * (ours[snr_db] / theirs[snr_db] - 1.0)) for snr_db in _SNRS_DB]
        leads.append(Curve(f"λ = {rate:g}", _SNRS_DB, percents, style + 3))
    caption = "NOMA-WoR against the mean SNR, with gains of at most 20 dB."
    lead_caption = "The proposed policy's advantage over OPA for NOMA-WoR. Below zero it is worse."
    charts = [
        Chart("rate-against-snr", caption, "Mean SNR (dB)", LONG_RUN_LABEL, panels),
        Chart("lead-against-snr", lead_caption, "Mean SNR (dB)", "Advantage over greedy (%)", [Panel(leads)]),
    ]
    reading = "Figure 5, under another interpretation of the paper's parameters"
    elsewhere = [check for snr_db in _SNRS_DB if snr_db != _DEFAULT_SNR_DB for check in wins(snr_db)]
    as_ratio = f"{_STATEMENT}, if the mean gain is 1 and the paper's limit of 20 dB means a ratio of 20."
    claims = [
        Claim("wins-at-15-db", "Figure 5", f"{_STATEMENT}, at our mean SNR of 15 dB.", wins(_DEFAULT_SNR_DB)),
        Claim("wins-at-any-snr", reading, f"{_STATEMENT}, at other mean SNRs.", elsewhere),
        Claim("wins-with-cap-of-20", reading, as_ratio, wins(0.0, gain_max_db=10.0 * math.log10(20.0))),
    ]
    return Findings(charts, claims)
