import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

import cooperative_model
import group_model
from eh_noma_gym import EHEnv
from paper_model import least_power, most_served, noma_rates, oma_rates
from playing import (
    DOWNLINK_IDS,
    action_for,
    action_of,
    one_slot_env,
    play,
    random_policy,
    skip_without_weather,
)

ACCESS = ["noma", "oma"]


def check_slot(scenario, battery_j, info):
    """Everything that must hold of a slot, whatever the action."""
    assert all(np.isfinite(value).all() for value in info.values())
    gains, powers, served = info["gains"], info["powers_w"], ~info["outage"]
    spent_j, slack_j = info["power_w"] * scenario.slot_s, 1e-12 * scenario.battery_max_j
    assert 0 <= info["power_w"] <= scenario.max_power_w
    assert spent_j <= battery_j - scenario.battery_min_j + slack_j
    assert scenario.battery_min_j <= info["battery_j"] <= scenario.battery_max_j
    balance_j = battery_j - spent_j - info["leaked_j"] + info["arrival_j"] - info["wasted_j"]
    assert info["battery_j"] == pytest.approx(balance_j, abs=slack_j)
    assert 0 <= info["harvested_j"] <= min(info["arrival_j"], scenario.charge_limit_j)
    assert (powers >= 0).all() and powers.sum() == pytest.approx(info["power_w"], rel=1e-9, abs=1e-300)
    shares = [powers]
    if scenario.access == "oma":
        shares.append(info["band_shares"])
        assert (info["band_shares"] >= 0).all() and info["band_shares"].sum() <= 1 + 1e-9
    if scenario.forms_groups:
        return group_model.check_slot(scenario, info)
    rates = oma_rates(gains, *shares) if scenario.access == "oma" else noma_rates(gains, powers)
    np.testing.assert_allclose(info["rates"], rates, rtol=1e-9, atol=1e-12)
    assert info["sum_rate"] == pytest.approx(rates.sum(), abs=1e-9)
    assert (rates[served] >= scenario.min_rates[served] - 1e-7).all()
    assert not powers[~served].any() and scenario.min_rates[~served].all()
    if not scenario.has_floors:
        assert all((np.diff(share[np.argsort(gains, kind="stable")]) <= 1e-12).all() for share in shares)


@st.composite
def slots(draw):
    users = draw(st.integers(1, 5))

    def per_user(*choices):
        return draw(st.lists(st.one_of(*choices), min_size=users, max_size=users))

    gains = per_user(st.sampled_from([0.0, 10.0, 100.0]), st.integers(1, 10_000).map(lambda n: n / 100))
    floors = per_user(st.sampled_from([0.0, 1.0]), st.floats(0.01, 2.5))
    parameters = {
        "access": draw(st.sampled_from(ACCESS)),
        "min_rate": draw(st.sampled_from([0.0, 0.5, floors])),
        "floors_raise_power": draw(st.booleans()),
        "slot_s": draw(st.sampled_from([1.0, 0.13, 7.0])),
        "max_power_w": 2.03,
        "battery_min_j": 1.0,
        "battery_j": draw(st.sampled_from([1.0, 10.0]) | st.floats(1.0, 4.0).map(lambda x: x + 1e-3)),
    }
    size = 1 + users * (2 if parameters["access"] == "oma" else 1)
    entries = st.sampled_from([-1.0, 1.0, 1e30]) | st.floats(-1.5, 1.5, width=32)
    return gains, parameters, np.array(draw(st.lists(entries, min_size=size, max_size=size)))


@given(slots())
@settings(max_examples=400)
def test_any_action_becomes_feasible_and_serves_as_many_as_possible(slot):
    gains, parameters, action = slot
    env, _ = one_slot_env(gains, **parameters)
    scenario, info = env.scenario, env.step(action)[-1]
    check_slot(scenario, parameters["battery_j"], info)

    available_w = min(scenario.max_power_w, (parameters["battery_j"] - 1.0) / scenario.slot_s)
    asked_w = min((np.clip(action[0], -1, 1) + 1) / 2 * scenario.max_power_w, available_w)
    budget_w = available_w if scenario.floors_raise_power else asked_w
    count, least_w = most_served(scenario.access, info["gains"], scenario.min_rates, budget_w * (1 + 1e-9))
    assert info["outage"].sum() == np.count_nonzero(scenario.min_rates) - count
    assert info["power_w"] == pytest.approx(0 if info["outage"].all() else max(asked_w, least_w), rel=1e-8)


