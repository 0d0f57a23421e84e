"""The general solver against linear programmes, closed forms, brute force and the special solvers."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from eh_noma_agents import OptimalAgent, OracleAgent, benchmark, evaluate
from eh_noma_agents.yardsticks.general import programme
from eh_noma_agents.yardsticks.general.slots import Slots
from eh_noma_gym import CaveatWarning, EHEnv, NotCoveredError, UserError, make_scenario, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.parts import PARTS, register_part
from eh_noma_gym.slot.parts.declaration import Axis, Output, Part, RandomInput, State
from linear_programme import best_gain

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

# One user with a battery of 4 J, packets of 1 J, and whole watts up to 3 W.
WHOLE_JOULES = {
    "num_users": 1,
    "battery_max_j": 4.0,
    "battery_init_j": 2.0,
    "charge_limit_j": 1.0,
    "max_power_w": 3.0,
    "control": "levels",
    "power_levels": 4,
    "channel": {"kind": "constant", "snr_db": 0.0},
    "harvest": {"kind": "bernoulli", "probability": 0.6, "packet_j": 1.0},
}
REWARDS = {
    "sum rate": lambda rate, power_w: rate,
    "with jumps": lambda rate, power_w: 3.0 * (rate >= 2.0) + 0.5 * (rate >= 1.0),
    "convex": lambda rate, power_w: rate**3 - power_w,
}


def sum_rate(info):
    return info["sum_rate"]


def of_info(reward):
    return lambda info: reward(info["sum_rate"], info["power_w"])


@pytest.mark.parametrize("sees_arrival", [False, True])
@pytest.mark.parametrize("name", REWARDS)
def test_it_meets_a_linear_programme_over_all_states(name, sees_arrival):
    coin = [(0, 0.4), (1, 0.6)]

    def outcomes(state, asked_w):
        (level_j, seen_j), power_w = state, min(asked_w, state[0])
        reward = REWARDS[name](math.log2(1 + power_w), power_w)
        for drawn_j, chance in coin:
            stored_j = min(level_j - power_w + (seen_j if sees_arrival else drawn_j), 4)
            yield chance, reward, (stored_j, drawn_j)

    expected = best_gain(list(itertools.product(range(5), (0, 1))), range(4), outcomes)
    scenario = make_scenario(**WHOLE_JOULES, observe_arrival=sees_arrival, reward=of_info(REWARDS[name]))
    agent = OptimalAgent(scenario)
    assert agent.long_run_reward == pytest.approx(expected, rel=1e-6)
    assert "every action is tried" in agent.note and ("sees the coming arrival" in agent.note) == sees_arrival
    played = evaluate(agent, scenario, slots=300, seeds=200).reward
    assert played.mean() == pytest.approx(expected, abs=4 * played.std() / math.sqrt(200) + 4 / 300)


@kernel
def serve_queue(part, slot, state, inputs, info):
    sent = min(state[0], math.floor(slot.served.rates[0] / math.log(2.0) + 1e-9))
    info[0] = lost = max(state[0] - sent + inputs[0] - 3.0, 0.0)
    state[0] += inputs[0] - sent - lost
    return -0.7 * state[0] - 2.0 * lost


def test_it_solves_a_part_that_it_has_never_seen():
    packets = RandomInput("packets", {"kind": "bernoulli", "probability": 0.55, "packet_j": 1.0})
    queue = Part([State("queue", 0.0, 0.0, 3.0), packets], [Output("lost")], serve_queue)
    queue = queue._replace(axes=lambda keys: [Axis("queue", [0], np.arange(4.0))])

    def outcomes(state, asked_w):
        (level_j, waiting), power_w = state, min(asked_w, state[0])
        left = waiting - min(waiting, int(math.log2(1 + power_w)))
        for (energy_j, first), (new, second) in itertools.product(
            [(0, 0.4), (1, 0.6)], [(0, 0.45), (1, 0.55)]
        ):
            reward = math.log2(1 + power_w) - 0.7 * min(left + new, 3) - 2.0 * max(left + new - 3, 0)
            yield first * second, reward, (min(level_j - power_w + energy_j, 4), min(left + new, 3))

    register_part("queue", lambda rules: queue)
    try:
        agent = OptimalAgent(make_scenario(**WHOLE_JOULES, observe_arrival=False, extra_parts=["queue"]))
        expected = best_gain(list(itertools.product(range(5), range(4))), range(4), outcomes)
        assert agent.long_run_reward == pytest.approx(expected, rel=1e-6)
    finally:
        del PARTS["queue"]


def test_the_best_energy_efficiency_on_mains_power():
    channel = {"kind": "constant", "snr_db": 10.0}
    env = EHEnv(
        num_users=1, harvest="mains", channel=channel, circuit_power_w=0.1, reward="energy_efficiency"
    )
    best = minimize_scalar(lambda p: -math.log2(1 + 10 * p) / (p + 0.1), bounds=(0, 1), method="bounded")
    assert (-best.fun, best.x) == pytest.approx((5.30738, 0.17183), abs=1e-5)
    agent = OptimalAgent(env)
    _, reward, _, _, info = env.step(agent.predict(env.reset(seed=0)[0])[0])
    assert (reward, agent.long_run_reward) == pytest.approx((5.30738, 5.30738), abs=1e-5)
    assert info["power_w"] == pytest.approx(0.17183, abs=3e-4) and "searched" in agent.note


def test_on_mains_power_the_channel_may_have_memory():
    settings = {"num_users": 1, "harvest": "mains", "channel": {"doppler_hz": 0.01}, "circuit_power_w": 0.1}
    scenario = make_scenario(**settings, reward="energy_efficiency")
    gains, powers_w = sample_path(scenario, 0, 50).gains, np.linspace(0.0, 1.0, 20_001)
    expected = (np.log2(1 + gains * powers_w) / (powers_w + 0.1)).max(axis=1).mean()
    assert evaluate("optimal", scenario, slots=50, seeds=1).reward[0] == pytest.approx(expected, rel=1e-5)


def test_a_small_sample_of_slots_has_the_means_of_the_law():
    scenario = make_scenario(harvest={"kind": "exponential", "mean_j": 0.05}, charge_limit_j=2.0, num_users=1)
    sample, chances = Slots(scenario, scenario).sample(100)
    gains = sample_path(scenario, 0, 200_000).gains
    assert chances.sum() == pytest.approx(1.0)
    assert chances @ sample.inputs[:, 0] == pytest.approx(0.05, rel=0.015)
    assert chances @ sample.gains[:, 0] == pytest.approx(gains.mean(), rel=0.015)


@pytest.mark.parametrize(
    ("settings", "within"),
    [
        ({"control": "levels", "power_levels": 4, "max_power_w": 0.45, "circuit_power_w": 0.02}, 0.003),
        ({"access": "oma", "num_users": 2, "min_rate": 0.5, "observe_arrival": True}, 0.01),
        # The best power lies just below the one that serves one more user, so rounding must not cross it.
        ({"num_users": 2, "min_rate": 0.2, "floors_raise_power": False, "channel": {"snr_db": 7.0}}, 0.01),
    ],
)
def test_it_agrees_with_the_special_solver(settings, within, monkeypatch):
    monkeypatch.setattr(programme, "_WORK", 1_000_000)  # a coarser grid and a smaller sample, to be quick
    special = make_scenario(**settings, battery_max_j=1.0)
    theirs, ours = (
        evaluate("optimal", each, slots=400, seeds=32).reward.mean()
        for each in (special, special.replace(reward=sum_rate))
    )
    assert ours == pytest.approx(theirs, rel=within)


def test_a_seeds_result_does_not_depend_on_its_batch_or_on_the_cores():
    scenario = make_scenario(**WHOLE_JOULES | {"control": "power", "power_levels": 21}, reward=sum_rate)
    together = evaluate("optimal", scenario, slots=50, seeds=3, cores=2).reward
    assert together[2] == evaluate("optimal", scenario, slots=50, seeds=1, first_seed=2, cores=1).reward[0]


def test_the_oracle_meets_brute_force_and_refuses_another_episode():
    reward = REWARDS["with jumps"]
    scenario = make_scenario(**WHOLE_JOULES | {"channel": {"snr_db": 3.0}}, reward=of_info(reward))
    for seed, found in enumerate(evaluate("oracle", scenario, slots=6, seeds=3).reward):
        (gains, arrivals_j), totals = sample_path(scenario, seed, 6), []
        for schedule in itertools.product(range(4), repeat=6):
            level_j, total = 2.0, 0.0
            for gain, arrival_j, asked_w in zip(gains[:, 0], arrivals_j, schedule, strict=True):
                power_w = min(asked_w, level_j)
                total += reward(math.log2(1 + gain * power_w), power_w)
                level_j = min(level_j - power_w + arrival_j, 4.0)
            totals.append(total)
        assert 6 * found == pytest.approx(max(totals))
    oracle, env = OracleAgent(scenario, seed=0, slots=1), EHEnv(scenario)
    assert oracle.exact
    with pytest.raises(NotCoveredError, match="sees another"):
        oracle.predict(env.reset(seed=1)[0])
    observation = env.step(oracle.predict(env.reset(seed=0)[0])[0])[0]
    with pytest.raises(UserError, match="planned 1 slots"):
        oracle.predict(observation)


def test_a_table_in_the_users_reward_has_both_yardsticks_and_nobody_passes_them(monkeypatch):
    monkeypatch.setattr(programme, "_WORK", 200_000)
    scenario = make_scenario(
        num_users=2,
        control="levels",
        power_levels=5,
        battery_max_j=1.0,
        reward=of_info(REWARDS["with jumps"]),
    )
    table = benchmark(scenario, "oracle,optimal,lyapunov-tuned,adaptive,greedy", slots=500, seeds=4)
    assert table["optimal"].gap_to_oracle.low > 0.0 and "no proved bound" in table["oracle"].note
    assert all(result.gap_to_optimal.high > 0.0 for result in table.results[2:])


def first_users_rate(info):
    return info["rates"][:, 0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"reward": first_users_rate}, "tells the users apart in rates.*rate_weights"),
        ({"reward": lambda info: -info["wasted_j"], "observe_arrival": False}, "reads wasted_j.*not model"),
        ({"reward": lambda info: info["power_w"] * info["arrival_j"]}, "reads arrival_j.*charging limit"),
        ({"reward": "energy_efficiency"}, "no maximum"),
        ({"reward": sum_rate, "num_users": 13}, "at most 13 entries"),
        ({"reward": sum_rate, "channel": {"doppler_hz": 0.01}}, "independent slots"),
        ({"reward": sum_rate, "access": "cooperative", "control": "power"}, "at most 2 batteries"),
    ],
)
def test_what_it_does_not_cover_is_refused_with_the_reason(settings, words):
    with pytest.raises(NotCoveredError, match=words):
        OptimalAgent(make_scenario(**settings))


def test_users_who_can_be_told_apart_may_have_rewards_of_their_own():
    """The second user is the weaker, so with the order constraints off only the reward can favour it."""
    constant = {"kind": "constant", "snr_db": (10.0, 0.0)}
    settings = WHOLE_JOULES | {"num_users": 2, "control": "full", "power_levels": 21, "ordered_shares": False}
    for known in ({"channel": constant}, {"channel": {}, "rate_weights": (2.0, 1.0), "harvest": "mains"}):
        own = {key: value for key, value in settings.items() if "harvest" not in known or key[-2:] != "_j"}
        rollout = evaluate(
            "optimal", make_scenario(**own | known, reward=lambda info: info["rates"][:, 1]), slots=50
        )
        assert rollout.user_rates[:, 0].max() < 0.01 * rollout.user_rates[:, 1].min()


@pytest.mark.filterwarnings("default")
def test_energy_efficiency_without_circuit_power_says_that_it_has_no_maximum():
    with pytest.warns(CaveatWarning, match="no maximum.*circuit_power_w"):
        EHEnv(reward="energy_efficiency")
