"""The oracle on the uplink, against cvxpy, brute force and the downlink's oracle."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from device_model import each, random_uplink
from eh_noma_agents import OracleAgent, evaluate
from eh_noma_gym import EHEnv, EHVectorEnv, NotCoveredError, UserError, make_scenario, sample_path
from playing import play

IDEAL = {"circuit_power_w": 0, "max_senders": None, "sic_residual": 0}


def scores(scenario, slots, seed=0):
    """The oracle's mean reward and its bound."""
    agent = OracleAgent(scenario, seed, slots)
    return evaluate(agent, scenario, slots=slots, seeds=1, first_seed=seed).reward[0], agent.upper_bounds[0]


def best_mean_reward(scenario, seed, slots):
    """From the model's equations, in energies. Under OMA the bands are variables too."""
    gains, arrivals = sample_path(scenario, seed, slots)
    room, ones = each(scenario, "battery_max_j") - scenario.battery_min_j, np.ones((1, scenario.num_users))
    spent, stored, bands = (cp.Variable(gains.shape, nonneg=True) for _ in range(3))
    levels, share = cp.Variable((slots + 1, scenario.num_users), nonneg=True), cp.Variable((slots, 1))
    sending, listening = (1 - share, share) if scenario.shares_slot else (np.ones((slots, 1)),) * 2
    early = stored * (scenario.harvest_time == "before")
    left = levels[:-1] + early - spent
    radiated = spent * scenario.amplifier_efficiency / scenario.slot_s
    limits = [
        share >= 0,
        levels[0] == each(scenario, "start_battery_j") - scenario.battery_min_j,
        levels[1:] <= left * (1 - scenario.leakage_per_slot) + stored - early,
        left >= 0,
        levels[:-1] + early <= room[None],
        stored <= each(scenario, "charge_limit_j")[None],
        stored <= cp.multiply(listening @ ones, arrivals * scenario.charge_efficiency),
        radiated <= sending @ each(scenario, "max_power_w")[None],
        cp.sum(bands, axis=1, keepdims=True) <= sending,
    ]
    rates = -cp.rel_entr(bands, bands + cp.multiply(gains, radiated)) / np.log(2)
    is_least = scenario.objective == "min_rate"
    total = cp.sum(cp.min(rates, axis=1) if is_least else rates @ scenario.weights)
    return cp.Problem(cp.Maximize(total / slots), limits).solve(cp.CLARABEL, canon_backend="SCIPY")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(24))