@given(slots())
@settings(max_examples=400)
def test_a_feasible_action_is_left_as_it_is(slot):
    gains, parameters, action = slot
    env, _ = one_slot_env(gains, **parameters)
    first = env.step(action)[-1]
    env.reset(seed=0)
    second = env.step(action_of(env.scenario, first))[-1]
    for key in first:
        np.testing.assert_allclose(second[key], first[key], atol=1e-7, err_msg=key)


@pytest.mark.parametrize("env_id", DOWNLINK_IDS)
@pytest.mark.parametrize(
    "changes", [{}, {"leakage_per_slot": 0.05, "charge_efficiency": 0.8, "control": "power"}]
)
def test_every_downlink_id_keeps_the_constraints_over_an_episode(env_id, changes):
    skip_without_weather(env_id)
    env = EHEnv(env_id, **changes)
    observation, _ = env.reset(seed=1)
    battery_j, policy = env.scenario.start_battery_j, random_policy(env)
    levels_j = cooperative_model.start_levels_j(env.scenario) if env.scenario.num_relays else None
    for _ in range(300):
        observation, reward, _, _, info = env.step(policy(observation))
        if levels_j is None:
            check_slot(env.scenario, battery_j, info)
        else:
            levels_j = cooperative_model.check_slot(env.scenario, levels_j, info)
        assert observation in env.observation_space
        assert reward == pytest.approx(info["sum_rate"] - env.scenario.outage_penalty * info["outage"].sum())
        assert "QoS" not in env_id or changes or not info["outage"].any()
        battery_j = info["battery_j"]


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize("control", ["full", "power"])
@pytest.mark.parametrize(
    ("users", "floor", "snr_db"),
    [(256, 0, 15), (256, 0.02, 15), (512, 1, 15), (64, "mixed", 15), (4, 7, 90), (4, 1e-5, -40), (3, 30, 15)],
)
def test_extreme_scenarios_keep_the_constraints(access, control, users, floor, snr_db):
    floor = np.random.default_rng(0).uniform(0, 0.4, users) if floor == "mixed" else floor
    settings = {"min_rate": floor, "channel": {"snr_db": snr_db}, "gain_max_db": snr_db + 5}
    env = EHEnv(access=access, control=control, num_users=users, harvest={"rate": 4}, **settings)
    observation, _ = env.reset(seed=2)
    battery_j, policy = 5.0, random_policy(env)
    for _ in range(25):
        observation, *_, info = env.step(policy(observation))
        check_slot(env.scenario, battery_j, info)
        battery_j = info["battery_j"]


@pytest.mark.parametrize("users", [1, 2, 3, 4, 5, 9])
def test_order_constraints_use_the_euclidean_projection(users):
    env = EHEnv("EHOma-v0", num_users=users, battery_max_j=1000)
    run = play(env, random_policy(env), 50)
    for slot, action in enumerate(run["action"]):
        order = np.argsort(run["gains"][slot], kind="stable")
        weights = (np.clip(action[1:], -1, 1) + 1).reshape(2, users)
        for own, key, total in zip(
            weights, ("powers_w", "band_shares"), (run["power_w"][slot], 1), strict=True
        ):
            shares = own / own.sum() if own.any() else np.full(users, 1 / users)
            expected = isotonic_regression(shares, increasing=False).x * total
            np.testing.assert_allclose(run[key][slot][order], expected, atol=1e-12)


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize("seed", range(4))
def test_the_projection_is_continuous_where_the_floors_can_be_met(access, seed):
    rng = np.random.default_rng(seed)
    env, _ = one_slot_env(
        rng.uniform(10, 100, 4), access=access, min_rate=rng.uniform(0.2, 1, 4), max_power_w=2
    )
    start, end = rng.uniform(-1, 1, (2, *env.action_space.shape))
    start[0], end[0] = -1, 1

    def projected(part):
        env.reset(seed=0)
        info = env.step(start + part * (end - start))[-1]
        return np.append(info["powers_w"], info.get("band_shares", []))

    # Follow the steepest stretch down to a tiny one: a jump would keep its size.
    low, high = 0.0, 1.0
    for _ in range(8):
        parts = np.linspace(low, high, 21)
        moves = np.abs(np.diff([projected(part) for part in parts], axis=0)).max(axis=1)
        low, high = parts[moves.argmax()], parts[moves.argmax() + 1]
    assert moves.max() < 1e-4


