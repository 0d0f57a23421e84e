"""What `relay=` takes, where it is stored, and what it draws."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from cooperative_model import random_setting
from eh_noma_gym import (
    Decoder,
    EHEnv,
    EHVectorEnv,
    Scenario,
    UserError,
    episode_scenario,
    make_scenario,
    sample_path,
    scenario_caveats,
)
from playing import play, random_policy

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
COOP = "EHCoop-v0"


class Sparks:
    independent = True

    def draw(self, rng, slots):
        return 0.02 * rng.random(slots)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_users": 3, "channel.snr_db": 10}, "num_users=3 is not allowed.*even"),
        ({"num_users": 130, "channel.snr_db": 10}, "at most 128"),
        ({"relay": {"max_power_w": [0.1, 0.2, 0.3]}}, "relay.max_power_w has 3 entries.*2 pair"),
        ({"relay.channel.snr_db": [10]}, "relay.channel.snr_db has 1 entries"),
        ({"relay.channel": np.ones((5, 4))}, r"relay.channel has shape \(5, 4\).*pairs=2"),
        ({"relay.harvest": np.ones((5, 3))}, r"relay.harvest has shape \(5, 3\)"),
        ({"relay.battery_init_j": 0.6}, "relay.battery_init_j=0.6 must not exceed"),
        ({"relay.battery_max_j": -1}, "relay.battery_max_j=-1 is not allowed"),
        ({"relay.harvest.rate": -1}, "relay.harvest.rate=-1 is not allowed"),
        ({"relay.harvest.rte": 1}, "did you mean 'relay.harvest.rate'"),
        ({"relay": {"batery_max_j": 1}}, "did you mean 'relay.battery_max_j'"),
        ({"relay": 0.5}, "relay=0.5 is not allowed"),
        ({"relay.channel.distance_m": 30}, "relay.channel.distance_m needs bandwidth_hz"),
        ({"relay.harvest": "nowhere.csv"}, "relay: .*nowhere.csv"),
        ({"circuit_power_w": 0.5}, "which a relay draws too"),
        ({"control": "levels"}, "control='levels' is not allowed"),
        ({"control": "groups"}, "control='groups' is not allowed"),
        ({"control": "power", "objective": "min_rate"}, "best power allocation for objective='min_rate'"),
        ({"control": "price", "rate_weights": [1, 2, 1, 2]}, "unequal rate_weights"),
        ({"ordered_shares": False}, "ordered_shares has no effect"),
        ({"sic_residual": 0.1}, "sic_residual has no effect with access='cooperative'"),
        ({"access": "noma", "relay": {}}, "relay has no effect with access='noma'"),
        ({"access": "oma", "relay.max_power_w": 1}, "set access='cooperative'"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(UserError, match=message):
        EHEnv(COOP, **changes)


def test_relays_are_stored_only_where_there_are_any_and_changed_by_name():
    assert "relay" not in make_scenario("EHNoma-v0").to_dict()
    assert make_scenario(COOP, access="noma").relay is None
    own = make_scenario(COOP, relay={"max_power_w": np.array([0.1, 0.3]), "harvest": {"rate": 2}})
    own = own.replace(**{"relay.harvest.packet_j": 0.001}, relay={"channel.doppler_hz": 0.01})
    assert (own.relay.max_power_w, own.relay.harvest.rate, own.relay.channel.snr_db) == ((0.1, 0.3), 2, 18)
    assert own.settings()["relay.harvest.packet_j"] == 0.001 and not own.independent
    assert Scenario.from_dict(json.loads(json.dumps(own.to_dict()))) == own
    with pytest.raises(UserError, match="relay has no effect"):
        own.replace(access="noma")
    assert own.replace(access="noma", relay=None).relay is None


def test_the_users_and_the_transmitter_meet_the_paths_that_they_would_without_relays():
    gains, arrivals_j = path = sample_path(COOP, 3, 20_000)
    plain = sample_path(make_scenario(COOP, access="noma"), 3, 20_000)
    np.testing.assert_array_equal(gains[:, :4], plain.gains)
    np.testing.assert_array_equal(arrivals_j, plain.arrivals_j)
    columns = np.column_stack([gains, arrivals_j, path.relay_arrivals_j])
    np.testing.assert_allclose(np.corrcoef(columns.T), np.eye(9), atol=0.03)
    np.testing.assert_allclose(columns.mean(axis=0)[4:], [63, 63, 0.1, 0.01, 0.01], rtol=0.04)


@pytest.mark.parametrize("kind", ["markov", "bernoulli", "uniform", "solar", "file", "array", "own"])
def test_each_relay_draws_any_harvest_from_a_stream_of_its_own(kind, tmp_path):
    values, file = np.random.default_rng(0).uniform(0, 0.02, 500), tmp_path / "lamp.csv"
    file.write_text(
        "time_s,power_w\n" + "".join(f"{second},{value}\n" for second, value in enumerate(values))
    )
    if kind == "solar":
        pytest.importorskip("pvlib")
    harvest = {"file": file, "array": {"values": values, "start": "random"}, "own": Sparks()}.get(kind, kind)
    env = EHEnv(COOP, relay={"harvest": harvest}, slot_s=3600 if kind == "solar" else 1)
    arrivals_j = play(env, random_policy(env), 40, seed=2)["relay_arrivals_j"]
    np.testing.assert_array_equal(arrivals_j, sample_path(env.scenario, 2, 40).relay_arrivals_j)
    assert arrivals_j.any(axis=0).all() and (arrivals_j[:, 0] != arrivals_j[:, 1]).any()


@pytest.mark.parametrize("sees_arrival", [True, False])
def test_the_observation_holds_each_relays_battery_arrival_and_link(sees_arrival):
    arrivals_j, links = np.array([[0.01, 0.3], [0.02, 0.0], [0.0, 0.05]]), np.array([[5.0, 50.0]])
    relay = {"harvest": arrivals_j, "channel": links, "battery_max_j": [0.5, 2], "battery_init_j": [0.1, 1]}
    env = EHEnv(COOP, relay=relay, observe_arrival=sees_arrival, control="power")
    run, decode = play(env, lambda _: -np.ones(3), 3), Decoder(env.scenario)
    levels_j, seen_j = decode.relays(run["observation"])
    np.testing.assert_allclose(levels_j, [[0.1, 1], [0.11, 1.2], [0.13, 1.2]], rtol=1e-6)
    expected_j = arrivals_j if sees_arrival else np.vstack([[0, 0], arrivals_j[:2]])
    np.testing.assert_allclose(seen_j, np.minimum(expected_j, 0.2), rtol=1e-6)
    np.testing.assert_allclose(decode(run["observation"]).gains[:, 4:], np.tile(links, (3, 1)), rtol=1e-5)


def test_reset_takes_the_relays_levels_and_parameters():
    env = EHEnv(COOP)
    options = {"relay_batteries_j": [0.0, 0.9], "parameters": {"relay.battery_max_j": 1.0}}
    observation, _ = env.reset(seed=0, options=options)
    np.testing.assert_allclose(Decoder(env.scenario).relays(observation)[0], [0, 0.9], rtol=1e-6)
    for given, message in ((1.5, "between 0 and"), ([0, 0, 0], "a list of 2"), (np.nan, "between")):
        with pytest.raises(UserError, match=message):
            env.reset(options={"relay_batteries_j": given})
    with pytest.raises(UserError, match="needs users with batteries"):
        EHEnv().reset(options={"relay_batteries_j": 0.1})


@pytest.mark.parametrize("changes", [{}, {"relay.harvest": "markov", "observe_arrival": False}])
def test_a_fork_keeps_the_relays_present_and_a_copy_their_future(changes):
    env, action = EHEnv(COOP, **changes, **{"relay.harvest.floor_j": 0.001}), np.zeros(11)
    play(env, random_policy(env), 30)
    others = (env.fork(1), copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
    forked, copied, pickled, true = ([each.step(action) for _ in range(30)] for each in others)
    assert data_equivalence(copied, true, exact=True) and data_equivalence(pickled, true, exact=True)
    assert data_equivalence(forked[0][-1], true[0][-1], exact=True)
    for key in ("relay_arrivals_j", "gains"):
        assert any(
            mine[-1][key][-1] != theirs[-1][key][-1] for mine, theirs in zip(forked, true, strict=True)
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_copy_of_the_vector_plays_as_a_single_environment(seed):
    scenario = make_scenario(COOP, **random_setting(seed))
    copies, env = EHVectorEnv(3, scenario), EHEnv(scenario)
    np.testing.assert_array_equal(copies.reset(seed=5)[0][2], env.reset(seed=7)[0])
    for actions in np.random.default_rng(0).uniform(-1, 0.5, (40, *copies.action_space.shape)):
        (observations, *_, infos), (observation, *_, info) = copies.step(actions), env.step(actions[2])
        np.testing.assert_array_equal(observations[2], observation)
        for key, value in info.items():
            np.testing.assert_array_equal(infos[key][2], value)


def test_links_take_a_link_budget_and_keep_their_drop():
    links = {"distance_m": {"min": 20, "max": 60}, "shadowing_db": 4}
    users = {"snr_db": None, "distance_m": [200, 400] * 2}
    scenario = make_scenario(
        COOP, channel=users, relay={"channel": links}, bandwidth_hz=1e6, gain_max_db=None
    )
    gains = sample_path(scenario, 4, 500).gains
    assert scenario.varies_by_episode and gains.max() < scenario.max_gain
    np.testing.assert_allclose(sample_path(episode_scenario(scenario, 4), 4, 500).gains, gains, rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"min_rate": 0}, "no relay helps"),
        ({"channel.snr_db": [18, 8, 8, 18]}, "user 3 is stronger than its relay"),
        ({"relay.channel.snr_db": 30}, "of a link's gains exceed"),
        ({"relay.charge_limit_j": 0.01}, "of a relay's harvest is lost"),
        ({"relay.max_power_w": 0.002}, "raise relay.max_power_w"),
    ],
)
def test_the_relays_earn_caveats_of_their_own(changes, words):
    (caveat,) = scenario_caveats(make_scenario(COOP, **changes))
    assert words in caveat


def test_a_run_can_be_too_short_for_a_relays_battery():
    scenario = make_scenario(COOP, **{"relay.battery_max_j": [0.5, 200]})
    (caveat,) = scenario_caveats(scenario, 10_000)
    assert "a relay's battery of 200 J" in caveat and not scenario_caveats(scenario, 2_000_000)


def test_relays_under_another_sky_earn_a_caveat():
    pytest.importorskip("pvlib")
    scenario = make_scenario(COOP, site="miami", relay={"harvest": "solar"})
    assert any("relay.harvest.site" in caveat for caveat in scenario_caveats(scenario))
    assert not any(".site" in each for each in scenario_caveats(scenario.replace(site="greensboro")))


def test_without_relay_energy_the_pairs_are_those_of_hybrid_access():
    scenario = make_scenario(COOP, relay={"battery_init_j": 0, "harvest": {"rate": 0}}, battery_max_j=100)
    scenario = scenario.replace(control="power", channel={"min_db": 5})
    ours, hybrid = EHEnv(scenario), EHEnv(scenario, access="hybrid", relay=None, control="groups")
    ours.reset(seed=0), hybrid.reset(seed=0)
    for _ in range(30):
        info = ours.step(np.ones(3))[-1]
        ranks = np.argsort(info["gains"][:4], kind="stable")
        np.testing.assert_allclose(info["rates"], hybrid.step([20, *ranks // 2])[-1]["rates"], atol=2e-4)


@pytest.mark.parametrize("pairs", [1, 2, 4, 16])
def test_frames_show_the_relays_batteries(pairs):
    settings = {"num_users": 2 * pairs, "channel.snr_db": [18, 8] * pairs}
    text, picture = (gym.make(COOP, render_mode=mode, **settings) for mode in ("ansi", "rgb_array"))
    levels_j = play(text, random_policy(text), 70)["relay_batteries_j"]
    lines = text.render().splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    shown = next(line for line in lines if line.startswith("relay 0 J" if pairs <= 4 else "max relay J"))
    assert float(shown.split()[-1]) == pytest.approx(
        levels_j[-1, : 1 if pairs <= 4 else None].max(), rel=0.05
    )
    if pairs == 2:
        frames = []
        for level_j in (0.1, 0.4):
            picture.reset(seed=0, options={"relay_batteries_j": level_j})
            picture.step(-np.ones(11))
            frames.append(picture.render())
        assert (frames[0] != frames[1]).any()
