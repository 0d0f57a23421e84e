"""Each random model against its theory, and the replay against sums worked independently."""

import numpy as np
import pytest
from scipy import special, stats

from eh_noma_gym import EHEnv, Scenario, ScenarioWarning, UserError, make_scenario, sample_path
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.processes.replay import Replay
from eh_noma_gym.processes.streams import uniforms
from eh_noma_gym.simulation.ordering import weakest_first


def unit_gains(slots=40_000, users=4, seed=0, **channel):
    scenario = make_scenario(num_users=users, gain_max_db=100, channel={"snr_db": 0, **channel})
    return sample_path(scenario, seed, slots).gains


def arrivals(slots=400_000, seed=0, **harvest):
    return sample_path(make_scenario(num_users=1, harvest=harvest), seed, slots).arrivals_j


def autocorrelation(values, lag):
    centred = values - values.mean()
    return (centred[lag:] * centred[:-lag]).mean() / centred.var()


def test_the_generator_is_splitmix64():
    # The first outputs of the reference generator from state 0.
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    drawn = uniforms(np.zeros(1, np.uint64), 0, 3, 1).ravel()
    np.testing.assert_allclose(drawn, [bits / 2**64 for bits in published], atol=1e-15, rtol=0)


@pytest.mark.parametrize(
    ("channel", "law"),
    [
        ({}, stats.expon()),
        ({"kind": "uniform"}, stats.uniform(0, 2)),
        ({"kind": "rician", "k_factor": 0}, stats.expon()),
        ({"kind": "rician", "k_factor": 4}, stats.ncx2(2, 8, scale=0.1)),
    ],
)
def test_independent_fading_follows_its_law(channel, law):
    gains = unit_gains(**channel)
    assert stats.kstest(gains.ravel(), law.cdf).pvalue > 1e-3
    assert abs(autocorrelation(gains, 1)) < 0.01
    assert np.abs(np.corrcoef(gains.T) - np.eye(4)).max() < 0.02


@pytest.mark.parametrize("correlation", ["jakes", "gauss-markov"])
def test_doppler_fading_has_the_autocorrelation_of_its_theory(correlation):
    scenario = make_scenario(
        num_users=64,
        slot_s=1e-3,
        gain_max_db=100,
        channel={"snr_db": 0, "doppler_hz": 50, "correlation": correlation},
    )
    gains, radians = sample_path(scenario, 0, 10_000).gains, 2 * np.pi * 50 * 1e-3
    for lag in (1, 3, 8, 12, 20):
        field = special.j0(radians * lag) if correlation == "jakes" else special.j0(radians) ** lag
        assert autocorrelation(gains, lag) == pytest.approx(field**2, abs=0.03)
    assert stats.kstest(gains.ravel(), stats.expon().cdf).statistic < 0.01
    assert not scenario.independent


@pytest.mark.parametrize("correlation", ["jakes", "gauss-markov"])
def test_doppler_fading_is_stationary_from_the_first_slot(correlation):
    firsts = [unit_gains(1, 512, seed, doppler_hz=1e-3, correlation=correlation) for seed in range(4)]
    assert stats.kstest(np.ravel(firsts), stats.expon().cdf).pvalue > 1e-3


def test_each_user_has_its_own_mean_and_clipping_has_the_right_odds():
    np.testing.assert_allclose(unit_gains(snr_db=[0, 10, 20, -10]).mean(axis=0), [1, 10, 100, 0.1], rtol=0.02)
    gains = sample_path(make_scenario("EHNomaQoS-v0"), 0, 50_000).gains
    assert (gains == 10).mean() == pytest.approx(1 - np.exp(-10 / 10**1.5), abs=0.004)
    assert (gains == 100).mean() == pytest.approx(np.exp(-100 / 10**1.5), abs=0.002)


def test_a_constant_channel_holds_each_users_mean():
    np.testing.assert_allclose(unit_gains(3, 2, kind="constant", snr_db=[0, 10]), [[1, 10]] * 3, rtol=1e-14)


@pytest.mark.parametrize(
    ("kind", "law"), [("exponential", stats.expon(0.5, 3)), ("uniform", stats.uniform(0.5, 6))]
)
def test_continuous_arrivals_follow_their_law(kind, law):
    energy_j = arrivals(100_000, kind=kind, mean_j=3, floor_j=0.5)
    assert stats.kstest(energy_j, law.cdf).pvalue > 1e-3
    assert abs(autocorrelation(energy_j, 1)) < 0.01
    scenario = make_scenario("EHNomaQoS-v0", harvest=kind)
    assert scenario.independent and scenario.harvest.lowest_j == 1.5


@pytest.mark.parametrize("probability", [0, 0.1, 1])
def test_bernoulli_arrivals_are_whole_packets(probability):
    harvest = {"probability": probability, "packet_j": 10, "floor_j": 1}
    energy_j, scenario = arrivals(100_000, **harvest), make_scenario(harvest=harvest)
    assert set(energy_j) <= {1, 11} and energy_j.min() == scenario.harvest.lowest_j
    full = energy_j == 11
    assert full.mean() == pytest.approx(probability, abs=0.003)
    assert (full[1:] & full[:-1]).mean() == pytest.approx(probability**2, abs=0.001)
    assert scenario.independent


