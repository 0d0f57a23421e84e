"""The controls "levels" and "price", and the new parameters in combination."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from eh_noma_gym import EHEnv, EHVectorEnv, ScenarioWarning, UserError
from eh_noma_gym.slot.controls import price_range
from playing import one_slot_env, random_setting

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.support.errors.CaveatWarning")


@pytest.mark.parametrize("env_id", ["EHNoma-v0", "EHOmaQoS-v0", "EHOmaOutage-v0"])
def test_a_level_plays_as_its_power(env_id):
    levels, power = EHEnv(env_id, control="levels", power_levels=9), EHEnv(env_id, control="power")
    assert levels.action_space == gym.spaces.Discrete(9)
    levels.reset(seed=0), power.reset(seed=0)
    for level in np.random.default_rng(0).integers(9, size=200):
        np.testing.assert_equal(levels.step(level), power.step([level / 4 - 1]))


@pytest.mark.parametrize("action", [-1, 21, 1.5, np.nan, [3], "a"])
def test_what_is_no_level_is_refused_and_changes_nothing(action):
    env, twin = EHEnv(control="levels"), EHEnv(control="levels")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(UserError, match="action"):
        env.step(action)
    np.testing.assert_equal(env.step(20), twin.step(np.array(20)))


@pytest.mark.parametrize("seed", range(30))
def test_a_price_is_answered_as_well_as_by_the_best_of_many_powers(seed):
    rng = np.random.default_rng(seed)
    parameters = {
        "access": ("noma", "oma")[seed % 2],
        "min_rate": ((0, 0, 0), (0.5, 0.5, 0.5), (1, 0, 0.3))[seed % 3],
        "floors_raise_power": seed % 5 == 0,
        "outage_penalty": rng.uniform(0, 3),
        "circuit_power_w": rng.choice([0, 0.02, 0.1]),
        "amplifier_efficiency": rng.choice([1, 0.4]),
        "rate_weights": rng.choice([1, 2.5]),
    }
    gains, battery_j = 10 ** rng.uniform(0, 2, 3), rng.uniform(0.1, 3)
    env, _ = one_slot_env(gains, battery_j, control="price", **parameters)
    powers = EHVectorEnv(4001, env.scenario, control="power")
    powers.reset(seed=0)
    _, rewards, _, _, infos = powers.step(np.linspace(-1, 1, 4001)[:, None])
    low, high = price_range(env.scenario)
    for entry in (-1, *rng.uniform(-0.5, 0.7, 5), 1):
        price = 0 if entry == -1 else low * (high / low) ** ((entry + 1) / 2)
        env.reset()
        _, reward, _, _, info = env.step([entry])
        surplus = reward * np.log(2) - price * info.get("drawn_w", info["power_w"])
        assert surplus >= (rewards * np.log(2) - price * infos.get("drawn_w", infos["power_w"])).max() - 1e-6
    assert info["power_w"] == 0 or parameters["floors_raise_power"]


@pytest.mark.parametrize("seed", range(24))
def test_random_settings_keep_their_constraints_in_every_face(seed):
    parameters = random_setting(seed)
    env, copies = EHEnv(**parameters), EHVectorEnv(3, **parameters)
    check_env(EHEnv(**parameters), skip_render_check=True)
    scenario = env.scenario
    env.reset(seed=seed + 1), copies.reset(seed=seed), copies.action_space.seed(seed)
    battery_j = scenario.start_battery_j
    for _ in range(150):
        actions = copies.action_space.sample()
        observations, rewards, _, _, infos = copies.step(actions)
        observation, reward, _, _, info = env.step(actions[1])
        np.testing.assert_equal((observation, reward), (observations[1], rewards[1]))
        np.testing.assert_equal(info, {key: values[1] for key, values in infos.items() if key[0] != "_"})

        power_w, rates = info["power_w"], info["rates"]
        drawn_w = (power_w > 0) * (power_w / scenario.amplifier_efficiency + scenario.circuit_power_w)
        assert drawn_w * scenario.slot_s <= battery_j + 1e-12 and power_w <= scenario.max_power_w
        battery_j += info["harvested_j"] - info["leaked_j"] - drawn_w * scenario.slot_s
        assert info["battery_j"] == pytest.approx(battery_j, abs=1e-9)
        assert info["powers_w"].sum() == pytest.approx(power_w) and observation in env.observation_space
        assert (rates >= scenario.min_rates * ~info["outage"] * (1 - 1e-7)).all()
        earned = rates.min() if scenario.objective == "min_rate" else scenario.weights @ rates
        assert reward == pytest.approx(earned - scenario.outage_penalty * info["outage"].sum())


@pytest.mark.filterwarnings("ignore:.*gain_max_db")
def test_a_search_without_end_is_cut_and_says_so_once():
    gains = 10 ** np.linspace(0.5, 2.5, 128)
    floors = np.log2(1 + gains) / 64
    env, _ = one_slot_env(gains, access="oma", min_rate=floors, floors_raise_power=False, gain_max_db=35)
    with pytest.warns(ScenarioWarning, match="stopped at its limit") as caught:
        infos = [env.step(np.ones(257))[4] for _ in range(2)]
    assert len(caught) == 1
    served = ~infos[0]["outage"]
    # Any 64 users fit at a power density of 1 W, each on a 64th of the band.
    assert served.sum() >= 64 and (infos[0]["rates"][served] >= floors[served] * (1 - 1e-7)).all()
    assert infos[0]["power_w"] <= 1 and infos[0]["band_shares"].sum() == pytest.approx(1)
