"""The values of docs/known-settings.md and known-settings-uplink.md, through the public interface."""

import numpy as np
import pytest

from eh_noma_agents import OptimalAgent, evaluate
from eh_noma_gym import make_scenario, sample_path

WITHIN = 3e-3


def textbook(battery_j, harvest, seen=False):
    limits = dict.fromkeys(("battery_max_j", "max_power_w", "charge_limit_j"), battery_j)
    channel = {"kind": "constant", "snr_db": 0}
    return make_scenario(num_users=1, channel=channel, harvest=harvest, observe_arrival=seen, **limits)


def bernoulli(battery_j, probability, seen=False):
    return textbook(battery_j, {"kind": "bernoulli", "probability": probability, "packet_j": battery_j}, seen)


@pytest.mark.parametrize(
    ("battery_j", "probability", "seen", "optimum"),
    [
        (1, 0.1, False, 0.11414),
        (10, 0.5, False, 2.03145),
        (100, 0.1, False, 2.48501),
        (1, 0.1, True, 0.1273),
        (10, 0.5, True, 2.3595),
        (100, 0.1, True, 2.7265),
    ],
)
def test_packets_that_fill_the_battery(battery_j, probability, seen, optimum):
    scenario = bernoulli(battery_j, probability, seen)
    agent = OptimalAgent(scenario)
    assert agent.long_run_reward == pytest.approx(optimum, rel=WITHIN)
    # Most of the sampling error is the luck of the arrivals, which a regression on them takes out.
    runs = evaluate(agent, scenario, slots=10_000, seeds=32)
    fitted = np.polyval(np.polyfit(runs.arrival_j, runs.reward, 1), probability * battery_j)
    assert fitted == pytest.approx(optimum, rel=WITHIN)


@pytest.mark.parametrize(
    ("setting", "threshold_j"),
    [
        (lambda battery_j: bernoulli(battery_j, 0.5), 1.0),
        (lambda battery_j: textbook(battery_j, {"kind": "exponential", "mean_j": 1}), 1.0889),
    ],
    ids=["bernoulli", "exponential"],
)
def test_greedy_is_optimal_up_to_a_known_battery(setting, threshold_j):
    def kept_of_a_full_battery(battery_j):
        scenario = setting(battery_j)
        observation = np.array([1.0, 0.0, np.log(2) / np.log1p(scenario.max_gain)])
        return 1.0 - OptimalAgent(scenario).predict(observation)[0][0]

    assert kept_of_a_full_battery((1 - WITHIN) * threshold_j) == 0
    assert kept_of_a_full_battery((1 + WITHIN) * threshold_j) > 0


@pytest.mark.parametrize(("snr_db", "capacity"), [(-10, 0.2412), (0, 1.0285), (20, 5.8963)])
def test_water_filling_over_rayleigh_fading(snr_db, capacity):
    scenario = make_scenario(
        num_users=1,
        channel={"snr_db": snr_db},
        gain_max_db=40,
        harvest={"rate": 0, "floor_j": 1},
        charge_limit_j=1,
        battery_max_j=1000,
        max_power_w=20,
    )
    assert OptimalAgent(scenario).long_run_reward == pytest.approx(capacity, rel=WITHIN)


def test_without_the_order_constraints_both_schemes_serve_the_strongest_user():
    noma, oma = (make_scenario(env_id, ordered_shares=False) for env_id in ("EHNoma-v0", "EHOma-v0"))
    optimum = OptimalAgent(noma).long_run_reward
    assert OptimalAgent(oma).long_run_reward == pytest.approx(optimum, rel=1e-6)
    # Water-filling over the strongest gain is what an endless battery would give, and this one is large.
    path = sample_path(noma, 0, 1_000_000)
    strongest, level_w = path.gains.max(axis=1), np.minimum(path.arrivals_j, noma.charge_limit_j).mean()
    level_w += (1 / strongest).mean()
    endless = np.log2(np.maximum(level_w * strongest, 1)).mean()
    assert optimum == pytest.approx(endless, rel=WITHIN)


def test_one_device_that_harvests_after_it_sends():
    scenario = make_scenario(
        direction="uplink",
        num_users=1,
        harvest_time="after",
        channel=np.array([[0.3536], [3.474e8]]),
        harvest=np.array([4.733e-4, 4.733e-13]),
        gain_max_db=90,
        battery_max_j=0.1,
        battery_init_j=0.1,
        max_power_w=0.1,
    )
    nats = evaluate("oracle", scenario, slots=100, seeds=1).reward[0] * np.log(2)
    assert nats == pytest.approx(6.83, rel=WITHIN)
    nats = evaluate("oracle", scenario, slots=20_000, seeds=1).reward[0] * np.log(2)
    assert nats == pytest.approx(6.01, rel=WITHIN)


def test_the_oracle_harvests_and_transmits_as_ju_and_zhang_do():
    link = {"direction": "uplink", "access": "oma", "num_users": 2, "channel": [[160, 10]], "gain_max_db": 30}
    energy = {"harvest": [1.0], "harvest_time": "before", "leakage_per_slot": 1, "battery_init_j": 0}
    scenario = make_scenario(**link, **energy, battery_max_j=1, charge_limit_j=1, max_power_w=10)
    run = evaluate("oracle", scenario, slots=1, seeds=1)
    fair = evaluate("oracle", scenario.replace(objective="min_rate"), slots=1, seeds=1)
    found = run.reward[0], run.parts["harvest_share"][0], fair.reward[0]
    assert found == pytest.approx((4.38778, 0.24409, 1.4565), rel=WITHIN)
