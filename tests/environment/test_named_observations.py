"""Observations by name and in physical units."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from eh_noma_agents import benchmark
from eh_noma_gym import (
    Decoder,
    DictObservation,
    EHEnv,
    UserError,
    VectorDictObservation,
    make_scenario,
    sample_path,
)

EVERYTHING = {
    "battery_min_j": 1.0,
    "charge_efficiency": 0.8,
    "min_rate": [0.0, 0.1, 0.2, 0.3],
    "rate_weights": [4.0, 3.0, 2.0, 1.0],
    "slot_s": 5400.0,
    "max_power_w": 1e-4,
    "observe_time_of_day": True,
    "recent_harvest_slots": (1, 4),
}


def test_every_entry_has_its_physical_value():
    env = DictObservation(gym.make("EHNoma-v0", **EVERYTHING))
    gains, arrivals_j = sample_path(env.unwrapped.scenario, 0, 40)
    chargeable_j, battery_j, seen = np.minimum(0.8 * arrivals_j, 0.5), 5.5, env.reset(seed=0)[0]
    for slot in range(40):
        order = np.argsort(gains[slot], kind="stable")
        mean_j = np.average(chargeable_j[: slot + 1], weights=0.75 ** np.arange(slot, -1, -1))
        expected = {
            "battery_j": [battery_j],
            "chargeable_j": [chargeable_j[slot]],
            "gains": gains[slot, order],
            "min_rates": 0.1 * order,
            "rate_weights": 4.0 - order,
            "time_of_day_s": [slot * 5400 % 86_400],
            "recent_harvest_j": [chargeable_j[slot], mean_j],
        }
        assert list(seen) == list(expected) and seen in env.observation_space
        for name, values in expected.items():
            np.testing.assert_allclose(seen[name], values, rtol=1e-5, atol=1e-6, err_msg=name)
        seen, *_, info = env.step(np.zeros(5))
        battery_j = info["battery_j"]
    assert [env.observation_space["battery_j"].low, env.observation_space["battery_j"].high] == [1, 10]


@pytest.mark.parametrize("env_id", ["EHNoma-v0", "EHMulticarrier-v0", "EHCoop-v0"])
def test_the_names_cover_every_column(env_id):
    decode = Decoder(env_id)
    size = sum(box.low.size for box in decode.space.values())
    for end, share in (("low", 0.0), ("high", 1.0)):
        for name, values in decode.named(np.full((2, 3, size), share)).items():
            np.testing.assert_allclose(values[1, 2], getattr(decode.space[name], end), rtol=1e-6)


def test_a_decoder_takes_any_form_of_an_environment():
    scenario = make_scenario(battery_max_j=4.0)
    for env in (
        scenario.to_dict(),
        gym.wrappers.ClipAction(gym.make("EHNoma-v0", battery_max_j=4.0)),
        gym.make_vec("EHNoma-v0", 2, battery_max_j=4.0),
        gym.make_vec("EHNoma-v0", 2, "sync", battery_max_j=4.0),
    ):
        assert Decoder(env)(np.full(6, 0.5)).battery_j == 2.0
    with pytest.raises(UserError, match="not an eh-noma-gym environment"):
        Decoder(gym.make_vec("CartPole-v1", 2, "sync"))
    with pytest.raises(UserError, match="different scenarios"):
        Decoder(gym.vector.SyncVectorEnv([EHEnv, lambda: EHEnv(scenario)]))
    for observation in (np.zeros(7), np.full(6, -0.1)):
        with pytest.raises(UserError, match=r"6 entries in \[0, 1\]"):
            Decoder(scenario).named(observation)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_a_vector_environment_gives_what_a_single_one_does(mode):
    copies = VectorDictObservation(gym.make_vec("EHNoma-v0", 3, mode, **EVERYTHING))
    single = DictObservation(gym.make("EHNoma-v0", **EVERYTHING))
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(single, skip_render_check=True)
    assert copies.reset(seed=0)[0] in copies.observation_space
    single.reset(seed=2)
    batch = copies.step(np.zeros((3, 5)))[0]
    np.testing.assert_equal({name: rows[2] for name, rows in batch.items()}, single.step(np.zeros(5))[0])


def test_the_wrapper_follows_new_parameters_within_its_bounds():
    env = DictObservation(gym.make("EHNoma-v0"))
    assert env.reset(options={"parameters": {"battery_max_j": 4.0}})[0]["battery_j"] == 2.0
    with pytest.raises(UserError, match="take battery_j out of the bounds"):
        env.reset(options={"parameters": {"battery_max_j": 20.0}})
    assert env.reset()[0]["battery_j"] == 2.0
    with pytest.raises(UserError, match="the environment's own observation"):
        DictObservation(gym.wrappers.NormalizeObservation(EHEnv()))


def test_agents_are_scored_through_the_wrapper():
    env = DictObservation(gym.make("EHNoma-v0", control="power"))
    by_name = benchmark(
        env, {"own": lambda seen: seen["battery_j"] / 20 - 1}, slots=50, seeds=2, yardsticks=False
    )
    by_place = benchmark(env.env, {"own": lambda seen: seen[:1] / 2 - 1}, slots=50, seeds=2, yardsticks=False)
    np.testing.assert_allclose(*(each.results[0].rollout.reward for each in (by_name, by_place)), rtol=1e-5)

    baselines = pytest.importorskip("stable_baselines3")
    model = baselines.PPO("MultiInputPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    (result,) = benchmark(env, [model], slots=20, seeds=1, yardsticks=False).results
    seen, rewards = env.reset(seed=0)[0], []
    for _ in range(20):
        seen, reward, *_ = env.step(model.predict(seen, deterministic=True)[0])
        rewards.append(reward)
    assert result.rollout.reward[0] == pytest.approx(np.mean(rewards))
