"""Single slots against a conic solver, and the projection's promises."""

import json
import math
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from cooperative_model import (
    LN2,
    all_sets,
    check_slot,
    one_slot,
    random_setting,
    random_slot,
    slot_model,
    solved,
    start_levels_j,
)
from eh_noma_agents import GreedyAgent
from eh_noma_gym import EHEnv, EHVectorEnv, make_scenario
from eh_noma_gym.slot.access.cooperative.roots import efficiency_for_share
from eh_noma_gym.slot.controls import price_range

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning", "ignore:Solution may be")


def spend_all(gains, relay_w, power_w, **changes):
    env, _ = one_slot(gains, relay_w, power_w, control="power", **changes)
    info = env.step(env.action_space.high)[-1]
    check_slot(env.scenario, start_levels_j(env.scenario), info)
    return info


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_of_the_largest_sets_is_served_with_its_best_split(seed):
    rng = np.random.default_rng(seed)
    gains, relay_w, power_w, floors = random_slot(rng, 1 + seed % 2)
    info, power = spend_all(gains, relay_w, power_w, min_rate=floors), cp.Variable(nonneg=True)
    served = ~info["outage"]
    least_w = {
        own: -solved(-power, slot_model(gains, floors, own, power, relay_w)[1])
        for own in all_sets(floors)
        if served.sum() <= sum(own) <= served.sum() + 1
    }
    assert all(each_w > power_w for own, each_w in least_w.items() if sum(own) > served.sum())
    assert least_w[tuple(served)] <= min(least_w.values()) + 1e-6
    best = solved(*slot_model(gains, floors, served, power_w, relay_w))
    assert info["sum_rate"] == pytest.approx(best / LN2, abs=2e-5)


@pytest.mark.parametrize("seed", range(10))
def test_prices_get_the_best_answer_of_any_set(seed):
    rng, pairs = np.random.default_rng(100 + seed), 1 + seed % 2
    gains, relay_w, power_w, floors = random_slot(rng, pairs)
    floors = np.full(2 * pairs, floors.max()) if pairs > 1 else floors
    env, _ = one_slot(gains, relay_w, power_w, control="price", min_rate=floors)
    action, (lowest, highest) = rng.uniform(-0.3, 0.45, 1 + pairs), price_range(env.scenario)
    prices = lowest * (highest / lowest) ** ((action + 1) / 2)
    _, reward, _, _, info = env.step(action)
    powers, best = cp.Variable(1 + pairs, nonneg=True), -math.inf
    for own in all_sets(floors):
        nats, rules = slot_model(gains, floors, own, powers[0], powers[1:])
        value = solved(nats - prices @ powers, [*rules, powers <= np.append(power_w, relay_w)])
        best = max(best, value - 7.5 * LN2 * own.count(False))
    played = reward * LN2 - prices @ np.append(info["power_w"], info["relay_powers_w"])
    assert played == pytest.approx(best, abs=2e-4)


