"""Section V: the distance to the optimum against V, and its bound φ/V."""

from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, exact
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_agents.experts.guarantee import max_v, paper_c
from eh_noma_agents.reproduction.claims import Check, Claim, Findings, monotone, shown
from eh_noma_agents.reproduction.runs import SCHEMES, Run, Runs
from eh_noma_gym import Scenario, make_scenario
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats

_ALLOWED_SHARES = (1 / 16, 1 / 4, 1 / 2, 1.0)
_TOO_LARGE_SHARE = 1.25
_SHARES = (*_ALLOWED_SHARES, _TOO_LARGE_SHARE)
_ENERGY_TOLERANCE_J = 1e-5


def gap_bound_nats(scenario: Scenario, v: float) -> float:
    """φ/V with φ = (Δt P_max)²/2. It is in nats, like the objective that V weighs."""
    return (scenario.slot_s * scenario.max_power_w) ** 2 / 2.0 / v


def over_v(runs: Runs) -> Findings:
    panels, bounded, shrinks, beyond, queue = [], [], [], [], []
    for scheme, env_id in SCHEMES.items():
        scenario = make_scenario(env_id)
        vs = {share: share * max_v(scenario).item() for share in _SHARES}
        agents = {share: "lyapunov" if share == 1.0 else f"lyapunov[V={v!r}]" for share, v in vs.items()}
        played = {share: runs.play(agent, scheme) for share, agent in agents.items()}
        optimum_nats = runs.play("optimal", scheme).long_run / BITS_PER_NAT
        gaps_nats = {share: optimum_nats - run.long_run / BITS_PER_NAT for share, run in played.items()}
        bounds_nats = {share: gap_bound_nats(scenario, vs[share]) for share in _ALLOWED_SHARES}
        curves = [
            Curve("Measured gap", _SHARES, [estimate(gap) for gap in gaps_nats.values()], 0),
            Curve("Bound φ/V, up to Vmax", _ALLOWED_SHARES, exact(bounds_nats.values()), 1),
            Curve("Sum rate of the optimal policy", _SHARES, [estimate(optimum_nats)] * len(_SHARES), 2),
        ]
        panels.append(Panel(curves, f"{scheme}, Vmax = {vs[1.0]:.3g}"))
        bounded.append(within_bound(scheme, gaps_nats, bounds_nats, optimum_nats))
        allowed = {f"{share:g} V_max": gaps_nats[share] for share in _ALLOWED_SHARES}
        shrinks.append(monotone(scheme, allowed, rising=False))
        last_two = {f"{share:g} V_max": gaps_nats[share] for share in _SHARES[-2:]}
        beyond.append(monotone(scheme, last_two, rising=False))
        # At V_max the bounds are the battery's own, which the environment enforces: that would test nothing.
        queue.append(queue_bounded(scheme, played[1 / 2], vs[1 / 2]))
    caption = "The long-run gap between the optimal policy and the proposed one, against V, "
    caption += "with C by the paper's formula."
    axes = "V / Vmax (ratio)", "Sum rate (nat/s/Hz)"
    chart = Chart("gap-against-v", caption, *axes, panels, log_x=True, log_y=True)
    extended = "not in the paper, whose Corollary 2 stops at V_max"
    kept = "At V_max/2, in the long run, the virtual queue Q stays within its bounds "
    kept += "and no slot empties the battery."
    claims = [
        Claim("gap-is-bounded", "Section V", "The gap to the optimal policy is at most φ/V nats.", bounded),
        Claim("gap-shrinks", "Section V", "The gap, in nats, shrinks as V grows up to V_max.", shrinks),
        Claim("gap-shrinks-past-v-max", extended, "The gap, in nats, keeps shrinking above V_max.", beyond),
        Claim("queue-is-bounded", "Corollary 1, Lemma 4 and Theorem 2", kept, queue),
    ]
    return Findings([chart], claims)


def within_bound(
    case: str, gaps_nats: dict[float, Floats], bounds_nats: dict[float, float], optimum_nats: Floats
) -> Check:
    gaps = {share: estimate(gaps_nats[share]) for share in bounds_nats}
    closest = max(gaps, key=lambda share: gaps[share].high / bounds_nats[share])
    gap, bound_nats = gaps[closest], bounds_nats[closest]
    evidence = f"{case}: at {closest:g} V_max, gap {shown(gap)} against the bound {bound_nats:.2f}"
    if min(bounds_nats.values()) > optimum_nats.mean():
        evidence += f" (of no use: it exceeds the optimal sum rate, {optimum_nats.mean():.2f})"
    return Check(gap.high <= bound_nats, evidence)


def queue_bounded(case: str, run: Run, v: float) -> Check:
    """The environment cuts a request down to what the battery holds, so a cut one leaves nothing."""
    scenario = run.scenario
    levels_j, powers_w = run.battery_j[run.settled], run.power_w[run.settled]
    queue_j = levels_j - paper_c(scenario, v).item()
    lowest_j, highest_j = -v * scenario.max_gain / scenario.slot_s, scenario.charge_limit_j
    if not scenario.has_floors:
        lowest_j -= scenario.slot_s * scenario.max_power_w
    left_j = (levels_j[:-1] - scenario.slot_s * powers_w[1:]).min() - scenario.battery_min_j
    low_j, high_j = queue_j.min(), queue_j.max()
    inside = lowest_j - _ENERGY_TOLERANCE_J <= low_j <= high_j <= highest_j + _ENERGY_TOLERANCE_J
    ranges = f"Q from {low_j:.3f} to {high_j:.3f} J, bounds {lowest_j:.3g} and {highest_j:.3g} J"
    evidence = f"{case}: {ranges}; the battery keeps at least {left_j:.3f} J"
    return Check(bool(inside and left_j > _ENERGY_TOLERANCE_J), evidence)
