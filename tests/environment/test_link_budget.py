"""Link budgets against values worked by hand, drops against their laws, and the cap that follows both."""

import json
import pickle

import numpy as np
import pytest
from gymnasium.utils import seeding
from scipy import stats

from eh_noma_gym import EHEnv, Scenario, ScenarioWarning, UserError, make_scenario, sample_path
from eh_noma_gym.scenario.paths import Paths, episode_scenario
from eh_noma_gym.support import link_budget
from playing import play, random_policy

RING = {"min": 35, "max": 500}
FADINGS = [
    {},
    {"kind": "constant"},
    {"kind": "uniform"},
    {"kind": "rician", "k_factor": 5},
    {"doppler_hz": 0.1},
    {"kind": "rician", "k_factor": 1, "doppler_hz": 0.1, "correlation": "gauss-markov"},
]


def cell(num_users=4, **channel):
    return make_scenario(num_users=num_users, bandwidth_hz=1e6, channel={"distance_m": RING, **channel})


def first_gains(scenario, episodes):
    """The first slot of many episodes, before any cap: shape (episodes, K)."""
    paths = Paths(scenario.replace(gain_max_db=300))
    paths.restart([seeding.np_random(0)[0]] * episodes)
    return paths.draw(1)[0][0]


def decibels(gains):
    return 10 * np.log10(gains)


def test_the_terms_of_a_budget():
    np.testing.assert_allclose(link_budget.path_loss_db(np.array([100.0, 1000.0])), [90.5, 128.1])
    assert link_budget.path_loss_db(100, exponent=2, at_1m_db=30) == pytest.approx(70)
    assert link_budget.noise_power_dbm(1e6) == pytest.approx(-114)
    assert link_budget.noise_power_dbm(1e7, -170, 9) == pytest.approx(-91)
    assert link_budget.gain_at_1w_db(128.1, -114) == pytest.approx(15.9)


@pytest.mark.parametrize(
    ("channel", "snrs_db"),
    [
        # 30 dBm, less 90.5 and 128.1 dB, over −114 dBm.
        ({"distance_m": np.array([100, 1000])}, [53.5, 15.9]),
        ({"distance_m": 1}, [128.7, 128.7]),
        ({"distance_m": 100, "noise_figure_db": 9, "noise_dbm_hz": -170}, [40.5, 40.5]),
        ({"distance_m": [10, 100], "path_loss": {"exponent": 3, "at_1m_db": 40}}, [74, 44]),
    ],
)
def test_fixed_distances_give_the_snrs_worked_by_hand(channel, snrs_db):
    scenario = cell(2, kind="constant", **channel)
    np.testing.assert_allclose(decibels(sample_path(scenario, 0, 2).gains), [snrs_db] * 2)
    np.testing.assert_allclose(episode_scenario(scenario, 0).channel.snr_db, snrs_db)
    assert scenario.independent and not scenario.varies_by_episode


def test_users_are_dropped_independently_and_uniformly_over_the_rings_area():
    snrs_db = decibels(first_gains(cell(kind="constant"), 5000))
    distances_m = 1000 * 10 ** ((15.9 - snrs_db) / 37.6)
    assert stats.kstest(distances_m.ravel() ** 2, stats.uniform(35**2, 500**2 - 35**2).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(distances_m.T) - np.eye(4)).max() < 0.05


def test_shadowing_is_normal_in_decibels_and_independent_of_the_place():
    plain = make_scenario(channel={"kind": "constant", "snr_db": [0, 5, 10, 15], "shadowing_db": 6})
    assert plain.varies_by_episode and plain.gain_max_db == 20
    shadows_db = decibels(first_gains(plain, 5000)) - [0, 5, 10, 15]
    assert stats.kstest(shadows_db.ravel(), stats.norm(0, 6).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(shadows_db.T) - np.eye(4)).max() < 0.05
    clear_db, shaded_db = (decibels(first_gains(cell(kind="constant", shadowing_db=s), 5000)) for s in (0, 6))
    np.testing.assert_allclose(shaded_db - clear_db, shadows_db, atol=1e-9)
    assert abs(stats.spearmanr(clear_db.ravel(), np.abs(shadows_db).ravel()).statistic) < 0.025


