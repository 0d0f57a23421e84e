"""`optimal` on the uplink and with traffic, against known values, linear programmes and the downlink."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from eh_noma_agents import OptimalAgent, evaluate
from eh_noma_agents.yardsticks.general import chain, programme
from eh_noma_gym import NotCoveredError, ScenarioWarning, make_scenario, sample_path
from linear_programme import best_gain

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def whole_joules(users, battery_j, probability, **changes):
    settings = {
        "direction": "uplink",
        "num_users": users,
        "channel": {"kind": "constant", "snr_db": 0},
        "harvest": {"kind": "bernoulli", "probability": probability, "packet_j": 1},
        "observe_arrival": False,
        "control": "schedule",
    }
    sizes = dict.fromkeys(("battery_max_j", "battery_init_j", "max_power_w", "charge_limit_j"), battery_j)
    return make_scenario(**settings | sizes | changes)


def assert_it_earns(scenario, expected, within=1e-6):
    """By its own estimate, and when it is run."""
    agent = OptimalAgent(scenario)
    assert agent.long_run_reward == pytest.approx(expected, rel=within)
    rewards = evaluate(agent, scenario, slots=400, seeds=64, record=True).history["reward"][100:].mean(axis=0)
    assert rewards.mean() == pytest.approx(expected, abs=4 * rewards.std() / 8 + 1e-12)


GAINS_4_AND_1 = {"kind": "constant", "snr_db": (10 * math.log10(4), 0)}
AGE = {"traffic": "always", "objective": "age"}
DEADLINE = {"probability": 0.6, "deadline_slots": 2}


@pytest.mark.parametrize(
    ("arguments", "changes", "optimum"),
    [
        ((2, 4, 0.5), {"channel": GAINS_4_AND_1, "control": "user_levels", "power_levels": 5}, 1.64220),
        ((1, 1, 0.1), AGE, -9.2130),
        ((1, 2, 0.1), AGE, -7.4901),
        ((1, 3, 0.1), AGE, -6.7812),
        ((1, 4, 0.1), AGE, -6.4024),
        ((2, 3, 0.6), {"traffic": DEADLINE, "max_senders": 1}, 0.93907),
        ((2, 3, 0.6), {"traffic": DEADLINE, "max_senders": 2}, 1.00893),
        ((2, 3, 0.8), {"traffic": DEADLINE | {"probability": 0.4}, "direction": "downlink"}, 0.71390),
    ],
)
def test_the_known_settings(arguments, changes, optimum):
    assert_it_earns(whole_joules(*arguments, **changes), optimum, within=1e-5)


@pytest.mark.parametrize(
    ("harvest_time", "is_seen", "is_shared"),
    # Every pair of values occurs.
    [
        (time, seen, seen == (time == "before"))
        for time in ("always", "before", "after")
        for seen in (False, True)
    ],
)
def test_two_unequal_devices_meet_a_linear_programme(harvest_time, is_seen, is_shared):
    """A packet of 2 J exceeds both charging limits, but half of it does not."""
    sizes_j, limits_j, gains = np.array([2.0, 1.0]), np.array([1.5, 1.0]), np.array([4.0, 1.0])
    coin = {0: 0.6, 2: 0.4}
    law = {(a, b): coin[a] * (a == b if is_shared else coin[b]) for a in coin for b in coin}

    def outcomes(state, action):
        (levels_j, seen_j), (*asked_w, share) = state, action
        for drawn_j, chance in law.items():
            arrivals_j = np.array(seen_j if is_seen else drawn_j)
            offered_j = np.minimum(arrivals_j * (1 if harvest_time == "always" else share), limits_j)
            first_j = offered_j * (harvest_time == "before")
            held_j = np.minimum(levels_j + first_j, sizes_j)
            spent_j = np.minimum(np.array(asked_w) * (1 - share), held_j)
            rate = (1 - share) * math.log2(1 + spent_j @ gains / (1 - share)) if share < 1 else 0
            left_j = np.minimum(held_j - spent_j + offered_j - first_j, sizes_j)
            yield chance, rate, (tuple(left_j), drawn_j if is_seen else None)

    levels = itertools.product(np.arange(5) / 2, np.arange(3) / 2)
    actions = itertools.product(range(3), range(3), (0,) if harvest_time == "always" else (0, 0.5, 1))
    expected = best_gain(list(itertools.product(levels, law if is_seen else [None])), list(actions), outcomes)
    scenario = whole_joules(
        2,
        tuple(sizes_j),
        0.4,
        channel=GAINS_4_AND_1,
        control="user_levels",
        power_levels=3,
        max_power_w=2,
        charge_limit_j=tuple(limits_j),
        harvest_time=harvest_time,
        observe_arrival=is_seen,
    )
    assert_it_earns(scenario.replace(**{"harvest.packet_j": 2, "harvest.shared": is_shared}), expected)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_queue_with_poisson_packets_meets_a_linear_programme(as_function, monkeypatch):
    """Two packets in a slot take 3 W. The equations are solved as those of a large grid are."""
    monkeypatch.setattr(chain, "_MOST_DIRECT", 0)

    def outcomes(state, asked_w):
        (level_j, queued), power_w = state, min(asked_w, state[0]) * (state[1] > 0)
        left = queued - min(queued, int(math.log2(1 + power_w)))
        for (energy_j, chance), new in itertools.product([(0, 0.3), (1, 0.7)], range(15)):
            reward = -left - 4 * max(left + new - 3, 0)
            following = min(level_j - power_w + energy_j, 4), min(left + new, 3)
            yield chance * math.exp(-0.5) * 0.5**new / math.factorial(new), reward, following

    def own_reward(info):
        return (-info["queues"] + info["arrived"] - 5 * info["lost"]).sum(axis=1)

    traffic = {"rate": 0.5, "buffer": 3, "max_per_slot": 2, "loss_penalty": 4 * (not as_function)}
    objective = {"reward": own_reward} if as_function else {"objective": "delay"}
    scenario = whole_joules(1, 4, 0.7, traffic=traffic, control="user_levels", power_levels=5, **objective)
    expected = best_gain(list(itertools.product(range(5), range(4))), range(5), outcomes)
    assert_it_earns(scenario, expected, within=1e-4)


def test_the_age_behind_a_buffer_of_one_has_its_closed_form():
    """On mains power every packet is sent at once, so the mean age is one over the packets' probability."""
    channel, traffic = {"kind": "constant", "snr_db": 0}, {"probability": 0.25, "buffer": 1}
    settings = {"num_users": 1, "harvest": "mains", "channel": channel, "control": "schedule"}
    assert_it_earns(make_scenario(**settings, traffic=traffic, objective="age"), -4.0, within=1e-4)
    by_function = make_scenario(**settings, traffic=traffic, reward=lambda info: -info["ages"][:, 0])
    assert_it_earns(by_function, -4.0, within=1e-4)


