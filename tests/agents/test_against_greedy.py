"""No expert loses to `greedy` for a reason that it could avoid, and a loss comes with its cause."""

import numpy as np
import pytest

from eh_noma_agents import FixedFractionAgent, benchmark, evaluate
from eh_noma_gym import make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

# One user at a gain of 10, with 0.02 J in every slot and a battery that is full from the start.
STEADY = {
    "num_users": 1,
    "channel": {"kind": "constant", "snr_db": 10},
    "harvest": [0.02],
    "battery_max_j": 2,
    "battery_init_j": 2,
}
SLOW_FADING = {
    "num_users": 1,
    "max_power_w": 20,
    "battery_max_j": 1,
    "charge_limit_j": 1,
    "channel": {"snr_db": -10, "doppler_hz": 0.005},
    "harvest": {"rate": 2, "packet_j": 0.05},
}


def played(agent, settings, slots=5000, **options):
    return evaluate(agent, make_scenario(**settings), slots=slots, seeds=2, **options)


def compared(agent, settings, slots=2000):
    results = benchmark(make_scenario(**settings), [agent, "greedy"], slots=slots, seeds=2, yardsticks=False)
    return results[agent], results["greedy"]


def test_fixed_fraction_saves_up_for_a_level():
    # The lowest level is 0.05 W, which 0.02 J for each slot pays for in two slots of five.
    rate = played("fixed-fraction", STEADY | {"control": "levels"}).sum_rate
    np.testing.assert_allclose(rate, 0.4 * np.log2(1.5), rtol=0.01)


@pytest.mark.parametrize("control", ["full", "price"])
def test_fixed_fraction_saves_up_for_the_most_bits_per_joule(control):
    powers_w = np.linspace(0, 1, 10_001)
    best = 0.02 * (np.log2(1 + 10 * powers_w) / (powers_w + 0.3)).max()
    rate = played("fixed-fraction", STEADY | {"control": control, "circuit_power_w": 0.3}).sum_rate
    np.testing.assert_allclose(rate, best, rtol=0.02)


def test_fixed_fraction_saves_up_for_a_minimum_rate():
    # One bit needs 0.1 W, so every fifth slot can carry it.
    rate = played("fixed-fraction", STEADY | {"min_rate": 1, "floors_raise_power": False}).sum_rate
    np.testing.assert_allclose(rate, 0.2, rtol=0.01)


def test_a_fraction_of_zero_stays_silent_when_the_battery_overflows():
    assert not played("fixed-fraction[fraction=0]", STEADY | {"control": "levels"}, 50).power_w.any()


@pytest.mark.parametrize(
    "settings",
    [
        {"control": "levels", "harvest": {"rate": 0.2}},
        {"control": "price", "circuit_power_w": 0.3},
        {"access": "cooperative", "control": "price", "circuit_power_w": 0.3},
        {"access": "cooperative", "min_rate": 3, "floors_raise_power": False, "harvest": {"rate": 0.2}},
    ],
)
def test_fixed_fraction_keeps_up_with_greedy(settings):
    own, greedy = compared("fixed-fraction", settings, 5000)
    assert own.sum_rate.mean > 0.9 * greedy.sum_rate.mean


@pytest.mark.parametrize("control", ["levels", "power"])
def test_adaptive_does_not_wait_out_a_long_fade(control):
    own, greedy = compared("adaptive", SLOW_FADING | {"control": control}, 10_000)
    assert own.sum_rate.mean > 0.97 * greedy.sum_rate.mean


def test_a_large_battery_still_carries_adaptive_through_fades():
    own, greedy = compared("adaptive", SLOW_FADING | {"battery_max_j": 10}, 10_000)
    assert own.sum_rate.mean > 1.1 * greedy.sum_rate.mean