@pytest.mark.parametrize("fading", FADINGS)
def test_an_episode_fades_around_its_drop(fading):
    scenario = cell(shadowing_db=8, **fading)
    drop = episode_scenario(scenario, 3)
    assert drop.max_gain == scenario.max_gain and not drop.varies_by_episode
    assert drop.independent == scenario.independent == ("doppler_hz" not in fading)
    assert drop != episode_scenario(scenario, 4) and episode_scenario(drop, 4) == drop
    path = sample_path(scenario, 3, 300)
    np.testing.assert_allclose(path.gains, sample_path(drop, 3, 300).gains, rtol=1e-12)
    np.testing.assert_array_equal(path.arrivals_j, sample_path("EHNoma-v0", 3, 300).arrivals_j)
    assert drop.weak_gain <= 1.000001 * 10 ** (min(drop.channel.snr_db) / 10)


@pytest.mark.parametrize("fading", FADINGS)
@pytest.mark.parametrize(
    "places", [{}, {"shadowing_db": 8}, {"distance_m": [50, 50, 50, 50], "shadowing_db": 3}]
)
def test_the_chosen_cap_clips_under_a_thousandth_and_is_not_wasteful(fading, places):
    scenario = cell(**fading, **places)
    gains = first_gains(scenario, 10_000)
    assert scenario.gain_max_db is None
    assert (gains >= scenario.max_gain).mean() < 1e-3 < (gains >= scenario.max_gain / 4).mean()


def test_the_cap_follows_the_channel_unless_it_is_given():
    # Rayleigh fading passes ln(2000) = 8.8 dB over its mean in 0.05% of the slots.
    far = cell(2, distance_m=[1000, 2000])
    assert far.cap_db == 25 and far.max_gain == pytest.approx(10**2.5)
    assert far.replace(**{"channel.distance_m": 100}).cap_db == 63
    assert far.replace(bandwidth_hz=1e5).cap_db == 35
    assert far.replace(channel={"min_db": 40}).cap_db == 41
    assert far.replace(channel={"distance_m": None, "snr_db": 75.9}).cap_db == 85
    assert Scenario(bandwidth_hz=1e6, channel={"distance_m": 1000}).cap_db == 25
    assert make_scenario(gain_max_db=30).replace(bandwidth_hz=1e6, channel={"distance_m": 1000}).cap_db == 30
    given = make_scenario(bandwidth_hz=1e6, channel={"distance_m": 1000}, gain_max_db=20)
    nearer = given.replace(**{"channel.distance_m": 100})
    assert given.cap_db == nearer.cap_db == Scenario.from_dict(nearer.to_dict()).cap_db == 20
    with pytest.warns(ScenarioWarning, match="gain_max_db clips 100%"):
        EHEnv(nearer)


def test_a_weak_gain_is_low_for_the_weakest_user():
    assert make_scenario().weak_gain == make_scenario(channel=np.ones((1, 4))).weak_gain == 0.1
    assert decibels(cell(distance_m={"min": 10, "max": 1000}).weak_gain) == pytest.approx(15.9)
    assert decibels(make_scenario(channel={"shadowing_db": 10}).weak_gain) == pytest.approx(-15)


@pytest.mark.parametrize("access", ["noma", "oma"])
def test_microwatts_and_milliseconds_give_the_same_rates(access):
    def rates(watt, second):
        joule = watt * second
        env = EHEnv(
            access=access,
            min_rate=0.5,
            slot_s=second,
            max_power_w=watt,
            battery_max_j=10 * joule,
            charge_limit_j=0.5 * joule,
            bandwidth_hz=1e6,
            channel={"distance_m": RING, "shadowing_db": 8, "noise_dbm_hz": -174 + decibels(watt)},
            harvest={"kind": "exponential", "mean_j": 0.2 * joule},
        )
        return play(env, random_policy(env), 100)["rates"]

    np.testing.assert_allclose(rates(1e-6, 1e-3), rates(1, 1), rtol=1e-6, atol=1e-9)


