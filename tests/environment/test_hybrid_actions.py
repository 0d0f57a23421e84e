"""Any action under hybrid access, and under NOMA with a residual, against the model written anew."""

import numpy as np
import pytest

import group_model
from eh_noma_gym import CaveatWarning, EHEnv, EHVectorEnv, UserError, make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def random_scenario(seed, **changes):
    rng = np.random.default_rng(seed)
    users, most = int(rng.choice([1, 2, 3, 4, 5, 6, 8, 11])), int(rng.choice([1, 2, 2, 3, 8]))
    floors = rng.uniform(0.1, 5.0) / users * rng.choice([0, 0.5, 1, 1, 2], users if rng.random() < 0.5 else 1)
    parameters = {
        "access": "hybrid",
        "num_users": users,
        "max_group_size": most,
        "subchannels": -(-users // most) + int(rng.integers(2)) if seed % 2 else None,
        "sic_residual": float(rng.choice([0, 0.003, 0.05, 1])),
        "min_rate": np.resize(floors, users),
        "floors_raise_power": bool(rng.integers(2)),
        "outage_penalty": float(rng.choice([0, 8])),
        "circuit_power_w": float(rng.choice([0, 0, 0.02])),
        "battery_init_j": 2.0,
        "channel": {"snr_db": rng.uniform(0, 22, users).tolist()},
        "harvest": {"rate": 2.0},
    }
    return make_scenario(**parameters | changes)


def random_action(env, rng):
    """Many entries lie on the edge of the box."""
    if env.scenario.control != "full":
        return env.action_space.sample()
    return rng.uniform(-1.3, 1.3, env.action_space.shape).clip(-1, 1)


def action_of(scenario, info):
    """The full action that asks for just what was played. Those left out get seats that are free."""
    order = (
        np.arange(scenario.num_users) if scenario.subchannels else np.argsort(info["gains"], kind="stable")
    )
    groups, bins = info["groups"].copy(), scenario.subchannels or scenario.num_users
    for user in np.flatnonzero(groups < 0):
        groups[user] = np.bincount(groups[groups >= 0], minlength=bins).argmin()
    weights = [info["powers_w"] / (info["power_w"] or 1)]
    if not scenario.subchannels:
        weights.append(info["band_shares"] / np.bincount(groups)[groups])
    entries = [each[order] for each in (*weights, (groups + 0.5) / bins)]
    return 2 * np.concatenate([[info["power_w"] / scenario.max_power_w], *entries]) - 1


@pytest.mark.parametrize("seed", range(60))
def test_any_action_is_made_feasible_and_a_feasible_one_is_left_as_it_is(seed):
    scenario, rng = random_scenario(seed), np.random.default_rng(seed)
    env, twin = EHEnv(scenario), EHEnv(scenario)
    for each in (env, twin):
        each.reset(seed=seed)
    for _ in range(25):
        info = env.step(random_action(env, rng))[-1]
        group_model.check_slot(scenario, info)
        again = twin.step(action_of(scenario, info))[-1]
        if again["outage"].sum() < info["outage"].sum():  # the free seats were good enough to be served
            assert not scenario.floors_raise_power
            break
        np.testing.assert_array_equal(again["groups"], info["groups"])
        for key in ("powers_w", "band_shares", "rates"):
            np.testing.assert_allclose(again[key], info[key], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("control", ["full", "power", "levels", "price", "groups"])
@pytest.mark.parametrize("seed", range(100, 112))
def test_every_control_is_feasible_and_the_same_in_both_faces(seed, control):
    scenario, rng = random_scenario(seed, control=control), np.random.default_rng(seed)
    env, copies = EHEnv(scenario), EHVectorEnv(2, scenario)
    env.reset(seed=seed), copies.reset(seed=seed - 1), env.action_space.seed(seed)
    for _ in range(10):
        actions = np.stack([random_action(env, rng) for _ in range(2)])
        info, infos = env.step(actions[1])[-1], copies.step(actions)[-1]
        group_model.check_slot(scenario, info)
        for key, value in info.items():
            np.testing.assert_array_equal(infos[key][1], value)


@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("seed", range(200, 224, 2))
def test_one_group_is_noma_and_groups_of_one_are_oma_for_any_action(seed, access):
    is_noma, rng = access == "noma", np.random.default_rng(seed)
    users = int(rng.integers(2, 7))
    floors = rng.choice([0, 0.3, 0.6, 1], users if seed % 4 else 1) * (seed != 200)
    shared = {"num_users": users, "min_rate": np.resize(floors, users), "ordered_shares": False}
    shared |= {"floors_raise_power": seed % 3 == 0, "battery_init_j": 2.0, "channel": {"snr_db": 12}}
    shared |= {"sic_residual": float(rng.choice([0, 0.02]))} if is_noma else {}
    plain = EHEnv(access=access, **shared)
    # A flat group of all never has to give way to other groups unless cancellation is imperfect.
    on_one_subchannel = is_noma and (shared["sic_residual"] > 0 or not shared["floors_raise_power"])
    form = {"max_group_size": users if is_noma else 1, "subchannels": 1 if on_one_subchannel else None}
    hybrid = EHEnv(access="hybrid", **form, **shared)
    plain.reset(seed=seed), hybrid.reset(seed=seed)
    for _ in range(40):
        action = rng.uniform(-1, 1, plain.action_space.shape)
        expected, picks = plain.step(action)[-1], np.zeros(users) if is_noma else rng.uniform(-1, 1, users)
        if on_one_subchannel:  # where the users keep their own order
            action[1:] = action[1:][np.argsort(np.argsort(expected["gains"], kind="stable"))]
        info = hybrid.step(np.concatenate([action, picks, picks])[: hybrid.action_space.shape[0]])[-1]
        for key in {"outage", "powers_w", "rates", "band_shares"} & expected.keys():
            np.testing.assert_allclose(info[key], expected[key], rtol=1e-4, atol=2e-5)


def groups_after(picks, **parameters):
    env = EHEnv(access="hybrid", num_users=len(picks), **parameters)
    env.reset(seed=0)
    return env.step(np.concatenate([np.ones(1 + len(picks)), picks]))[-1]["groups"].tolist()


def test_those_nearest_to_a_free_seat_leave_an_overfull_group():
    assert groups_after([-1, -0.34, -0.33, 0.33, 0.34, 1], subchannels=3) == [0, 0, 1, 1, 2, 2]
    assert groups_after([0.9, 0.5, 0.7, 0.8, 0.4, 0.6], subchannels=3) == [2, 0, 1, 2, 0, 1]
    assert groups_after([0.0, -0.3, 0.1], subchannels=3) == [1, 0, 1]
    assert groups_after([0.0, 0.3, -0.1], subchannels=3) == [1, 2, 1]
    assert groups_after([1, 1, 1, 1], subchannels=3) == [1, 1, 2, 2]


@pytest.mark.parametrize("raises_power", [True, False])
def test_groups_that_miss_a_floor_give_way_only_where_floors_raise_the_power(raises_power):
    gains = [[[1e-3, 50], [50, 1e-3]]]
    floors = {"min_rate": 0.5, "floors_raise_power": raises_power}
    assert groups_after([-1, 1], subchannels=2, channel=gains, **floors) == (
        [1, 0] if raises_power else [-1, -1]
    )


@pytest.mark.parametrize("control", ["full", "power", "price"])
@pytest.mark.parametrize(
    "form", [{"access": "noma"}, {"access": "hybrid", "max_group_size": 4, "subchannels": 1}]
)
def test_floors_that_no_power_reaches_become_outages(form, control):
    """Two SINRs of 3 need ε × 3 × 3 < 1."""
    env = EHEnv(**form, control=control, sic_residual=0.12, min_rate=2, max_power_w=1e9, battery_max_j=1e12)
    env.reset(seed=0)
    info = env.step(env.action_space.low)[-1]
    assert info["outage"].sum() == 3 and info["sum_rate"] >= 2 - 1e-9 and np.isfinite(info["power_w"])


@pytest.mark.parametrize("control", ["full", "price", "groups"])
@pytest.mark.parametrize("subchannels", [None, 6])
@pytest.mark.parametrize("users", [4, 12])
def test_dead_channels_and_extreme_floors_stay_finite(users, subchannels, control):
    rng = np.random.default_rng(0)
    gains = rng.choice(
        [0, 1e-30, 1e-6, 1, 100, 100], (12, users, subchannels) if subchannels else (12, users)
    )
    for floors in (0, 1e-9, 30, np.resize([0, 30, 1, 1e-4], users)):
        form = {"num_users": users, "subchannels": subchannels, "control": control, "sic_residual": 0.01}
        env = EHEnv(access="hybrid", channel=gains, min_rate=floors, **form)
        env.reset(seed=0), env.action_space.seed(0)
        for _ in gains:
            group_model.check_slot(env.scenario, env.step(random_action(env, rng))[-1])


def test_weights_and_the_least_rate_are_played_but_not_solved():
    for changes, reward_of in (
        ({"rate_weights": [1, 2, 3, 4]}, lambda rates: rates @ [1, 2, 3, 4]),
        ({"objective": "min_rate"}, min),
    ):
        env = EHEnv("EHHybridQoS-v0", **changes)
        env.reset(seed=0)
        _, reward, _, _, info = env.step(np.linspace(1, -1, 13))
        assert reward == pytest.approx(reward_of(info["rates"]))
        with pytest.raises(UserError, match=f"best power allocation for .*{next(iter(changes))}"):
            make_scenario("EHHybridQoS-v0", control="power", **changes)


@pytest.mark.parametrize(
    ("env_id", "changes", "words"),
    [
        ("EHMulticarrier-v0", {"max_group_size": 1}, "num_users=6 do not fit on subchannels=3"),
        ("EHMulticarrier-v0", {"subchannels": 0}, "subchannels=0 is not allowed"),
        ("EHMulticarrier-v0", {"subchannels": 129}, "subchannels=129 is not allowed"),
        ("EHHybridQoS-v0", {"subchannels": 2, "channel": np.ones((5, 4))}, r"\(slots, num_users=4, 2\)"),
        ("EHHybridQoS-v0", {"channel": np.ones((5, 4, 2))}, r"must be \(slots, num_users=4\)"),
        ("EHHybridQoS-v0", {"num_users": 129}, "num_users=129 is not allowed"),
        ("EHHybridQoS-v0", {"max_group_size": 0}, "max_group_size=0 is not allowed"),
        ("EHHybridQoS-v0", {"sic_residual": 1.01}, "sic_residual=1.01 is not allowed"),
        ("EHHybridQoS-v0", {"sic_residual": -0.1}, "sic_residual=-0.1 is not allowed"),
        ("EHHybridQoS-v0", {"sic_residual": float("nan")}, "sic_residual=nan is not allowed"),
        ("EHHybridQoS-v0", {"access": "oma"}, "sic_residual has no effect with access='oma'"),
        ("EHNoma-v0", {"subchannels": 2}, "subchannels has no effect .* set access='hybrid'"),
        ("EHNoma-v0", {"control": "groups"}, "control='groups' needs access='hybrid'"),
    ],
)
def test_bad_input_is_refused_by_name(env_id, changes, words):
    with pytest.raises(UserError, match=words):
        EHEnv(env_id, **changes)


def test_lifting_the_order_constraints_is_said():
    with pytest.warns(CaveatWarning, match="Hybrid access has no order constraints"):
        EHEnv(access="hybrid")
