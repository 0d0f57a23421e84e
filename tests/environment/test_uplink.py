"""The uplink against a plain model of its equations."""

import numpy as np
import pytest

from device_model import each, random_slots, random_uplink, uplink_slot
from eh_noma_gym import Decoder, EHEnv, EHVectorEnv, UserError, episode_scenario, make_scenario, sample_path

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")


@pytest.mark.parametrize("seed", range(50))
def test_any_action_gives_the_rates_and_batteries_of_the_equations(seed):
    scenario = (
        make_scenario(("EHUplink-v0", "EHWirelessPowered-v0")[seed])
        if seed < 2
        else make_scenario(**random_uplink(seed))
    )
    setting = {"scenario": scenario}
    levels, decode = each(scenario, "start_battery_j"), Decoder(scenario)
    for action, arrivals, _, reward, info, observation in random_slots(setting, 60, seed):
        powers, rates, following, wastes = uplink_slot(scenario, levels, info["gains"], arrivals, action)
        for key, expected in {
            "powers_w": powers,
            "rates": rates,
            "batteries_j": following,
            "wastes_j": wastes,
        }.items():
            np.testing.assert_allclose(info[key], expected, atol=1e-9, err_msg=key)
        drawn_j = info.get("drawn_w", info["power_w"]) * scenario.slot_s
        assert info["battery_j"] == pytest.approx(
            levels.sum() + info["harvested_j"] - drawn_j - info["leaked_j"]
        )
        assert info["arrival_j"] == pytest.approx(info["arrivals_j"].sum())
        assert (info["power_w"], info["wasted_j"], reward) == pytest.approx(
            (powers.sum(), wastes.sum(), rates.sum()), abs=1e-9
        )
        levels = info["batteries_j"]
        assert np.all((levels >= scenario.battery_min_j) & (levels <= each(scenario, "battery_max_j")))
        np.testing.assert_allclose(decode(observation).battery_j, levels, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_copies_play_as_single_environments(seed):
    setting = random_uplink(seed) | {"recent_harvest_slots": (3, 9), "observe_time_of_day": True}
    copies, single = EHVectorEnv(3, **setting), EHEnv(**setting)
    np.testing.assert_array_equal(copies.reset(seed=5)[0][2], single.reset(seed=7)[0])
    for actions in np.random.default_rng(seed).uniform(-1, 1, (30, *copies.action_space.shape)):
        observations, rewards, _, _, infos = copies.step(actions)
        observation, reward, _, _, info = single.step(actions[2])
        assert reward == rewards[2] and np.array_equal(observation, observations[2])
        assert all(np.array_equal(value, infos[key][2]) for key, value in info.items())


@pytest.mark.parametrize("access", ["noma", "oma"])
def test_one_user_is_the_downlink(access):
    setting = {
        "access": access,
        "num_users": 1,
        "control": "power",
        "circuit_power_w": 0.02,
        "recent_harvest_slots": [4],
    }
    pairs = zip(
        *(random_slots(setting | {"direction": way}, 200) for way in ("uplink", "downlink")), strict=True
    )
    for (*_, reward, info, seen), (*_, expected, its_info, its_seen) in pairs:
        assert (reward, info["battery_j"]) == pytest.approx((expected, its_info["battery_j"]), abs=1e-12)
        np.testing.assert_array_equal(seen, its_seen)


def test_the_best_bands_give_oma_the_sum_rate_of_noma():
    settings = (
        {"scenario": "EHUplink-v0", "access": access, "control": "power"} for access in ("noma", "oma")
    )
    for (*_, reward, info, _), (*_, other, _, _) in zip(
        *(random_slots(it, 50) for it in settings), strict=True
    ):
        assert reward == pytest.approx(other) == np.log2(1 + info["powers_w"] @ info["gains"])


def test_many_users_are_decoded_strongest_first():
    setting = {"direction": "uplink", "num_users": 259, "sic_residual": 0.001, "max_senders": 200}
    scenario = make_scenario(**setting)
    ((action, arrivals, _, _, info, _),) = random_slots(setting, 1)
    expected = uplink_slot(scenario, each(scenario, "start_battery_j"), info["gains"], arrivals, action)
    np.testing.assert_allclose(info["rates"], expected[1], atol=1e-12)


def test_the_observation_is_one_row_for_each_user_and_then_what_is_common():
    env = EHEnv(
        direction="uplink",
        num_users=2,
        battery_max_j=(2, 4),
        battery_init_j=1,
        rate_weights=(1, 2),
        channel=[[100, 0]],
        harvest=[[0.1, 0.25]],
        observe_time_of_day=True,
        recent_harvest_slots=[5],
    )
    rows = [0.5, 0.2, 1, 0.5, 0.2, 0.25, 0.5, 0, 1, 0.5]
    np.testing.assert_allclose(observation := env.reset(seed=0)[0], [*rows, 0.5, 1], atol=1e-7)
    np.testing.assert_allclose(
        Decoder(env).named(observation)["recent_harvest_j"], [[0.1], [0.25]], atol=1e-7
    )
    assert env.reset(options={"batteries_j": [2, 3]})[0][[0, 5]].tolist() == [1, 0.75]


def test_a_radio_harvest_follows_the_path_gain_of_the_same_slot():
    scenario = make_scenario("EHWirelessPowered-v0", **{"channel.shadowing_db": 4.0})
    gains, arrivals_j = sample_path(scenario, 3, 50)
    noise_w = scenario.bandwidth_hz * 10 ** ((-174 + scenario.channel.noise_figure_db - 30) / 10)
    np.testing.assert_allclose(
        arrivals_j, 0.5 * scenario.harvest.source_w * gains * noise_w * scenario.slot_s
    )
    np.testing.assert_allclose(sample_path(episode_scenario(scenario, 3), 3, 50).arrivals_j, arrivals_j)


def test_devices_harvest_apart_unless_it_is_shared():
    own, shared = (
        sample_path(make_scenario("EHUplink-v0", harvest={"shared": it}), 0, 4000)[1] for it in (False, True)
    )
    assert abs(np.corrcoef(own.T)[np.triu_indices(6, 1)]).max() < 0.06 and (shared == own[:, :1]).all()


def test_devices_under_the_sun_have_days_of_their_own_and_one_clock():
    pytest.importorskip("pvlib")
    arrivals_j = sample_path(make_scenario("EHNomaSolar-v0", direction="uplink"), 1, 24 * 400).arrivals_j
    by_hour = arrivals_j.reshape(-1, 24, 4).mean(axis=0)
    np.testing.assert_allclose(by_hour, np.tile(by_hour[:, :1], 4), atol=0.1 * by_hour.max())
    assert len(set(arrivals_j[:48].sum(axis=0))) == 4


def test_devices_on_mains_always_have_their_highest_power():
    env = EHEnv(direction="uplink", harvest="mains", max_power_w=(1, 2, 3, 4), amplifier_efficiency=0.3)
    env.reset(seed=0)
    assert [env.step(np.ones(4))[4]["powers_w"].tolist() for _ in range(3)] == [[1, 2, 3, 4]] * 3


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"battery_max_j": [1, 2]}, "battery_max_j has 2 entries"),
        ({"battery_init_j": [0, 0, 0, 0, 0, 2]}, "battery_init_j"),
        ({"harvest": np.ones((5, 2))}, r"must be \(slots,\) or \(slots, num_users=6\)"),
        ({"harvest": "radio"}, "link budget"),
        ({"min_rate": 0.5}, "min_rate is not allowed with direction='uplink'"),
        ({"ordered_shares": False}, "ordered_shares is not allowed"),
        ({"access": "hybrid"}, "not allowed with access='hybrid'"),
        ({"relay": {}}, "relay"),
        ({"control": "levels"}, "control='levels' is not allowed"),
        ({"access": "oma", "decoding": "fixed"}, "decoding has no effect"),
        ({"max_senders": 7}, "max_senders=7 .* also give max_senders=6 or less"),
        ({"harvest": "mains", "harvest_time": "after"}, "harvest_time"),
        ({"direction": "downlink", "harvest_time": "before"}, "harvest_time has no meaning"),
        ({"direction": "downlink", "max_senders": 2}, "max_senders has no meaning"),
        ({"direction": "downlink", "max_senders": 2, "traffic": {}}, "or max_senders=None"),
        ({"direction": "downlink", "max_power_w": [1] * 6}, "max_power_w is a list"),
        ({"direction": "downlink", "harvest.shared": True}, "harvest.shared has no meaning"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(parameters, words):
    with pytest.raises(UserError, match=words):
        EHEnv("EHUplink-v0", **parameters)
