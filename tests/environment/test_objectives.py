"""Weights, the least rate, free shares and the radio's overheads, against hand values and a convex solver."""

import numpy as np
import pytest

from eh_noma_gym import Decoder, EHEnv, UserError
from eh_noma_gym.slot.controls import price_range
from playing import action_for, one_slot_env

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def best_by_solver(access, gains, weights, power_w=None, price=0.0):
    """The best objective in nats, less the price of its power. Without weights it is the least rate."""
    cp = pytest.importorskip("cvxpy")
    order = np.argsort(gains)
    gains, users = gains[order], len(gains)
    nats = cp.Variable(users, nonneg=True)
    if access == "noma":  # the least power for given rates, which is convex in them
        steps = 1 / gains - np.append(1 / gains[1:], 0)
        spent, limits = steps @ cp.exp(cp.cumsum(nats)) - 1 / gains[0], []
    else:
        powers, bands = cp.Variable(users, nonneg=True), cp.Variable(users, nonneg=True)
        spent = powers.sum()
        limits = [bands.sum() <= 1, nats <= -cp.rel_entr(bands, bands + cp.multiply(gains, powers))]
    precise = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-10)
    objective = cp.min(nats) if weights is None else weights[order] @ nats
    return cp.Problem(cp.Maximize(objective - price * spent), [*limits, spent <= power_w]).solve(
        cp.CLARABEL, **precise
    )


def random_slot(seed, objective):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(1, 7))
    gains = 10 ** rng.uniform(-0.5, 2, users)
    gains[-1] = gains[0] if seed % 5 == 0 else gains[-1]
    if objective == "least":
        return rng, gains, None, {"objective": "min_rate"}
    # Weights that favour the weak make several users share.
    weights = gains ** -rng.uniform(0.1, 0.6) * rng.uniform(0.8, 1.2, users)
    weights = np.ones(users) if objective == "sum" else weights
    return rng, gains, weights, {"rate_weights": weights}


@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("objective", ["sum", "weighted", "least"])
def test_the_best_split_and_the_answer_to_a_price_match_a_convex_solver(access, objective):
    shared = 0
    for seed in range(20):
        rng, gains, weights, parameters = random_slot(seed, objective)
        parameters |= {"access": access, "ordered_shares": False, "max_power_w": 2.0}
        env, _ = one_slot_env(gains, control="power", **parameters)
        power_w = rng.uniform(0.05, 2)
        _, reward, _, _, info = env.step(action_for(env.scenario, power_w))
        assert reward * np.log(2) == pytest.approx(best_by_solver(access, gains, weights, power_w), abs=2e-6)
        assert info["powers_w"].sum() == pytest.approx(power_w) and (info["powers_w"] >= 0).all()
        assert info.get("band_shares", np.ones(1)).sum() == pytest.approx(1)
        shared += (info["rates"] > 1e-6).sum() > 1

        env, _ = one_slot_env(gains, control="price", **parameters)
        entry, (low, high) = rng.uniform(-0.3, 0.6), price_range(env.scenario)
        price = low * (high / low) ** ((entry + 1) / 2)
        _, reward, _, _, info = env.step([entry])
        expected = best_by_solver(access, gains, weights, 2.0, price)
        assert reward * np.log(2) - price * info["power_w"] == pytest.approx(expected, abs=2e-6)
    assert (shared > 0) == (objective != "sum")


@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("parameters", [{"objective": "min_rate"}, {"rate_weights": (3, 0, 1)}])
@pytest.mark.parametrize("gains", [(0, 0, 0), (0, 1, 2), (1e-12, 1, 100), (5, 5, 5)])
def test_dead_and_equal_channels_give_finite_feasible_splits(access, parameters, gains):
    for control in ("power", "price"):
        env, _ = one_slot_env(gains, access=access, control=control, ordered_shares=False, **parameters)
        for entry in (-1.0, -0.999, 0.0, 1.0):
            _, reward, _, _, info = env.step([entry])
            assert np.isfinite(reward) and (info["rates"] >= 0).all() and (info["powers_w"] >= 0).all()
            assert info["powers_w"].sum() == pytest.approx(info["power_w"]) and info["power_w"] <= 1


