"""The experts on the uplink: against known optima, against the downlink, and on mixed settings."""

import copy

import numpy as np
import pytest
from scipy import integrate, optimize

from device_model import random_uplink
from eh_noma_agents import evaluate, make_agent
from eh_noma_gym import EHEnv, NotCoveredError, make_scenario
from playing import play

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

EXPERTS = ("lyapunov", "lyapunov-tuned", "adaptive", "fixed-fraction", "greedy")
# `lyapunov` refuses a battery that is too small for the paper's V.
ANYWHERE = ("lyapunov[V=0.3]", *EXPERTS[1:], "random-split")


def reward(agent, scenario, slots=3000, seeds=2):
    return evaluate(agent, scenario, slots=slots, seeds=seeds).reward.mean()


def knopp_humblet(users):
    """The strongest of the users sends, with water-filling over time for a mean of 1 W each."""

    def mean(function, level):
        def weighted(gain):
            return function(gain) * users * np.exp(-gain) * (1 - np.exp(-gain)) ** (users - 1)

        return integrate.quad(weighted, 1 / level, 50)[0]

    level = optimize.brentq(lambda level: mean(lambda gain: level - 1 / gain, level) - users, 0.1, 50)
    return mean(lambda gain: np.log2(level * gain), level)


@pytest.mark.parametrize(("users", "known"), [(2, 1.8651), (4, 3.0536)])
def test_large_batteries_reach_knopp_and_humblets_sum_rate(users, known):
    scenario = make_scenario(
        direction="uplink",
        num_users=users,
        channel={"snr_db": 0},
        harvest={"rate": 0, "floor_j": 1},
        charge_limit_j=1,
        battery_max_j=2000,
        max_power_w=20,
    )
    assert knopp_humblet(users) == pytest.approx(known, abs=1e-4)
    for name in ("lyapunov-tuned", "adaptive"):
        assert reward(name, scenario, slots=100_000, seeds=4) == pytest.approx(known, rel=0.003), name


def test_greedy_is_ju_and_zhangs_harvest_then_transmit():
    scenario = make_scenario(
        direction="uplink",
        access="oma",
        num_users=2,
        harvest_time="before",
        leakage_per_slot=1,
        channel={"kind": "constant", "snr_db": 0},
        harvest=[[160, 10]],
        battery_init_j=0,
        battery_max_j=200,
        charge_limit_j=200,
        max_power_w=1000,
    )
    run = evaluate("greedy", scenario, slots=10, seeds=1)
    assert run.reward[0] == pytest.approx(4.38778, rel=1e-5)
    assert run.parts["harvest_share"][0] == pytest.approx(0.24409, rel=1e-3)
    fair = evaluate("greedy", scenario.replace(objective="min_rate"), slots=10, seeds=1)
    assert fair.user_rates[0] == pytest.approx([1.4565, 1.4565], rel=1e-4)
    for name in ("lyapunov[V=1]", "adaptive"):  # energy that cannot be kept has no price
        assert reward(name, scenario, slots=10) == pytest.approx(4.38778, rel=1e-4), name


@pytest.mark.parametrize(
    "setting",
    [
        {},
        {"access": "oma", "circuit_power_w": 0.05, "amplifier_efficiency": 0.6, "observe_arrival": False},
        {"control": "price", "leakage_per_slot": 0.01},
        {"control": "user_levels", "power_levels": 6},
    ],
)
def test_with_one_user_each_expert_equals_the_downlinks(setting):
    downlink = make_scenario(num_users=1, battery_max_j=3, **setting)
    uplink = downlink.replace(direction="uplink", battery_max_j=[3])
    for name in EXPERTS:
        assert reward(name, uplink, 500) == pytest.approx(reward(name, downlink, 500), rel=1e-5), name


