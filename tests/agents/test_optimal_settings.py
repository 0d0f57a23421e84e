"""`optimal` beyond the paper's setting: beliefs, an unseen arrival, levels, circuit power and drops."""

import copy
import itertools

import numpy as np
import pytest

from eh_noma_agents import OptimalAgent, benchmark, evaluate, seen_state_bound
from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.yardsticks import belief
from eh_noma_agents.yardsticks.coverage import caveats_of_optimal
from eh_noma_agents.yardsticks.grid import concave_envelope, grid_shares
from eh_noma_gym import (
    ENV_IDS,
    EHEnv,
    NotCoveredError,
    ScenarioWarning,
    episode_scenario,
    make_scenario,
    sample_path,
)
from playing import play

STEP_J, STEPS, PACKET_STEPS, GAIN = 0.01, 60, 20, 10.0
# Packets so large that an arrival is either nothing or the charging limit.
SMALL = {
    "num_users": 1,
    "channel": {"kind": "constant", "snr_db": 10},
    "battery_max_j": STEPS * STEP_J,
    "charge_limit_j": PACKET_STEPS * STEP_J,
    "max_power_w": 0.4,
}
RING = {"bandwidth_hz": 1e6, "channel": {"distance_m": {"min": 500, "max": 3000}, "shadowing_db": 6}}


def markov(rates, transition, **changes):
    harvest = {"kind": "markov", "rates": rates, "transition": transition, "packet_j": 1e4}
    return make_scenario(**SMALL, harvest=harvest, **changes)


def brute_force(scenario, chances):
    """Relative value iteration on a lattice. `chances` has the axes (knowledge, packet or not, next)."""
    spent = charge = np.arange(STEPS + 1)
    power_w = (spent * STEP_J - scenario.circuit_power_w).clip(0) * scenario.amplifier_efficiency
    allowed = (spent <= charge[:, None]) & (power_w <= scenario.max_power_w + 1e-9)
    if scenario.control == "levels":
        level = power_w / scenario.max_power_w * (scenario.power_levels - 1)
        allowed &= np.isclose(level, level.round()) | (spent == charge[:, None])
    reward = np.where(allowed, np.log2(1 + GAIN * power_w), -np.inf)
    following = np.clip(charge[:, None] - spent + np.array([0, PACKET_STEPS])[:, None, None], 0, STEPS)
    values = np.zeros((len(chances), STEPS + 1))
    for _ in range(150):
        if scenario.observe_arrival:
            updated = np.tensordot(chances, (reward + values[:, following]).max(axis=-1), ((1, 2), (1, 0)))
        else:
            updated = (reward + np.tensordot(chances, values[:, following], ((1, 2), (1, 0)))).max(axis=-1)
        gains, values = updated - values, updated - updated[0, 0]
    assert np.ptp(gains) < 1e-4
    return gains.mean()


def packet_chances(harvest):
    none = np.exp(-np.array(harvest.rates))
    return np.array([none, 1 - none])


def chances_of_histories(harvest, length=6):
    """All that is known is which of the last slots brought a packet; the rest is long forgotten."""
    chances = np.zeros((2**length, 2, 2**length))
    for index, history in enumerate(itertools.product((0, 1), repeat=length)):
        law = harvest.stationary_law()
        for packet in history:
            law = (law * packet_chances(harvest)[packet]) @ np.array(harvest.transition)
        for packet in (0, 1):
            chance = law @ packet_chances(harvest)[packet] / law.sum()
            chances[index, packet, (2 * index + packet) % 2**length] = chance
    return chances


def reward_at_mean_arrival(agent, packet_chance):
    """What it earns, less what is owed to the luck of the arrivals."""
    runs = evaluate(agent, agent.scenario, slots=4000, seeds=48)
    paths = (sample_path(agent.scenario, seed, 4000) for seed in range(48))
    shares = [(path.arrivals_j > 0).mean() for path in paths]
    return np.polyval(np.polyfit(shares, runs.reward, 1), packet_chance)


@pytest.mark.parametrize("seen", [True, False])
def test_the_belief_programme_agrees_with_brute_force_over_histories(seen):
    scenario = markov((0.1, 1.5), ((0.95, 0.05), (0.1, 0.9)), observe_arrival=seen)
    agent, harvest = OptimalAgent(scenario), scenario.harvest
    expected = brute_force(scenario, chances_of_histories(harvest))
    assert agent.long_run_reward == pytest.approx(expected, rel=1.5e-3)
    played = reward_at_mean_arrival(agent, harvest.stationary_law() @ packet_chances(harvest)[1])
    assert played == pytest.approx(expected, rel=4e-3)
    assert seen_state_bound(scenario) > agent.long_run_reward * (1 + 1.5e-3)


@pytest.mark.parametrize("seen", [True, False])
def test_three_states_get_a_bound_and_no_score(seen):
    transition = ((0.9, 0.1, 0), (0.1, 0.7, 0.2), (0.15, 0, 0.85))
    scenario = markov((0, 0.5, 2), transition, observe_arrival=seen)
    bound = seen_state_bound(scenario)
    chances = np.einsum("ij,pj->ipj", transition, packet_chances(scenario.harvest))
    assert bound == pytest.approx(brute_force(scenario, chances), rel=1.5e-3)
    if seen:
        table = benchmark(scenario, "greedy", slots=100, seeds=2)
        assert table["greedy"].share_of_optimal is None
        assert any("A bound, not the optimum" in note and f"{bound:.4f}" in note for note in table.notes)