def test_rewards_worked_by_hand():
    """OMA with half of the band and of 1 W each: gains of 3 and 15 give rates of 1 and 2."""
    for parameters, expected in [
        ({}, 3),
        ({"rate_weights": 2}, 6),
        ({"rate_weights": (0.5, 4)}, 5),
        ({"objective": "min_rate"}, 1),
        ({"objective": "min_rate", "min_rate": 0.5}, 1),
    ]:
        env, _ = one_slot_env([15, 3], access="oma", **parameters)
        _, reward, _, _, info = env.step(np.ones(5))
        assert (reward, info["sum_rate"]) == pytest.approx((expected, 3))
    env, _ = one_slot_env([15, 3], access="oma", objective="min_rate", min_rate=3, outage_penalty=2)
    assert env.step(np.ones(5))[1] == -2  # a user in outage has no rate


def test_without_the_order_constraints_the_strongest_may_have_everything():
    for ordered, rate in ((False, 4), (True, 3 + np.log2(4 / 2.5) + np.log2(8.5 / 8))):
        env, _ = one_slot_env([3, 15], ordered_shares=ordered)
        assert env.step([1, -1, 1])[1] == pytest.approx(rate)


def test_unequal_weights_are_observed_in_the_order_of_the_gains():
    env, observation = one_slot_env([9, 1, 5], rate_weights=(1, 4, 2))
    np.testing.assert_array_equal(observation[5:], [1, 0.5, 0.25])
    np.testing.assert_array_equal(Decoder(env.scenario).weights(observation), [4, 2, 1])


def test_overheads_worked_by_hand():
    overheads = {"circuit_power_w": 0.1, "amplifier_efficiency": 0.5, "slot_s": 2.0, "control": "power"}
    env, _ = one_slot_env([1.0], battery_j=2.0, **overheads)
    steps = [env.step(action_for(env.scenario, power_w))[4] for power_w in (0.0, 0.25, 1.0, 1.0)]
    assert [info["drawn_w"] for info in steps] == pytest.approx([0, 0.6, 0.4, 0])
    assert [info["power_w"] for info in steps] == pytest.approx([0, 0.25, 0.15, 0])
    assert [info["battery_j"] for info in steps] == pytest.approx([2, 0.8, 0, 0])
    assert "drawn_w" not in one_slot_env([1.0], control="power")[0].step([0.0])[4]


def test_an_unseen_arrival_is_observed_one_slot_late():
    seen, late = EHEnv(harvest={"rate": 1}), EHEnv(harvest={"rate": 1}, observe_arrival=False)
    columns = [
        [env.reset(seed=0)[0][1]] + [env.step(np.zeros(5))[0][1] for _ in range(600)] for env in (seen, late)
    ]
    assert columns[1] == [0, *columns[0][:-1]]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"rate_weights": (1, 2)}, "rate_weights has 2 entries"),
        ({"rate_weights": 0}, "all 0"),
        ({"rate_weights": (1, 2, 3, 4), "objective": "min_rate"}, "takes no rate_weights"),
        ({"rate_weights": (1, 2, 3, 4), "control": "power"}, "only with ordered_shares=False: .* not convex"),
        (
            {"rate_weights": (1, 2, 3, 4), "min_rate": 1, "sic_residual": 0.1, "control": "price"},
            "residual=0:",
        ),
        ({"power_levels": 5}, "control='levels'"),
        ({"circuit_power_w": 10}, "nothing could be sent"),
        ({"amplifier_efficiency": 0}, "amplifier_efficiency"),
        ({"control": "prize"}, "did you mean 'price'"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(parameters, words):
    with pytest.raises(UserError, match=words):
        EHEnv(**parameters)