@pytest.mark.parametrize(
    ("uplink", "downlink", "within"),
    [
        ({"control": "user_levels", "power_levels": 6}, {"control": "levels", "power_levels": 6}, 0.003),
        ({"observe_arrival": False, "battery_max_j": (1.0,)}, {"observe_arrival": False}, 0.01),
    ],
)
def test_one_device_agrees_with_the_downlinks_special_solver(uplink, downlink, within, monkeypatch):
    monkeypatch.setattr(programme, "_WORK", 500_000)  # a coarser grid and a smaller sample, to be quick
    common = make_scenario(num_users=1, battery_max_j=1.0, circuit_power_w=0.02, leakage_per_slot=0.01)
    ours, theirs = (
        evaluate("optimal", each, slots=300, seeds=32).reward.mean()
        for each in (common.replace(direction="uplink", **uplink), common.replace(**downlink))
    )
    assert ours == pytest.approx(theirs, rel=within)


def test_the_search_finds_the_harvesting_share_and_the_bands_of_ju_and_zhang():
    scenario = make_scenario(
        direction="uplink",
        access="oma",
        num_users=2,
        channel={"kind": "constant", "snr_db": (10 * math.log10(160), 10)},
        gain_max_db=30,
        harvest={"rate": 0, "floor_j": 1},
        harvest_time="before",
        leakage_per_slot=1,
        battery_max_j=1,
        battery_init_j=0,
        charge_limit_j=1,
    )
    assert evaluate("optimal", scenario, slots=5, seeds=1).reward[0] == pytest.approx(4.38778, rel=1e-3)


