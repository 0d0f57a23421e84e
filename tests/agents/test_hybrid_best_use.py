"""The best grouping and split, against enumeration with a general solver, and against NOMA and OMA."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import group_model
from eh_noma_agents import make_agent
from eh_noma_gym import EHEnv, EHVectorEnv, make_scenario
from eh_noma_gym.slot.access import hybrid

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
# Best sum rates from SLSQP over all groupings.
SOLVED = json.loads((Path(__file__).parents[1] / "data" / "group_slots.json").read_text())


def slot_of(gains, power_w, **parameters):
    gains = np.asarray(gains, float)
    form = {"num_users": len(gains), "subchannels": gains.shape[1] if gains.ndim == 2 else None}
    fixed = {"channel": gains[None], "max_power_w": power_w, "gain_max_db": 40, "battery_init_j": 9.0}
    return make_scenario(**{"access": "hybrid"} | form | fixed | parameters)


def played(scenario, price=None, **options):
    """The info of greedy's slot, or of the answer to a price in bit/s/Hz for each watt."""
    env = EHEnv(scenario)
    if price is None:
        agent = make_agent("greedy", scenario, **options)
    else:
        agent = make_agent("lyapunov", scenario, V=1.0, C=9.0 + price * np.log(2), **options)
    info = env.step(agent.predict(env.reset(seed=0)[0])[0])[-1]
    if scenario.forms_groups:
        group_model.check_slot(scenario, info)
    return info


def random_slot(seed, users, subchannels=None):
    """Gains with ties, and floors that may be unequal or absent."""
    rng = np.random.default_rng(seed)
    gains = np.clip(rng.exponential(40, (users, subchannels) if subchannels else users), 8, 70)
    floors = np.resize(rng.choice([0.3, 0.6, 1.0, 0] if seed % 2 else [0.6], users), users) * 3 / users
    return gains, floors, float(rng.choice([0, 0.004, 0.02, 0.1])), float(rng.uniform(1.0, 2.5))


@pytest.mark.parametrize("slot", SOLVED)
def test_greedy_meets_the_stored_solutions(slot):
    floors = {name: slot[name] for name in ("min_rate", "sic_residual") if name in slot}
    info = played(slot_of(slot["gains"], slot["power_w"], **floors))
    assert info["sum_rate"] == pytest.approx(slot["sum_rate"], abs=1e-5)