def test_for_the_sum_rate_it_agrees_with_a_general_solver(seed):
    scenario = make_scenario(**random_uplink(seed) | IDEAL, control=("full", "power")[seed // 12])
    (reward, bound), best = scores(scenario, 25, seed), best_mean_reward(scenario, seed, 25)
    assert best * (1 - 1e-4) <= reward <= best * (1 + 1e-6)
    assert best * (1 - 1e-6) <= bound <= best * (1 + 1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_for_weights_and_the_least_rate_under_oma_it_encloses_the_general_solver_closely(seed):
    setting = random_uplink(seed) | IDEAL
    weights = np.random.default_rng(seed).uniform(0.2, 2, setting["num_users"])
    scenario = make_scenario(
        **setting | ({"rate_weights": weights} if seed < 12 else {"objective": "min_rate"})
    )
    (reward, bound), best = scores(scenario, 20, seed), best_mean_reward(scenario, seed, 20)
    assert best * (1 - 5e-3) <= reward <= best * (1 + 1e-5)
    assert best * (1 - 1e-5) <= bound <= best * (1 + 5e-3)


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
@pytest.mark.parametrize("harvest_time", ["always", "before", "after"])
@pytest.mark.parametrize(
    "changes",
    [
        {"rate_weights": [2.0, 1.0]},
        {"rate_weights": [1.0, 0.4], "decoding": "fixed", "sic_residual": 0.1},
        {"objective": "min_rate"},
        {"circuit_power_w": 0.1, "leakage_per_slot": 0.5},
        {"max_senders": 1},
    ],
)
def test_brute_force_lies_under_the_bound(changes, harvest_time):
    sizes = {"battery_max_j": [0.8, 1.2], "harvest": {"kind": "exponential", "mean_j": 0.5}}
    scenario = make_scenario(direction="uplink", num_users=2, harvest_time=harvest_time, **sizes, **changes)
    entries = 2 + scenario.shares_slot
    grid = np.linspace(-1, 1, 4 if scenario.shares_slot else 8)
    schedules = np.array(list(itertools.product(grid, repeat=2 * entries))).reshape(-1, 2, entries)
    path = sample_path(scenario, 0, 2)
    env = EHVectorEnv(len(schedules), scenario.replace(channel=path.gains, harvest=path.arrivals_j))
    env.reset(seed=0)
    best = np.mean([env.step(schedules[:, slot])[1] for slot in range(2)], axis=0).max()
    reward, bound = scores(scenario, 2)
    assert 0.75 * bound < best <= bound * (1 + 1e-6) and reward <= bound * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_under_every_control_it_lies_between_greedy_and_its_bound(seed):
    control = ("full", "power", "price", "user_levels")[seed // 6]
    scenario = make_scenario(**random_uplink(seed), control=control)
    reward, bound = scores(scenario, 100)
    greedy = evaluate("greedy", scenario, slots=100, seeds=1).reward[0]
    assert greedy * (1 - 1e-4) <= reward <= bound * (1 + 1e-6)


@pytest.mark.parametrize("env_id", ["EHUplink-v0", "EHWirelessPowered-v0"])
def test_on_the_ids_its_schedule_reaches_its_bound(env_id):
    reward, bound = scores(make_scenario(env_id), 10_000)
    assert 0 <= bound - reward < 1e-4 * bound


@pytest.mark.parametrize("harvest_time", ["always", "before"])
def test_it_plans_for_256_devices(harvest_time):
    scenario = make_scenario("EHUplink-v0", num_users=256, channel={"snr_db": 5}, harvest_time=harvest_time)
    reward, bound = scores(scenario, 40)
    assert 0 <= bound - reward < 1e-4 * bound


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"leakage_per_slot": 0.3, "battery_max_j": 0.8},
        {"harvest": "mains"},
        {"access": "oma"},
        {"circuit_power_w": 0.1, "battery_max_j": 0.4},
    ],
)
def test_with_one_user_it_equals_the_downlink(changes):
    uplink, downlink = (
        make_scenario(num_users=1, direction=way, **changes) for way in ("uplink", "downlink")
    )
    path = sample_path(downlink, 0, 600)
    same = {"channel": path.gains} | ({} if downlink.on_mains else {"harvest": path.arrivals_j})
    assert scores(uplink.replace(**same), 600) == pytest.approx(scores(downlink, 600), rel=5e-5)


def test_stepping_gives_the_same_score_and_another_episode_is_refused():
    scenario = make_scenario("EHWirelessPowered-v0", access="oma", observe_arrival=False)
    agent = OracleAgent(scenario, 3, 30)
    run = play(EHEnv(scenario), lambda observation: agent.predict(observation)[0], 30, seed=3)
    assert run["reward"].mean() == pytest.approx(scores(scenario, 30, 3)[0], rel=1e-9)
    agent.reset(3)
    with pytest.raises(NotCoveredError, match="sees another"):
        play(EHEnv(scenario), lambda observation: agent.predict(observation)[0], 30, seed=4)


@pytest.mark.parametrize(
    ("changes", "name"), [({"traffic": {}}, "traffic"), ({"reward": "proportional_fair"}, "one battery")]
)
def test_what_it_cannot_bound_is_refused_by_name(changes, name):
    with pytest.raises(NotCoveredError, match=name):
        OracleAgent(make_scenario("EHUplink-v0", **changes))


@pytest.mark.parametrize(("slots", "seeds", "limit"), [(40_000, 1, "31,250"), (10_000, 200, "7,782")])
def test_a_size_that_would_not_fit_in_memory_is_refused(slots, seeds, limit):
    scenario = make_scenario(direction="uplink", num_users=256)
    with pytest.raises(UserError, match=f"limit is {limit} slots"):
        evaluate("oracle", scenario, slots=slots, seeds=seeds)