def mixed(seed):
    setting, rng = random_uplink(seed), np.random.default_rng(seed)
    weights = rng.uniform(0.2, 2, setting["num_users"])
    objective = ({}, {"rate_weights": weights}, {"objective": "min_rate"})[rng.integers(3)]
    control = ("full", "power", "price", "user_levels")[seed // 3 % 4]
    return make_scenario(**setting, **objective, control=control)


@pytest.mark.parametrize("seed", range(12))
def test_on_mixed_settings_blocks_play_as_predict_does(seed):
    scenario = mixed(seed)
    for name in ANYWHERE if seed in (1, 6) else set(ANYWHERE) - {"lyapunov-tuned"}:  # tuning is slow
        agent = make_agent(name, scenario)
        in_blocks = evaluate(agent, scenario, slots=40, seeds=1, first_seed=4).reward[0]
        agent.reset(4)
        twin = copy.deepcopy(agent)
        run = play(EHEnv(scenario), lambda observation, twin=twin: twin.predict(observation)[0], 40, seed=4)
        assert all(map(agent.action_space.contains, run["action"])), name
        assert run["reward"].mean() == pytest.approx(in_blocks, abs=1e-9), name


def test_on_mains_every_expert_sends_at_full_power():
    scenario = make_scenario(
        direction="uplink", num_users=3, harvest="mains", channel={"kind": "constant"}, max_power_w=[1, 2, 3]
    )
    best = np.log2(1 + 6 * 10 ** (scenario.channel.snr_db / 10))
    for name in EXPERTS:
        assert reward(name, scenario, 20) == pytest.approx(best, rel=1e-5), name


def test_an_own_reward_scores_the_experts_but_does_not_steer_them():
    plain = make_scenario("EHUplink-v0")
    doubled = plain.replace(reward=lambda info: 2 * info["sum_rate"])
    for name in ANYWHERE:
        assert reward(name, doubled, 100) == pytest.approx(2 * reward(name, plain, 100)), name


def test_with_256_devices_prices_beat_spending_everything():
    scenario = make_scenario("EHUplink-v0", num_users=256, channel={"snr_db": 0})
    assert reward("adaptive", scenario, 600, 1) > 1.05 * reward("greedy", scenario, 600, 1)


def test_lyapunov_names_the_battery_that_is_too_small():
    with pytest.raises(NotCoveredError, match=r"V_max.*lyapunov-tuned"):
        make_agent("lyapunov", "EHUplink-v0")


@pytest.mark.parametrize(
    "changes",
    [
        {"battery_max_j": 0.2, "channel.snr_db": 0},
        {"battery_max_j": 0.3, "harvest_time": "before"},
        {"battery_max_j": 0.3, "harvest_time": "after", "harvest.rate": 1, "harvest.packet_j": 0.05},
        {"leakage_per_slot": 0.1},
        {"leakage_per_slot": 1},
    ],
)
def test_with_small_or_leaking_batteries_adaptive_and_the_tuned_policy_are_close(changes):
    scenario = make_scenario("EHUplink-v0", num_users=3, **{"channel.snr_db": 10} | changes)
    tuned, adaptive, greedy = (reward(name, scenario) for name in ("lyapunov-tuned", "adaptive", "greedy"))
    assert min(tuned, adaptive) > 0.95 * max(tuned, adaptive, greedy)


def test_experts_choose_a_harvesting_share_on_a_file(tmp_path):
    path = tmp_path / "harvest.csv"
    np.savetxt(path, 0.1 * np.sin(np.arange(1000) / 40) ** 2, header="energy_j", comments="")
    scenario = make_scenario(
        "EHUplink-v0", num_users=2, channel={"snr_db": 10}, harvest=str(path), harvest_time="before"
    )
    tuned, adaptive, *simple = (reward(name, scenario) for name in EXPERTS[1:])
    assert min(tuned, adaptive) > max(simple) and min(simple) > 0


def test_with_radio_charging_both_the_share_and_saving_matter():
    scenario = make_scenario("EHWirelessPowered-v0")

    def at_fixed(share):
        """Only the sending time is simulated, with the energy of the harvesting time."""
        source = {"harvest.source_w": 3 * share / (1 - share)}
        sending = scenario.replace(harvest_time="always", slot_s=0.01 * (1 - share), **source)
        return (1 - share) * reward("adaptive", sending)

    best = reward("adaptive", scenario)
    assert best > 1.15 * reward("greedy", scenario.replace(leakage_per_slot=1))
    assert best > 1.05 * max(map(at_fixed, (0.05, 0.1, 0.15, 0.2, 0.3, 0.5)))