def test_a_cell_survives_json_and_pickling():
    scenario = cell(path_loss={"exponent": 3, "at_1m_db": 40}, shadowing_db=4).replace(harvest="uniform")
    stored = json.loads(json.dumps(scenario.to_dict()))
    assert stored["channel"]["distance_m"] == scenario.settings()["channel.distance_m"] == RING
    assert "noise_dbm_hz" not in stored["channel"] and scenario.settings()["channel.noise_dbm_hz"] == -174
    assert make_scenario(stored) == scenario and hash(make_scenario(stored)) == hash(scenario)
    env = EHEnv(scenario)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).reset(seed=1)[0], env.reset(seed=1)[0])


def test_dotted_names_and_dicts_change_only_what_they_name():
    wider = cell(distance_m={"min": 35, "max": 900})
    assert cell().replace(**{"channel.distance_m.max": 900}) == wider
    assert cell().replace(channel={"distance_m": {"max": 900}}) == wider
    mixed = {"channel": {"noise_figure_db": 7}, "channel.distance_m.min": 35, "channel.distance_m.max": 500}
    assert make_scenario(bandwidth_hz=1e6, **mixed) == cell(noise_figure_db=7)
    assert (
        make_scenario(channel={"snr_db": 3}).replace(
            bandwidth_hz=1e6, channel={"snr_db": None, "distance_m": RING}
        )
        == cell()
    )


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        ({}, {"channel.distance_m": 100}, "channel.distance_m needs bandwidth_hz"),
        ({}, {"channel": {"distance_m": 100, "snr_db": 15}}, "distance_m and channel.snr_db"),
        ({}, {"channel": {"snr_db": 15}, "channel.distance_m": 100}, "distance_m and channel.snr_db"),
        ({"channel.snr_db": 3}, {"channel.distance_m": 100}, "distance_m and channel.snr_db"),
        ({}, {"channel.noise_figure_db": 7}, "channel.noise_figure_db has no effect"),
        ({}, {"channel.noise_dbm_hz": -170}, "channel.noise_dbm_hz has no effect"),
        ({}, {"channel.path_loss": {"exponent": 2, "at_1m_db": 30}}, "channel.path_loss has no effect"),
        ({}, {"channel.shadowing_db": -1}, "channel.shadowing_db=-1.*>= 0 and <= 30"),
        ({}, {"bandwidth_hz": 0}, "bandwidth_hz=0"),
        (None, {"bandwidth_hz": None}, "channel.distance_m needs bandwidth_hz"),
        (None, {"channel.snr_db": 15}, "distance_m and channel.snr_db"),
        (None, {"channel.distance_m": [10, 20]}, "channel.distance_m has 2 entries"),
        (None, {"channel.distance_m": [10, 20, 0, 5]}, "channel.distance_m=0.*greater than 0"),
        (None, {"channel.distance_m": -5}, "channel.distance_m=-5.*greater than 0"),
        (None, {"channel.distance_m": 1e-4}, "mean SNR of 279 dB"),
        (None, {"channel.distance_m.min": 600}, "min=600 must not exceed"),
        (None, {"channel.distance_m.min": 0}, "channel.distance_m.min=0"),
        (None, {"channel.distance_m.maks": 600}, "did you mean 'channel.distance_m.max'"),
        (None, {"channel.path_loss": "micro"}, "channel.path_loss='micro'.*'macro' or a dict"),
        (None, {"channel.path_loss.exponent": 3}, "channel.path_loss.at_1m_db is required"),
        (None, {"channel": np.ones((1, 4))}, "chosen automatically for channel.kind='array'"),
    ],
)
def test_a_budget_without_meaning_is_refused_by_name(base, changes, message):
    scenario = cell() if base is None else make_scenario(**base)
    with pytest.raises(UserError, match=message):
        scenario.replace(**changes)