def test_greedy_meets_the_reference_slots():
    """Their values are from SLSQP, and agree with a conic solver."""
    for row in json.loads((Path(__file__).parents[2] / "data" / "cooperative_slots.json").read_text()):
        gains = [*np.column_stack([row["near_gains"], row["far_gains"]]).flat, *row["link_gains"]]
        env, observation = one_slot(gains, row["relay_w"], row["power_w"], min_rate=row["min_rate"])
        info = env.step(GreedyAgent(env).predict(observation)[0])[-1]
        assert info["sum_rate"] == pytest.approx(row["sum_rate"], abs=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_any_action_keeps_every_battery_and_every_rate_within_its_limits(seed):
    env, rng = EHEnv("EHCoop-v0", **random_setting(seed)), np.random.default_rng(seed)
    env.reset(seed=seed)
    levels_j, scenario = start_levels_j(env.scenario), env.scenario
    for slot in range(60):
        action = rng.uniform(-1.2, 1.2, env.action_space.shape)
        if slot % 3 == 0:
            action = rng.choice([-1.0, 1.0, 0.0, 1e30], action.shape)
        elif scenario.control == "price":
            action = 0.2 + 0.2 * action
        observation, reward, _, _, info = env.step(action)
        levels_j = check_slot(scenario, levels_j, info)
        assert observation in env.observation_space
        assert reward == pytest.approx(scenario.weights[0] * info["sum_rate"] - 7.5 * info["outage"].sum())


@pytest.mark.parametrize("control", ["full", "power", "price"])
@pytest.mark.parametrize(
    ("pairs", "floor", "snr_db"),
    [(16, 0.1, 15), (64, 0.02, 15), (2, 7, 90), (2, 1e-5, -40), (2, 30, 15), (3, 0, 9)],
)
def test_extreme_scenarios_keep_the_constraints(control, pairs, floor, snr_db):
    channel = {"snr_db": [snr_db, snr_db - 10] * pairs}
    settings = {
        "channel": channel,
        "relay.channel.snr_db": snr_db,
        "gain_max_db": snr_db + 5,
        "min_rate": floor,
    }
    env = EHEnv("EHCoop-v0", control=control, num_users=2 * pairs, harvest={"rate": 2}, **settings)
    env.reset(seed=2)
    levels_j, rng = start_levels_j(env.scenario), np.random.default_rng(0)
    for _ in range(12):
        levels_j = check_slot(
            env.scenario, levels_j, env.step(rng.uniform(-1, 1, env.action_space.shape))[-1]
        )


def action_of(scenario, info):
    pairs = scenario.num_relays
    bands = info["band_shares"].reshape(pairs, 2).max(axis=1)
    shares = [
        [info["power_w"] / scenario.max_power_w],
        info["powers_w"] / (info["power_w"] or 1),
        bands,
        info["relay_powers_w"] / scenario.relay.each("max_power_w", pairs),
        np.divide(info["listen_shares"], bands, out=np.ones(pairs), where=bands > 0),
    ]
    return 2 * np.concatenate(shares) - 1


def test_a_feasible_action_is_left_as_it_is_and_any_serves_those_whom_its_powers_can():
    rng = np.random.default_rng(0)
    for trial in range(60):
        pairs = 1 + trial % 3
        gains, relay_w, power_w, floors = random_slot(rng, pairs)
        env, _ = one_slot(gains, relay_w, power_w, min_rate=floors)
        action = rng.uniform(-1, 0.99, env.action_space.shape)
        action[0] = action[1 + 3 * pairs : 1 + 4 * pairs] = 1
        first, best = env.step(action)[-1], spend_all(gains, relay_w, power_w, min_rate=floors)
        np.testing.assert_array_equal(first["outage"], best["outage"])
        assert first["sum_rate"] <= best["sum_rate"] + 2e-5
        env.reset(seed=0)
        second = env.step(action_of(env.scenario, first))[-1]
        for key in first:
            np.testing.assert_allclose(second[key], first[key], atol=1e-7, err_msg=key)


def test_the_projection_has_no_jump_where_the_bands_become_too_dear():
    env, _ = one_slot([60, 3, 30, 5, 50, 80], [0.02, 0.05], 0.4)

    def rates_at(weight):
        env.reset(seed=0)
        return env.step([1, 0, -1, 0, 0, weight, 0, 1, 1, -weight, 0.5])[-1]["rates"]

    low, high, steps = -1, 1, []
    for _ in range(3):  # each round looks closer at the steepest step, where a jump would stay
        weights = np.linspace(low, high, 51)
        changes = np.abs(np.diff([rates_at(weight) for weight in weights], axis=0)).max(axis=1)
        (low, high), steps = weights[changes.argmax() :][:2], [*steps, changes.max()]
    assert steps[0] > 0.1 and steps[-1] < 1e-3


@pytest.mark.parametrize("control", ["full", "power", "price"])
@pytest.mark.parametrize("gains", [[50, 4, 0], [4, 50, 80], [0, 0, 0], [0, 9, 9], [9, 0, 0]])
def test_a_dead_link_or_a_stronger_far_user_gives_a_noma_pair(control, gains):
    env, _ = one_slot(gains, [0.1], 0.5, control=control)
    action = {"full": [1, 1, -1, 0, 1, 0], "power": [1, 1], "price": [-1, -1]}[control]
    if gains[1] > gains[0] and control == "full":
        action[1:3] = -1, 1
    info = env.step(action)[-1]
    check_slot(env.scenario, start_levels_j(env.scenario), info)
    same = {"min_rate": 0.5, "floors_raise_power": False, "battery_init_j": 0.5, "control": "power"}
    noma = EHEnv(num_users=2, channel=np.array([gains[:2]], float), **same)
    noma.reset(seed=0)
    np.testing.assert_allclose(info["rates"], noma.step([1])[-1]["rates"], atol=1e-5)
    assert info["relay_powers_w"] == 0


def test_a_far_user_whom_the_transmitter_cannot_reach_is_served_by_the_relay_alone():
    info = spend_all([50, 0, 80], [0.1], 0.5)
    assert info["rates"][1] == pytest.approx(0.5) and info["rates"][0] > 3


def test_serving_always_pays():
    """The decoding bound caps any sum rate at one user's; at the worst gains that is all but reached."""
    scenario = make_scenario("EHCoop-v0")
    cap = scenario.max_gain
    assert math.log2(1 + cap * scenario.max_power_w) - 2 * 0.5 < scenario.outage_penalty
    alone = spend_all([cap, 0, 0], [0], 1.0)
    both = spend_all([cap, 0.41499, 0], [0], 1.0)
    assert (alone["outage"].sum(), both["outage"].sum()) == (1, 0)
    assert 7 < alone["sum_rate"] - both["sum_rate"] < scenario.outage_penalty


def test_an_answer_to_prices_is_the_best_split_of_its_own_powers():
    """From low batteries too, whose limits bind for some sets and not for others."""
    rng, copies = np.random.default_rng(0), 1000
    levels = {
        "battery_j": 10 ** rng.uniform(-2, 0.5, copies),
        "relay_batteries_j": 10 ** rng.uniform(-3, -0.4, (copies, 2)),
    }
    priced, powered = (EHVectorEnv(copies, "EHCoop-v0", control=control) for control in ("price", "power"))
    priced.reset(seed=0, options=levels), powered.reset(seed=0, options=levels)
    _, rewards, _, _, info = priced.step(rng.uniform(-0.3, 0.5, (copies, 3)))
    shares = np.column_stack([info["power_w"], info["relay_powers_w"] / 0.2])
    np.testing.assert_allclose(powered.step(2 * shares - 1)[1], rewards, atol=2e-4)


def test_the_table_of_a_links_efficiency_inverts_its_equation():
    edges = 2.0 ** -np.arange(1, 18)
    shares = [
        *np.geomspace(1e-100, 1e-5, 20),
        *np.geomspace(1e-5, 0.999, 1000),
        *edges,
        *np.nextafter(edges, 0),
    ]
    for share in shares:
        nats = brentq(lambda z, share=share: math.log(z / math.expm1(z) / share), 1e-6, 300, xtol=1e-15)
        assert efficiency_for_share(share) == pytest.approx((math.expm1(nats), nats), rel=1e-10)
    for share in (-1.0, 0.0, 1.0, 2.0, math.nan):
        assert all(0 < each < math.inf for each in efficiency_for_share(share))


@pytest.mark.parametrize("min_rate", [0.5, [0.3, 0.8, 0.0, 0.5]])
def test_bounds_serve_the_same_users_as_the_search(min_rate):
    """Only the full action's projection may settle who is served without solving a set."""
    copies, rng, outages = 4000, np.random.default_rng(5), []
    action = rng.uniform(-1, 1, (copies, 11))
    action[:, 0] = 2 * action[:, 0].clip(-0.9, 0.9) ** 4 - 0.99
    for control, entries in (("full", slice(None)), ("power", [0, 7, 8])):
        env = EHVectorEnv(copies, "EHCoop-v0", control=control, min_rate=min_rate)
        env.reset(seed=0)
        outages.append(env.step(action[:, entries])[-1]["outage"])
    np.testing.assert_array_equal(*outages)
    assert np.bincount(outages[0].sum(axis=1))[:4].min() > 100
