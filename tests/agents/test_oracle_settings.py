"""The oracle beyond the paper's setting: other objectives, circuit power and levels."""

import itertools

import numpy as np
import pytest

from eh_noma_agents import OracleAgent, benchmark, evaluate
from eh_noma_agents.yardsticks import offline, path_programme
from eh_noma_gym import EHVectorEnv, make_scenario, sample_path
from paper_model import LN2, solve_convex

RADIO = {"circuit_power_w": 0.1, "amplifier_efficiency": 0.5}


def schedule_and_bound(scenario, seed, slots):
    agent = OracleAgent(scenario, slots=slots)
    return evaluate(agent, scenario, slots=slots, seeds=1, first_seed=seed).reward[0], agent.upper_bounds[0]


def convex_optimum(scenario, gains, arrivals_j):
    """With free shares, the power that a slot's rates need is convex in them."""
    import cvxpy as cp

    order = np.argsort(gains, axis=1)
    gains, weights = np.take_along_axis(gains, order, axis=1), scenario.weights[order]
    nats, level_j = cp.Variable(gains.shape, nonneg=True), cp.Variable(len(gains) + 1)
    if scenario.access == "noma":
        steps = -np.diff(1 / gains, append=0)
        power_w, constraints = cp.sum(cp.multiply(steps, cp.exp(cp.cumsum(nats, axis=1)) - 1), axis=1), []
    else:
        powers_w, bands = (cp.Variable(gains.shape, nonneg=True) for _ in range(2))
        power_w, rates = cp.sum(powers_w, axis=1), -cp.rel_entr(bands, bands + cp.multiply(gains, powers_w))
        constraints = [cp.sum(bands, axis=1) <= 1, nats <= rates]
    left_j = level_j[:-1] - power_w / scenario.amplifier_efficiency
    constraints += [power_w <= scenario.max_power_w, left_j >= 0, level_j <= scenario.battery_max_j]
    constraints += [level_j[1:] <= left_j + np.minimum(arrivals_j, scenario.charge_limit_j)]
    reward = cp.min(nats, axis=1) if scenario.objective == "min_rate" else cp.multiply(weights, nats)
    total = solve_convex(cp.sum(reward), [*constraints, level_j[0] == scenario.start_battery_j])
    return total / LN2 / len(gains)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("objective", [{}, {"rate_weights": [3, 1.5, 1]}, {"objective": "min_rate"}], ids=str)
def test_it_agrees_with_a_convex_solver_on_other_objectives(access, objective):
    scenario = make_scenario(
        access=access,
        num_users=3,
        channel={"snr_db": [6, 10, 14]},
        battery_max_j=0.8,
        ordered_shares=False,
        amplifier_efficiency=0.6,
        **objective,
    )
    reward, bound = schedule_and_bound(scenario, 0, 40)
    expected = convex_optimum(scenario, *sample_path(scenario, 0, 40))
    assert reward == pytest.approx(expected, rel=2e-5)
    assert bound == pytest.approx(expected, rel=2e-5)


