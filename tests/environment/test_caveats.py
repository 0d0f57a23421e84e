import math
import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from device_model import random_slots, random_uplink
from eh_noma_gym import ENV_IDS, CaveatWarning, make_scenario, sample_path, scenario_caveats
from eh_noma_gym.scenario import caveats
from playing import skip_without_weather


def share_in(line):
    return int(re.search(r"(\d+)%", line)[1]) / 100


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_id_is_quiet_without_a_sample_and_beside_a_harmless_change(env_id, monkeypatch):
    skip_without_weather(env_id)
    with monkeypatch.context() as patch, warnings.catch_warnings():
        patch.setattr(caveats, "_sample", None)
        warnings.simplefilter("error", CaveatWarning)
        gym.make(env_id, leakage_per_slot=0.001)
    nudged = make_scenario(env_id, gain_max_db=make_scenario(env_id).cap_db + 0.001)
    assert scenario_caveats(nudged, 10_000) == scenario_caveats(env_id, 10_000) == []
    assert not any("gains" in line for line in scenario_caveats(make_scenario(env_id, max_power_w=3)))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_clipped_gains_are_named_when_the_environment_is_made(make):
    with pytest.warns(CaveatWarning, match="gain_max_db=20") as caught:
        make("EHNoma-v0", channel={"snr_db": 30})
    assert share_in(str(caught[0].message)) == pytest.approx(math.exp(-100 / 1000), abs=0.015)
    assert scenario_caveats(make_scenario(channel={"snr_db": 30}, gain_max_db=40)) == []


def test_one_clipped_user_among_many_is_noticed():
    (line,) = scenario_caveats(make_scenario(num_users=16, channel={"snr_db": [0] * 15 + [40]}))
    assert "6% of the gains (99% of one user's)" in line


def test_a_gain_at_the_cap_is_not_clipped_and_one_above_is():
    at, above = (make_scenario(channel=np.full((1, 4), gain)) for gain in (100.0, 101.0))
    assert scenario_caveats(at) == [] and share_in(*scenario_caveats(above)) == 1


def test_gains_raised_to_their_floor():
    (line,) = scenario_caveats(make_scenario("EHNomaQoS-v0", channel={"snr_db": 10}))
    assert "channel.min_db=10" in line and share_in(line) == pytest.approx(1 - math.exp(-1), abs=0.015)


def test_harvest_over_the_charging_limit():
    scenario = make_scenario(harvest={"packet_j": 2})
    (line,) = scenario_caveats(scenario)
    rate = scenario.harvest.rate
    assert share_in(line) == pytest.approx(1 - 0.5 * stats.poisson.sf(0, rate) / (2 * rate), abs=0.015)
    assert "charge_limit_j from 0.5" in line and "battery_max_j" not in line


def test_harvest_over_the_battery_and_over_what_can_be_spent():
    (line,) = scenario_caveats(make_scenario(harvest=[0.0, 4.0], charge_limit_j=9, battery_max_j=1))
    assert share_in(line) == 0.75 and "battery_max_j from 1" in line and "charge_limit_j" not in line
    (line,) = scenario_caveats(make_scenario(harvest=[0.4], max_power_w=0.1))
    assert share_in(line) == 0.75 and "max_power_w from 0.1" in line


def test_a_recording_is_judged_beyond_its_start_and_a_users_model_too():
    class Floods:
        def draw(self, rng, slots):
            return np.full(slots, 2.0)

    assert share_in(*scenario_caveats(make_scenario(harvest=[0.0] * 3000 + [1.0] * 100))) == 0.5
    assert share_in(*scenario_caveats(make_scenario(harvest=Floods()))) == 0.75


def test_a_short_run_counts_what_can_be_stored():
    scenario = make_scenario(harvest=[20.0], battery_max_j=1500)
    assert "Only 5e+03 J can be stored" in scenario_caveats(scenario, 10_000)[-1]
    assert "Use more slots" not in scenario_caveats(scenario, 200_000)[-1]


def test_a_link_budget_is_judged_over_its_drops():
    ring = {"channel": {"distance_m": {"min": 50, "max": 500}}, "bandwidth_hz": 1e6}
    assert scenario_caveats(make_scenario(**ring)) == []
    capped = make_scenario(**ring, gain_max_db=35)
    gains = [sample_path(capped, seed, 8).gains for seed in range(400)]
    (line,) = scenario_caveats(capped)
    assert share_in(line) == pytest.approx(np.mean(np.equal(gains, capped.max_gain)), abs=0.04)