def test_a_chain_that_gets_stuck_is_refused():
    with pytest.raises(NotCoveredError, match="reach each other"):
        OptimalAgent(markov((0.1, 1), ((1, 0), (0, 1))))


def test_the_filter_knows_the_law_of_what_is_chargeable():
    packets = {"packet_j": 0.3, "floor_j": 0.1}
    scenario = make_scenario(harvest={"kind": "markov", "rates": (0.3, 2), **packets}, charge_efficiency=0.6)
    amounts_j, chances = belief.outcomes(scenario)
    for rate, own in zip((0.3, 2), chances, strict=True):
        path = sample_path(scenario.replace(harvest={"kind": "poisson", "rate": rate, **packets}), 0, 200_000)
        drawn_j = chargeable_j(scenario, path.arrivals_j)
        for limit_j in (0.06001, 0.17, 0.28, 0.39, 0.49999):
            assert own[amounts_j < limit_j].sum() == pytest.approx((drawn_j < limit_j).mean(), abs=4e-3)


def test_a_new_episode_starts_from_the_stationary_belief():
    scenario = markov((0.1, 1.5), ((0.95, 0.05), (0.1, 0.9)), observe_arrival=False)
    agent, dry = OptimalAgent(scenario), np.array([0.8, 0.0, 0.5])
    first, *_, last = (agent.predict(dry)[0][0] for _ in range(10))
    assert last < first == agent.predict(dry, episode_start=True)[0][0]


@pytest.mark.parametrize(
    "changes",
    [
        {"observe_arrival": False},
        {"circuit_power_w": 0.1, "amplifier_efficiency": 0.5},
        {"control": "levels", "power_levels": 3},
        {"control": "levels", "power_levels": 6, "circuit_power_w": 0.04, "observe_arrival": False},
    ],
    ids=str,
)
def test_it_agrees_with_brute_force_on_other_radios_and_controls(changes):
    scenario = make_scenario(**SMALL, harvest={"kind": "bernoulli", "probability": 0.4}, **changes)
    agent, expected = OptimalAgent(scenario), brute_force(scenario, np.array([[[0.6], [0.4]]]))
    assert agent.long_run_reward == pytest.approx(expected, rel=2e-3)
    assert reward_at_mean_arrival(agent, 0.4) == pytest.approx(expected, rel=3e-3)


def test_the_envelope_is_the_least_concave_function_above():
    values, shares = np.random.default_rng(0).normal(0.3, 1, 30).cumsum(), grid_shares(30)
    pairs = itertools.combinations(range(30), 2)
    chords = [
        np.interp(shares, shares[[i, j]], values[[i, j]], left=-np.inf, right=-np.inf) for i, j in pairs
    ]
    assert concave_envelope(values) == pytest.approx(np.maximum.accumulate(np.max(chords, axis=0)))


def test_each_row_plays_the_optimum_of_its_own_drop():
    scenario = make_scenario(**RING)
    agent = OptimalAgent(scenario)
    rewards = evaluate(agent, scenario, slots=1500, seeds=2, first_seed=5).reward
    drops = {seed: episode_scenario(scenario, seed) for seed in (5, 6)}
    alone = [
        evaluate("optimal", drop, slots=1500, seeds=1, first_seed=s).reward[0] for s, drop in drops.items()
    ]
    assert rewards == pytest.approx(alone, rel=1e-9) and "mean SNRs" in agent.note
    each = [OptimalAgent(drop).long_run_reward for drop in drops.values()]
    with pytest.warns(ScenarioWarning, match="2 drops only, from seed 5"):
        assert agent.long_run_reward == np.mean(each)
    with pytest.warns(ScenarioWarning, match=r"one drop only, from seed 6.*benchmark"):
        assert OptimalAgent(scenario, seed=6).long_run_reward == each[1]


def test_it_refuses_a_drop_that_it_did_not_solve():
    env = EHEnv(**RING)
    agent = OptimalAgent(env, seed=5)
    play(env, lambda observation: agent.predict(observation)[0], 1100, seed=5)
    for episode_start in (False, True):
        with pytest.raises(NotCoveredError, match=r"seed=5.*another episode"):
            copy.deepcopy(agent).predict(env.reset(seed=6)[0], episode_start=episode_start)
    agent.predict(env.reset(seed=5)[0], episode_start=True)
    agent.reset(6)
    agent.predict(env.reset(seed=6)[0])


def test_its_note_says_what_a_reader_could_mistake():
    def note(*base, **changes):
        return "; ".join(caveats_of_optimal(make_scenario(*base, **changes)))

    for env_id in ENV_IDS:
        if "Solar" not in env_id and "Coop" not in env_id:
            scenario = make_scenario(env_id)  # the uplink's ids hide the arrival, or the gain tells it
            assert bool(note(env_id)) == (scenario.battery_max_j < 10 and not scenario.is_uplink), env_id
    for changes in ({"harvest": "bernoulli"}, {"battery_max_j": 1}, {"num_users": 1}):
        assert "sees the coming arrival" in note(**changes) and not note(**changes, observe_arrival=False)
    assert "not exact" in note(control="price", circuit_power_w=0.1) and not note(control="price")