def test_the_gain_tells_a_radio_harvest_that_is_not_observed():
    changes = {"channel.distance_m": (3.0,), "max_power_w": 1e-3, "leakage_per_slot": 1, "battery_init_j": 0}
    scenario = make_scenario("EHWirelessPowered-v0", num_users=1, observe_arrival=False, **changes)

    def best_rate(snr):
        def lost(share):
            return -(1 - share) * math.log2(1 + snr * share / (1 - share))

        return -minimize_scalar(lost, bounds=(0, 0.999), method="bounded").fun

    gains, arrivals_j = sample_path(scenario, 0, 40)
    expected = np.mean([best_rate(snr) for snr in (gains * arrivals_j)[:, 0] / scenario.slot_s])
    assert evaluate("optimal", scenario, slots=40, seeds=1).reward[0] == pytest.approx(expected, rel=1e-3)


def test_on_a_coarse_grid_it_says_so_and_still_beats_the_experts():
    changes = {"channel.snr_db": (8, 5), "max_senders": 2, "traffic.deadline_slots": 1}
    scenario = make_scenario("EHDeadline-v0", num_users=2, **changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programme, "_WORK", 100_000)
        agent = OptimalAgent(scenario)
    with pytest.warns(ScenarioWarning, match="coarse grid"):
        estimate = agent.long_run_reward
    ours, greedy = (evaluate(each, scenario, slots=500, seeds=32).reward for each in (agent, "greedy"))
    assert "coarse grid" in agent.note and (ours - greedy).mean() > 3 * (ours - greedy).std() / math.sqrt(32)
    assert estimate == pytest.approx(ours.mean(), rel=0.05)


ONE = {"num_users": 1, "channel.snr_db": 10, "max_senders": 1}
TWO = ONE | {"num_users": 2}


@pytest.mark.parametrize(
    ("env_id", "changes", "words"),
    [
        ("EHUplink-v0", {}, "at most 2 users on the uplink"),
        ("EHWirelessPowered-v0", {}, "at most 2 users on the uplink"),
        ("EHDeadline-v0", {}, "at most 2 users with traffic"),
        ("EHAge-v0", {}, "at most 2 users with traffic"),
        ("EHNoma-v0", {"traffic": {}, "control": "schedule"}, "at most 2 users with traffic"),
        ("EHUplink-v0", TWO | {"harvest": "markov"}, "independent slots"),
        ("EHUplink-v0", ONE | {"harvest_time": "after", "observe_arrival": True}, "raise charge_limit_j"),
        ("EHDeadline-v0", ONE | {"control": "power"}, "finite set of actions"),
        ("EHDeadline-v0", ONE | {"traffic.values": [[0], [1]]}, "independent slots"),
        ("EHDeadline-v0", ONE | {"traffic.deadline_slots": 100}, "states of one queue"),
        ("EHDeadline-v0", TWO | {"traffic.deadline_slots": 8}, "100,000 states.*deadline_slots"),
        ("EHDeadline-v0", ONE | {"traffic.deadline_slots": None, "objective": "age"}, "traffic.buffer=1"),
    ],
)
def test_what_it_does_not_cover_is_refused_without_solving(env_id, changes, words, monkeypatch):
    monkeypatch.delattr(programme.Programme, "_play_round")
    with pytest.raises(NotCoveredError, match=words):
        OptimalAgent(make_scenario(env_id, **changes))


@pytest.mark.parametrize("probability", [0.002, 0])
def test_ages_beyond_the_grid_are_refused(probability):
    with pytest.raises(NotCoveredError, match="counts each age up to"):
        OptimalAgent(whole_joules(1, 1, probability, **AGE))


@pytest.mark.parametrize(
    ("changes", "silence"),
    [
        ({"control": "power"}, 0.0),
        ({"control": "power", "direction": "downlink"}, 0.0),
        ({"control": "user_levels", "num_users": 2, "reward": "proportional_fair"}, 2 * math.log(0.01)),
        # A packet waits in both of its two slots.
        ({"traffic": DEADLINE, "objective": "delay", "num_users": 2}, -2 * 2 * 0.6),
    ],
)
def test_without_a_harvest_it_has_the_reward_of_silence_and_says_so(changes, silence):
    agent = OptimalAgent(whole_joules(1, 2, 0, **changes))
    assert agent.long_run_reward == pytest.approx(silence, abs=1e-6)
    assert "hardly any energy arrives" in agent.note


def test_a_device_without_a_harvest_adds_nothing_to_the_other():
    """The first device spends its steady 1 W over a gain of 4."""
    changes = {"channel": GAINS_4_AND_1, "control": "user_levels", "power_levels": 3}
    assert_it_earns(whole_joules(2, 2, 0, harvest=np.array([[1.0, 0.0]]), **changes), math.log2(5))