def test_a_correlation_without_doppler_earns_a_caveat():
    scenario = make_scenario(channel={"correlation": "gauss-markov"})
    (caveat,) = scenario_caveats(scenario)
    assert "channel.doppler_hz" in caveat
    assert scenario_caveats(scenario.replace(**{"channel.doppler_hz": 0.1})) == []


def load_caveats(env_id="EHDeadline-v0", **parameters):
    return [line for line in scenario_caveats(make_scenario(env_id, **parameters)) if "offered load" in line]


def test_a_load_beyond_the_layers_or_one_users_turns():
    assert load_caveats(harvest="mains", traffic={"probability": 0.5}) == []
    (line,) = load_caveats(harvest="mains", traffic={"probability": 0.625})
    assert "3.75 packets per slot, but 3 layers can carry at most 3." in line and share_in(line) == 0.2
    (line,) = load_caveats(harvest="mains", traffic={"rate": [4, 0, 0, 0, 0, 0]})
    assert "max_per_slot" in line and share_in(line) == 0.75
    assert load_caveats("EHAge-v0", harvest={"rate": 0.001}) == []


def test_a_high_layer_carries_several_packets():
    setting = {"harvest": "mains", "channel": [[50] * 6], "control": "layers"}
    counts = np.array([[2, 0, 0, 0, 0, 0]])
    scenario = make_scenario("EHDeadline-v0", **setting, traffic={"values": counts, "max_per_slot": None})
    env = gym.make("EHDeadline-v0", scenario=scenario)
    env.reset(seed=0)
    assert [env.step([3, 0, 0, 0, 0, 0])[1] for _ in range(3)] == [0, 2, 2]
    assert scenario_caveats(scenario) == []
    (line,) = scenario_caveats(scenario.replace(traffic={"values": 2 * counts}))
    assert "3 layers can carry at most 3." in line
    assert "no effect" in scenario_caveats(scenario.replace(control="schedule"))[0]


def test_the_lowest_rate_needs_every_device_to_send():
    scenario = make_scenario("EHUplink-v0", objective="min_rate", max_senders=5)
    assert "always 0" in scenario_caveats(scenario)[0]
    assert scenario_caveats(scenario.replace(max_senders=6)) == []


@pytest.mark.parametrize(("direction", "most"), [("uplink", math.log2(1 + 6 * 0.2)), ("downlink", 0.2)])
def test_a_load_beyond_the_energy(direction, most):
    # A packet takes 1/4 J at a gain of 4, so 0.05 J in each slot pay for 0.2 packets. Six devices interfere.
    (line,) = load_caveats(direction=direction, channel=[[4] * 6], harvest=[0.05], max_senders=None)
    assert float(re.search(r"at most ([\d.]+)\.", line)[1]) == pytest.approx(most, rel=0.02)


@pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")
@pytest.mark.parametrize("seed", range(12))
def test_no_run_delivers_more_than_the_caveat_allows(seed):
    setting = random_uplink(seed) if seed % 3 else {"access": ("noma", "oma")[seed % 2], "num_users": 3}
    setting |= {"traffic": {"rate": 6, "max_per_slot": (1, None)[seed % 2], "rate_per_packet": 0.7}}
    (line,) = load_caveats("EHNoma-v0", **setting)
    delivered = np.mean([info["delivered"].sum() for *_, info, _ in random_slots(setting, 300, seed)])
    assert 0 < delivered <= float(re.search(r"at most ([\d.]+)\.", line)[1])


def test_a_caveat_names_the_device():
    (line,) = scenario_caveats(make_scenario("EHUplink-v0", charge_limit_j=[1, 1, 1, 0.1, 1, 1]))
    assert "harvest of device 3 is lost" in line and "charge_limit_j from 0.1" in line


def test_a_reward_with_traffic_is_quiet_unless_it_counts_signals_that_deliver_nothing():
    assert scenario_caveats(make_scenario("EHDeadline-v0", reward=lambda info: -info["lost"].sum(1))) == []
    scenario = make_scenario("EHDeadline-v0", reward="energy_efficiency")
    assert scenario_caveats(scenario) == []
    assert "deliver no packet" in scenario_caveats(scenario.replace(control="layers"))[0]