def test_noma_slot_worked_by_hand():
    env, _ = one_slot_env([30.0, 2.0], battery_j=0.25, slot_s=0.5)
    _, reward, *_, info = env.step(action_for(env.scenario, 1.0, [0.8, 0.2]))
    assert info["power_w"] == 0.5 and info["battery_j"] == 0
    np.testing.assert_allclose(info["powers_w"], [0.1, 0.4])
    np.testing.assert_allclose(info["rates"], [2.0, np.log2(1 + 0.8 / 1.2)])
    assert type(reward) is float and reward == pytest.approx(np.log2(4 * 5 / 3))


def test_noma_floors_move_only_what_they_must():
    env, _ = one_slot_env([10.0, 20.0, 100.0], min_rate=1.0)
    info = env.step(action_for(env.scenario, 1.0, [0.2, 0.6, 0.2]))[-1]
    # The weakest needs (1 + 0.1)/2 W; the others keep their ratio of three to one.
    np.testing.assert_allclose(info["powers_w"], [0.55, 0.3375, 0.1125])


def test_oma_floors_keep_the_bands_when_the_power_allows():
    env, _ = one_slot_env([10.0, 100.0], access="oma", min_rate=1.0)
    info = env.step(action_for(env.scenario, 1.0, [0.0, 1.0], [0.5, 0.5]))[-1]
    np.testing.assert_allclose(info["band_shares"], [0.5, 0.5])
    np.testing.assert_allclose(info["powers_w"], [0.15, 0.85])


@pytest.mark.parametrize("env_id", ["EHNomaQoS-v0", "EHOmaQoS-v0"])
def test_exactly_enough_energy_is_enough_and_an_empty_battery_is_not(env_id):
    for battery_j, in_outage in ((1.5, 0), (1.4999, 1), (0.0, 4)):
        env, _ = one_slot_env([10.0] * 4, battery_j, scenario=env_id)
        info = env.step(-np.ones(env.action_space.shape))[-1]
        check_slot(env.scenario, battery_j, info)
        assert info["outage"].sum() == in_outage


@pytest.mark.parametrize("access", ACCESS)
def test_unequal_floors_serve_the_cheapest_of_the_largest_sets(access):
    rng = np.random.default_rng(3)
    for _ in range(12):
        gains, floors = rng.choice([2.0, 5.0, 9.0, 30.0, 80.0], 7), rng.choice([0.3, 0.7, 1.2, 2.0], 7)
        budget_w = min(least_power(access, gains, floors) * rng.uniform(0.02, 0.7), 9)
        env, _ = one_slot_env(gains, budget_w, access=access, min_rate=floors, max_power_w=9)
        info = env.step(-np.ones(env.action_space.shape))[-1]
        count, least_w = most_served(access, gains, floors, budget_w)
        assert (~info["outage"]).sum() == count and info["power_w"] == pytest.approx(least_w, rel=1e-8)


@pytest.mark.parametrize("env_id", ["EHNomaOutage-v0", "EHOmaOutage-v0"])
def test_the_outage_penalty_makes_every_served_user_pay_off(env_id):
    # The costliest case: a second user whose floor takes all the power that the strongest was using.
    hardest = [0.0, 0.0, 1.03 if "Noma" in env_id else 1.3, 100.0]

    def largest_drop(gains, **changes):
        env, _ = one_slot_env(gains, scenario=env_id, control="power", **changes)
        rewards = []
        for entry in np.linspace(-1, 1, 201):
            env.reset(seed=0)
            rewards.append(env.step([entry])[1])
        return -np.diff(rewards).min()

    others = np.minimum(np.random.default_rng(0).exponential(31.6, (5, 4)), 100)
    assert all(largest_drop(gains) <= 0 for gains in (hardest, *others))
    assert largest_drop(hardest, outage_penalty=4.0) > 0