def brute_force(scenario, seed, actions, slots):
    """The best mean reward of all sequences of these actions that keep floors which raise the power."""
    schedules = np.array(list(itertools.product(actions, repeat=slots)))
    gains, arrivals_j = sample_path(scenario, seed, slots)
    env = EHVectorEnv(len(schedules), scenario.replace(channel=gains, harvest=arrivals_j))
    env.reset(seed=0)
    steps = [env.step(schedules[:, slot]) for slot in range(slots)]
    outages = np.sum([step[-1]["outage"] for step in steps], axis=(0, 2)) * scenario.floors_raise_power
    return np.mean([step[1] for step in steps], axis=0)[outages == 0].max()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"leakage_per_slot": 0.05, "battery_min_j": 0.2, "slot_s": 0.7, **RADIO},
        {"min_rate": 0.5, "floors_raise_power": False, "outage_penalty": 2, "circuit_power_w": 0.05},
        {"min_rate": 0.1, "circuit_power_w": 0.02, "channel": {"min_db": 10}},
    ],
    ids=["plain", "lossy", "outages", "floors"],
)
@pytest.mark.parametrize("control", ["levels", "power"])
def test_it_agrees_with_brute_force_on_short_paths(control, changes):
    levels = {"power_levels": 4} if control == "levels" else {"circuit_power_w": 0.15}
    changes = {"max_power_w": 0.45, "battery_max_j": 0.7, "harvest": {"rate": 1}, **levels, **changes}
    scenario = make_scenario(control=control, **changes)
    actions, slots = (range(4), 6) if control == "levels" else (np.linspace(-1, 1, 25)[:, None], 3)
    for seed in range(3):
        best, (reward, bound) = (
            brute_force(scenario, seed, actions, slots),
            schedule_and_bound(scenario, seed, slots),
        )
        reach = best + 4 * scenario.outage_penalty
        assert max(best, reward) <= bound + 1e-7
        assert reward > best - 3e-3 * reach and bound < reward + 0.01 * reach


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_where_the_top_level_is_the_best_and_leaves_some_charge(seed):
    random = np.random.default_rng(seed)
    levels, top_w = int(random.integers(2, 4)), random.uniform(0.05, 0.3)
    scenario = make_scenario(
        access=["noma", "oma"][seed % 2],
        control="levels",
        power_levels=levels,
        max_power_w=top_w,
        battery_max_j=top_w * random.uniform(3, 9),
        circuit_power_w=random.choice([0, 0.3 * top_w]),
        leakage_per_slot=random.choice([0, 0.05]),
        harvest={"rate": 1, "packet_j": 0.4 * top_w},
    )
    best, (reward, bound) = (
        brute_force(scenario, seed, range(levels), 7),
        schedule_and_bound(scenario, seed, 7),
    )
    assert 0.99 * best < reward <= best + 1e-7 and best <= bound + 1e-7


def test_with_outages_and_a_leak_the_schedule_still_beats_the_causal_optimum():
    scenario = make_scenario("EHNomaOutage-v0", leakage_per_slot=0.05, channel={"snr_db": 5})
    table = benchmark(scenario, ["oracle", "optimal"], slots=1500, seeds=2, yardsticks=False)
    assert table["optimal"].share_of_oracle < table["oracle"].share_of_oracle <= 1


def test_an_agent_above_the_bound_gets_no_share_of_it(monkeypatch):
    plan = offline.plan
    monkeypatch.setattr(offline, "plan", lambda *given: plan(*given)._replace(upper_bound=0.5))
    greedy = benchmark(make_scenario(**RADIO), ["greedy", "oracle"], slots=200, yardsticks=False)["greedy"]
    assert greedy.share_of_oracle is None and "above the oracle's bound" in greedy.note


@pytest.mark.parametrize(
    "changes",
    [
        RADIO,
        {**RADIO, "circuit_power_w": 0.5},
        {**RADIO, "battery_max_j": 0.4},
        {**RADIO, "battery_max_j": 2, "leakage_per_slot": 0.01, "harvest": "markov"},
        {**RADIO, "channel": {"kind": "constant"}},
        {**RADIO, "control": "levels"},
        {"control": "levels", "battery_max_j": 2},
    ],
    ids=str,
)
def test_where_energy_comes_in_lumps_the_bound_stays_close(changes):
    reward, bound = schedule_and_bound(make_scenario(**changes), 0, 2000)
    assert reward <= bound < 1.005 * reward


def test_a_path_that_is_cut_into_stretches_gets_the_same_plan(monkeypatch):
    scenario = make_scenario(battery_max_j=1, **RADIO)
    whole = schedule_and_bound(scenario, 0, 250)
    monkeypatch.setattr(path_programme, "_STRETCH_SLOTS", 100)
    assert schedule_and_bound(scenario, 0, 250) == pytest.approx(whole, rel=1e-12)