@pytest.mark.parametrize(
    ("changes", "slots", "cause"),
    [
        # Half of the 0.02 J that arrive is spent, since the fraction of the full battery is 0.01 J.
        (
            {"battery_init_j": 2},
            10_000,
            "100% full on average, so of the energy that greedy spends 50% overflows",
        ),
        # Three times as much leaks as is spent.
        ({"battery_init_j": 0, "leakage_per_slot": 0.015}, 10_000, "greedy spends 75% leaks away"),
        # The charge after n slots is 4 (1 - 0.995^n) J: 1.58 J of the 1.98 J that greedy spends.
        ({"battery_init_j": 0}, 100, "greedy spends 79% is left when the run ends"),
    ],
)
def test_the_note_says_where_the_energy_went(changes, slots, cause):
    own, greedy = compared("fixed-fraction[fraction=0.005]", STEADY | changes, slots)
    assert f"it has {own.sum_rate.mean / greedy.sum_rate.mean:.0%} of greedy's sum rate" in own.note
    assert cause in own.note
    assert ", and " not in own.note
    assert not greedy.note


def test_the_note_names_bursts_and_the_coarse_level():
    settings = STEADY | {"control": "levels", "power_levels": 3, "battery_init_j": 0}
    own, _ = compared("fixed-fraction", settings, 10_000)
    assert "bursts, which give less rate per joule: 0.5 W in 4.0% of the slots" in own.note
    assert "lowest level of 0.5 W" in own.note


def test_the_note_names_a_trade_for_fewer_outages():
    settings = {"min_rate": 0.5, "floors_raise_power": False, "outage_penalty": 50, "harvest": {"rate": 10}}
    own, greedy = compared("adaptive", settings | {"channel": {"snr_db": [25, 0, 0, 0]}, "battery_max_j": 2})
    assert own.reward.mean > greedy.reward.mean
    assert f"{own.rollout.outage_rate.mean():.1%} outage against" in own.note


def test_the_note_names_a_random_split_and_a_winner_gets_none():
    assert "among the users at random" in compared("random-split", {})[0].note
    assert not compared("adaptive", {})[0].note


def test_the_note_names_minimum_rates_that_take_the_energy():
    # The weak user's rate of 0.1 takes 0.07 W, which is all the income. Greedy is empty in most slots.
    channel = {"kind": "constant", "snr_db": [10, 0]}
    settings = {"num_users": 2, "channel": channel, "min_rate": 0.1, "harvest": [0.4, 0, 0, 0, 0]}
    own, _ = compared("fixed-fraction", settings | {"battery_max_j": 2})
    assert "minimum rates then take its energy (0.0% outage against" in own.note


def test_tuning_with_relays_finds_that_an_empty_battery_can_be_best():
    channel = {"kind": "constant", "snr_db": [10, 0]}
    settings = {"num_users": 2, "channel": channel, "min_rate": 0.1, "harvest": [0.4, 0, 0, 0, 0]}
    relay = {"channel": {"snr_db": -30}}
    own, greedy = compared("lyapunov-tuned", settings | {"access": "cooperative", "relay": relay}, 10_000)
    assert own.reward.mean > 0.97 * greedy.reward.mean


def test_the_note_names_an_uneven_power_without_silence():
    class Alternating(FixedFractionAgent):
        calls = 0

        def powers_w(self, slots):
            self.calls += 1
            return np.full(len(slots.battery_j), 0.39 if self.calls % 2 else 0.01)

    scenario = make_scenario(**STEADY | {"harvest": [0.2], "battery_init_j": 0.5})
    agents = {"own": Alternating(scenario), "greedy": "greedy"}
    note = benchmark(scenario, agents, slots=1000, seeds=1, yardsticks=False)["own"].note
    assert "the standard deviation is 0.95 times the mean" in note  # 0.19 W over 0.2 W


def test_a_loss_to_greedy_is_noted_though_greedy_is_not_listed():
    results = benchmark(make_scenario(leakage_per_slot=0.05), "lyapunov", slots=300, seeds=2)
    assert [result.agent for result in results.results] == ["lyapunov"]
    assert "of greedy's sum rate, because" in results["lyapunov"].note


def test_the_note_describes_all_drops():
    channel = {"distance_m": {"min": 300, "max": 2500}}
    settings = {"channel": channel, "bandwidth_hz": 1e6, "leakage_per_slot": 0.01, "min_rate": 0.5}
    settings |= {"floors_raise_power": False, "num_users": 1}
    level_j = played("lyapunov", settings, 2000, record=True).history["battery_j"].mean(axis=0)
    assert f"{level_j[0] / 10:.0%}" != f"{level_j.mean() / 10:.0%}"
    assert f"battery {level_j.mean() / 10:.0%} full" in compared("lyapunov", settings)[0].note
