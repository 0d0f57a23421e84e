"""Theorem 1: that the policy never spends more than it would on the strongest user alone."""

import numpy as np

from eh_noma_agents.evaluation.rollout import evaluate
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_agents.experts.guarantee import max_v, paper_c
from eh_noma_agents.reproduction.claims import Check, Claim, Findings
from eh_noma_agents.reproduction.runs import SCHEMES, Run, Runs
from eh_noma_gym import Scenario, make_scenario, sample_path
from eh_noma_gym.kernels.numerics import Floats

# Far above the error that float32 observations cause.
_TOLERANCE_W = 1e-4
_EXAMPLE_GAINS = (1.0, 100.0)
_EXAMPLE_PRICE = 2.0


def theorem_1(runs: Runs) -> Findings:
    claims = []
    for scheme, source in (("NOMA-WoR", "Theorem 1"), ("OMA-WoR", "Theorem 1, as used for P17")):
        statement = f"For {scheme} the policy's power never exceeds that for the strongest user alone (P7)."
        checks = [_in_the_example(scheme), _along(runs.play("lyapunov", scheme))]
        claims.append(Claim(f"theorem-1-{scheme.lower()}", source, statement, checks))
    return Findings([], claims)


def one_user_power_w(scenario: Scenario, battery_j: Floats, strongest_gains: Floats) -> Floats:
    """Lemma 3, at V_max."""
    v = max_v(scenario).item()
    prices = (paper_c(scenario, v).item() - battery_j) * scenario.slot_s / v
    levels_w = np.divide(1.0, prices, out=np.full_like(prices, np.inf), where=prices > 0.0)
    return np.clip(levels_w - 1.0 / strongest_gains, 0.0, scenario.max_power_w)


def _in_the_example(scheme: str) -> Check:
    scenario = make_scenario(SCHEMES[scheme], num_users=2, channel=np.array([_EXAMPLE_GAINS]))
    v = max_v(scenario).item()
    battery_j = paper_c(scenario, v).item() - _EXAMPLE_PRICE * v / scenario.slot_s
    power_w = evaluate("lyapunov", scenario.replace(battery_init_j=battery_j), slots=1, seeds=1).power_w[0]
    limit_w = one_user_power_w(scenario, np.array([battery_j]), np.array(_EXAMPLE_GAINS[-1:]))[0]
    gains = " and ".join(f"{gain:g}" for gain in _EXAMPLE_GAINS)
    evidence = f"gains {gains}, price {_EXAMPLE_PRICE:g} nats/W: {power_w:.3f} W against P7's {limit_w:.3f} W"
    return Check(bool(power_w <= limit_w + _TOLERANCE_W), evidence)


def _along(run: Run) -> Check:
    slots, seeds = run.power_w.shape
    paths = (sample_path(run.scenario, seed, slots) for seed in range(seeds))
    strongest = np.column_stack([path.gains.max(axis=1) for path in paths])
    excess_w = run.power_w[1:] - one_user_power_w(run.scenario, run.battery_j[:-1], strongest[1:])
    above = excess_w > _TOLERANCE_W
    if not above.any():
        return Check(True, f"more power than P7 in none of {above.size:,} slots")
    percent = estimate(100.0 * above.mean(axis=0))
    share = f"{percent.mean:.1f} ± {percent.half_width:.1f}"
    return Check(False, f"more power than P7 in {share}% of the slots, by up to {excess_w.max():.3f} W")