@pytest.mark.parametrize("changes", [{"circuit_power_w": 0.05}, {"control": "levels"}], ids=str)
def test_its_labelled_bound_is_not_for_agents_that_break_floors(changes):
    scenario = make_scenario("EHNomaQoS-v0", harvest={"floor_j": 0.95}, **changes)
    table = benchmark(scenario, ["greedy", "oracle"], slots=300, seeds=2, yardsticks=False)
    assert table["greedy"].share_of_oracle is None and "misses minimum rates" in table["greedy"].note
    assert not table["oracle"].rollout.outage_rate.any() and 0.995 < table["oracle"].share_of_oracle <= 1
    assert "of oracle bound" in str(table)


def test_with_coarse_levels_the_schedule_keeps_the_floors_and_still_spends_its_income():
    scenario = make_scenario(
        "EHOma-v0",
        control="levels",
        power_levels=3,
        min_rate=0.2,
        battery_max_j=3,
        charge_limit_j=0.2,
        channel={"snr_db": 22, "min_db": 5},
        harvest={"kind": "uniform", "mean_j": 0.05},
    )
    table = benchmark(scenario, ["oracle"], slots=300, seeds=2, yardsticks=False)
    assert not table["oracle"].rollout.outage_rate.any() and table["oracle"].share_of_oracle > 0.98


SHARED_BAND = {"access": "oma", "num_users": 2, "ordered_shares": False, "rate_weights": [1, 4]}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", ["constant", "rayleigh"])
@pytest.mark.parametrize("battery_j", [1, 10])
def test_it_fills_the_straight_part_where_two_users_share_the_band(kind, battery_j):
    channel = {"kind": kind, "snr_db": [20, 5]}
    energy = {"harvest": {"rate": 2.5}, "charge_limit_j": 2, "battery_max_j": battery_j}
    scenario = make_scenario(**SHARED_BAND, channel=channel, gain_max_db=30, **energy)
    reward, bound = schedule_and_bound(scenario, 0, 60)
    expected = convex_optimum(scenario, *sample_path(scenario, 0, 60))
    assert (reward, bound) == pytest.approx((expected, expected), rel=2e-5)
    reward, bound = schedule_and_bound(
        scenario.replace(leakage_per_slot=0.02, amplifier_efficiency=0.8), 1, 500
    )
    assert reward == pytest.approx(bound, rel=2e-5)


def test_an_exact_plan_that_the_control_cannot_play_is_shown_with_its_bound():
    channel = {"kind": "constant", "snr_db": [20, 5]}
    scenario = make_scenario(**SHARED_BAND, channel=channel, harvest={"rate": 3}, charge_limit_j=2)
    tables = [
        benchmark(scenario.replace(control=control), "oracle", slots=300, seeds=1, yardsticks=False)
        for control in ("power", "price")
    ]
    assert tables[0].oracle_bound is None
    assert tables[1].oracle_bound == pytest.approx(tables[0]["oracle"].reward.mean, rel=1e-4)


@pytest.mark.parametrize("access", ["noma", "oma"])
def test_through_prices_it_keeps_the_floors_that_it_funds_exactly(access):
    channel, harvest = {"snr_db": 8, "min_db": 5}, {"floor_j": 0.08}
    scenario = make_scenario(
        access=access,
        control="price",
        num_users=2,
        min_rate=0.2,
        outage_penalty=15,
        leakage_per_slot=0.05,
        channel=channel,
        harvest=harvest,
        battery_max_j=3,
    )
    table = benchmark(scenario, "oracle", slots=2000, seeds=2, yardsticks=False)
    assert not table["oracle"].rollout.outage_rate.any() and table.oracle_bound is None


def test_a_plan_to_spend_a_full_battery_plays_the_level_above():
    energy = {"battery_min_j": 0.1, "battery_max_j": 0.5, "charge_limit_j": 1, "harvest": [1.0]}
    scenario = make_scenario(control="levels", power_levels=2, **energy)
    reward, bound = schedule_and_bound(scenario, 0, 1000)
    assert reward == pytest.approx(bound, rel=1e-5)