@pytest.mark.parametrize(("users", "subchannels", "most"), [(3, None, 3), (4, None, 2), (3, 2, 2), (4, 2, 3)])
@pytest.mark.parametrize("seed", range(4))
def test_a_power_or_a_price_gets_what_enumeration_finds(seed, users, subchannels, most):
    gains, floors, residual, power_w = random_slot(10 * users + seed, users, subchannels)
    price = None if seed < 2 else 0.8
    info = played(slot_of(gains, power_w, max_group_size=most, min_rate=floors, sic_residual=residual), price)
    expected = group_model.best_of_all(gains, most, floors, residual, power_w, price)
    assert info["sum_rate"] - (price or 0) * info["power_w"] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(
    ("users", "subchannels", "most"), [(6, None, 2), (5, None, 5), (6, 3, 2), (8, None, 2)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_given_groupings(seed, users, subchannels, most):
    """control="groups" solves one grouping; the search leaves most of them unsolved."""
    gains, floors, residual, power_w = random_slot(seed, users, subchannels)
    floors = {"min_rate": floors, "floors_raise_power": False, "outage_penalty": 20}
    scenario = slot_of(gains, power_w, max_group_size=most, sic_residual=residual, **floors)
    actions = np.array([[20, *groups] for groups in groupings_of(users, most, subchannels)])
    copies = EHVectorEnv(len(actions), scenario.replace(control="groups"))
    copies.reset(seed=0)
    assert played(scenario)["sum_rate"] == pytest.approx(copies.step(actions)[1].max(), abs=1e-5)


def groupings_of(users, most, subchannels):
    """Quicker than the model's for many flat users."""
    if subchannels or users == 1:
        return list(group_model.groupings(users, most, subchannels))
    return [
        [*groups, label]
        for groups in groupings_of(users - 1, most, None)
        for label in range(max(groups) + 2)
        if list(groups).count(label) < most
    ]


@pytest.mark.parametrize(
    ("gains", "groups", "floors", "residual"),
    [
        ([10, 12, 17], [0, 1, 0], [0, 0, 0], 0.2),
        ([3.2, 11, 130, 198], [0, 0, 1, 0], [0.2, 0, 0.05, 0], 0.014),
        ([3.4, 4.4, 11.2, 30.2], [0, 1, 0, 0], [0.2, 0, 0.5, 0.5], 0.168),
    ],
    ids=["no floors", "two maxima", "a sliver for a user without a floor"],
)
@pytest.mark.parametrize("power_w", [0.7, 1.5, 2.9])
def test_given_groups_get_their_best_bands(gains, groups, floors, residual, power_w):
    rules = {"control": "groups", "max_group_size": 3, "min_rate": floors, "sic_residual": residual}
    env = EHEnv(slot_of(gains, power_w, **rules))
    env.reset(seed=0)
    expected = group_model.best_in_groups(np.array(gains), np.array(groups), floors, residual, power_w)
    assert env.step(np.array([20, *groups]))[1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("subchannels", [None, 2])
@pytest.mark.parametrize("seed", range(2))
def test_where_groups_decide_an_outage_takes_the_best_users(seed, subchannels):
    gains, _, residual, _ = random_slot(seed, 3, subchannels)
    floors, power_w = np.array([1.0, 1.4, 1.8]), 0.3
    rules = {"min_rate": floors, "floors_raise_power": False, "sic_residual": residual}
    info = played(slot_of(gains, power_w, **rules))
    for count in (3, 2, 1):
        sets = map(list, itertools.combinations(range(3), count))
        best = max(group_model.best_of_all(gains[each], 2, floors[each], residual, power_w) for each in sets)
        if best > -np.inf:
            break
    assert (~info["outage"]).sum() == count < 3 and info["sum_rate"] == pytest.approx(best, abs=2e-5)


@pytest.mark.parametrize("price", [None, 0.5, 3.0])
@pytest.mark.parametrize("seed", range(6))
def test_one_group_reproduces_noma_and_groups_of_one_reproduce_oma(seed, price):
    gains, floors, residual, power_w = random_slot(seed, 5)
    power_w *= 0.1 if seed > 3 else 1  # with outages
    rules = {"min_rate": floors * (seed != 2), "ordered_shares": False}
    for plain, same in (
        ({"access": "oma"}, slot_of(gains, power_w, max_group_size=1, **rules)),
        ({"access": "noma"}, slot_of(gains, power_w, max_group_size=5, **rules)),
        (
            {"access": "noma", "sic_residual": residual},
            slot_of(gains[:, None], power_w, max_group_size=5, sic_residual=residual, **rules),
        ),
    ):
        expected, info = played(slot_of(gains, power_w, **plain, **rules), price), played(same, price)
        assert info["outage"].sum() == expected["outage"].sum()
        for key in ("sum_rate", "power_w"):
            assert info[key] == pytest.approx(expected[key], abs=1e-4)


@pytest.mark.parametrize("price", [None, 0.6])
@pytest.mark.parametrize("residual", [0.002, 0.03, 0.3])
def test_noma_with_a_residual_meets_a_general_solver_and_the_best_of_its_ordered_splits(residual, price):
    gains, floors, _, power_w = random_slot(1, 4)
    gains, together = np.sort(gains), np.zeros(4, int)
    info = played(slot_of(gains, power_w, access="noma", sic_residual=residual, min_rate=floors / 2), price)
    expected = group_model.best_in_groups(gains, together, floors / 2, residual, power_w, price, 10)
    assert info["sum_rate"] - (price or 0) * info["power_w"] == pytest.approx(expected, abs=2e-5)

    info = played(slot_of(gains, power_w, access="noma", sic_residual=residual), price)
    rng, corners = np.random.default_rng(0), np.tril(np.ones((4, 4))) / np.arange(1, 5)[:, None]
    shares = rng.dirichlet(np.full(4, 0.1), 1500) @ corners
    splits_w = shares * power_w * (np.minimum(rng.uniform(0.2, 1.3, (1500, 1)), 1) if price else 1)
    rates = [group_model.rates(gains, together, 1.0, split_w, residual).sum() for split_w in splits_w]
    sampled = (rates - (price or 0) * splits_w.sum(axis=1)).max()
    assert -1e-6 < info["sum_rate"] - (price or 0) * info["power_w"] - sampled < 0.01


@pytest.mark.parametrize(
    ("grouping", "users", "expected"),
    [
        ("near-far", 6, [0, 1, 2, 2, 1, 0]),
        ("near-far", 5, [0, 1, 2, 1, 0]),
        ("adjacent", 6, [0, 0, 1, 1, 2, 2]),
    ],
)
def test_a_rule_forms_its_groups_and_splits_them_best(grouping, users, expected):
    gains = np.geomspace(5, 200, users)
    info = played(slot_of(gains[::-1], 1.5, min_rate=0.4, sic_residual=0.02), grouping=grouping)
    assert info["groups"][::-1].tolist() == expected
    best = group_model.best_in_groups(gains, np.array(expected), 0.4, 0.02, 1.5)
    assert info["sum_rate"] == pytest.approx(best, abs=2e-5)


@pytest.mark.parametrize("subchannels", [None, 4])
@pytest.mark.parametrize("residual", [0, 0.01])
def test_the_local_search_comes_near_the_exact_one(subchannels, residual, monkeypatch):
    form = {"num_users": 8, "subchannels": subchannels, "control": "power", "sic_residual": residual}
    scenario, rewards = make_scenario("EHHybridQoS-v0", min_rate=0.4, **form), []
    for exact_users in (8, 0):
        monkeypatch.setattr(hybrid, "EXACT_USERS", exact_users)
        copies = EHVectorEnv(60, scenario)
        copies.reset(seed=0)
        rewards.append(copies.step(np.linspace(-0.5, 1, 60)[:, None])[1])
    exact, local = rewards
    assert (local <= exact + 1e-6).all() and local.mean() > 0.995 * exact.mean()