@pytest.mark.parametrize("rate", [0.5, 2.5, 200])
def test_compound_poisson_moments(rate):
    energy_j = arrivals(100_000 if rate > 10 else 400_000, rate=rate, floor_j=1.5) - 1.5
    assert energy_j.mean() == pytest.approx(rate * 0.2, rel=0.01)
    assert energy_j.var() == pytest.approx(rate * 0.4**2 / 3, rel=0.02)
    assert (energy_j == 0).mean() == pytest.approx(np.exp(-rate), abs=0.003)
    assert abs(autocorrelation(energy_j, 1)) < 0.01


def test_gains_and_arrivals_are_uncorrelated():
    path = sample_path(make_scenario(num_users=1), 0, 200_000)
    assert abs(np.corrcoef(path.gains[:, 0], path.arrivals_j)[0, 1]) < 0.01


def test_markov_harvest_has_the_mean_and_memory_of_its_chain():
    chain = {"rates": [0, 3], "transition": [[0.95, 0.05], [0.15, 0.85]]}
    energy_j = arrivals(**chain)
    assert energy_j.mean() == pytest.approx(0.25 * 3 * 0.2, rel=0.03)
    for lag in (1, 5):
        covariance = 0.25 * 0.75 * (3 * 0.2) ** 2 * 0.8**lag
        assert autocorrelation(energy_j, lag) * energy_j.var() == pytest.approx(covariance, rel=0.05)
    firsts = np.array([arrivals(1, seed, **chain)[0] for seed in range(600)])
    assert (firsts > 0).mean() == pytest.approx(0.25 * (1 - np.exp(-3)), abs=0.06)


def test_arrays_replay_from_their_first_row_and_wrap():
    gains, energy_j = np.arange(12.0).reshape(3, 4), np.array([0.1, 0.7])
    path = sample_path(make_scenario("EHNomaQoS-v0", channel=gains, harvest=energy_j, slot_s=0.3), 5, 7)
    np.testing.assert_array_equal(path.gains, gains[np.arange(7) % 3])
    np.testing.assert_array_equal(path.arrivals_j, energy_j[np.arange(7) % 2])


def test_a_random_start_is_seeded_and_covers_the_array():
    scenario = make_scenario(harvest={"values": np.arange(5.0), "start": "random"})
    starts = [sample_path(scenario, seed, 1).arrivals_j[0] for seed in range(40)]
    assert set(starts) == {0, 1, 2, 3, 4} and starts[7] == sample_path(scenario, 7, 1).arrivals_j[0]


def test_replayed_gains_above_the_cap_are_clipped_with_a_warning():
    with pytest.warns(ScenarioWarning, match=r"25.00%.*gain_max_db"):
        assert sample_path(make_scenario(channel=[[1, 2, 3, 500]]), 0, 1).gains.max() == 100


@pytest.mark.parametrize("slot_s", [1, 7, 60, 90, 600, 1000])
def test_resampling_conserves_energy(slot_s):
    watts = np.random.default_rng(0).uniform(0, 5, (11, 1))
    replay = Replay([Recording(watts, 60.0)], slot_s, start=3, scale=slot_s)
    energy_j = replay(np.zeros(1, np.uint64)).draw(0, 700).ravel()
    each_second = np.resize(np.repeat(watts, 60), 703 * slot_s)
    np.testing.assert_allclose(energy_j, each_second.reshape(-1, slot_s).sum(axis=1)[3:], rtol=1e-9)


def test_the_solar_clock_follows_the_sun():
    pytest.importorskip("pvlib")
    env = EHEnv("EHNomaSolar-v0")
    seen = np.array([env.reset(seed=3)[0]] + [env.step(np.zeros(5))[0] for _ in range(8759)])
    hours = np.round(np.arctan2(seen[:, 6] - 0.5, seen[:, 7] - 0.5) * 12 / np.pi) % 24
    assert (np.diff(hours) % 24 == 1).all()
    by_hour = [seen[hours == hour, 1].mean() for hour in range(24)]
    assert np.argmax(by_hour) in (11, 12) and by_hour[0] == 0


class Constant:
    def __init__(self, value):
        self.value = value

    def draw(self, rng, slots):
        return np.full(slots, self.value)


def test_a_users_model_is_drawn_checked_and_stored_by_name():
    scenario = make_scenario(harvest=Constant(0.3))
    assert (sample_path(scenario, 0, 300).arrivals_j == 0.3).all() and not scenario.independent
    with pytest.raises(UserError, match=r"Constant.*pass harvest=object"):
        Scenario.from_dict(scenario.to_dict())
    with pytest.raises(UserError, match=r"Constant.draw.*negative"):
        EHEnv(harvest=Constant(-1.0)).reset()


@pytest.mark.parametrize("users", [1, 2, 4, 5, 40, 512])
def test_ordering_is_the_stable_argsort(users):
    gains = np.random.default_rng(users).exponential(30, (3, 20, users)).clip(10, 50) - 10
    np.testing.assert_array_equal(weakest_first(gains), np.argsort(gains, kind="stable"))
