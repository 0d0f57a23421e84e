import numpy as np
import pytest

from battery_grid import Pick
from eh_noma_agents import OptimalAgent, evaluate
from eh_noma_gym import NotCoveredError, make_scenario
from paper_model import LN2, convex_slots, least_power, noma_rates, oma_rates, solve_convex

GAINS = np.array([[1.0, 4.0], [6.0, 6.0], [10.0, 60.0]])
ARRIVALS_J = np.array([0.0, 0.0, 0.2, 0.6])
STEP_J, LEVELS, POWERS = 0.01, 121, 81


def rewards_by_count(access, gains, floor, penalty, power_w):
    """The best reward for each number of users that this power can serve."""
    if not floor:
        halves = np.full(2, 0.5)
        rates = (
            noma_rates(gains, power_w * halves)
            if access == "noma"
            else oma_rates(gains, power_w * halves, halves)
        )
        return [rates.sum()]
    rewards, floors = [-2 * penalty], np.full(2, floor)
    if least_power(access, gains[1:], floors[1:]) <= power_w:
        rewards.append(np.log2(1 + gains[1] * power_w) - penalty)
    if least_power(access, gains, floors) <= power_w:
        nats, power, constraints = convex_slots(access, gains[None], floors[None])
        rewards.append(solve_convex(nats[0], [*constraints, power <= power_w + 1e-8]) / LN2)
    return rewards


def brute_force(access, floor, penalty, raises):
    """Relative value iteration with the battery, the arrivals and the power all on one grid."""
    spend, level = np.arange(POWERS), np.arange(LEVELS)[:, None]
    table = [[rewards_by_count(access, g, floor, penalty, p * STEP_J) for p in spend] for g in GAINS]
    reward = np.array([[options[-1] for options in row] for row in table])
    count = np.array([[len(options) for options in row] for row in table])
    allowed = np.broadcast_to(spend <= level, (len(GAINS), LEVELS, POWERS))
    if raises:
        allowed = allowed & (count[:, None, :] == count[:, np.minimum(level, POWERS - 1)])
    reward = np.where(allowed, reward[:, None, :], -np.inf)
    following = np.clip(
        level - spend + np.round(ARRIVALS_J / STEP_J).astype(int)[:, None, None], 0, LEVELS - 1
    )
    values = np.zeros(LEVELS)
    for _ in range(400):
        updated = (reward[:, None] + values[following]).max(axis=-1).mean(axis=(0, 1))
        gain, values = updated[0] - values[0], updated - updated[0]
    return gain


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("access", "floor", "penalty", "raises"),
    [
        ("noma", 0, 0, True),
        ("oma", 0, 0, True),
        ("noma", 0.5, 1, True),
        ("oma", 0.5, 1, True),
        ("noma", 1, 2, False),
    ],
)
def test_it_agrees_with_brute_force_on_a_small_discrete_case(access, floor, penalty, raises):
    scenario = make_scenario(
        access=access,
        num_users=2,
        battery_max_j=1.2,
        max_power_w=0.8,
        charge_limit_j=0.6,
        channel=Pick(GAINS),
        harvest=Pick(ARRIVALS_J),
        min_rate=floor,
        outage_penalty=penalty,
        floors_raise_power=raises,
    )
    agent, expected = OptimalAgent(scenario), brute_force(access, floor, penalty, raises)
    played = evaluate(agent, scenario, slots=4000, seeds=64).reward
    reach = expected + 2 * penalty
    # With floors the grid must round each least power up, which costs brute force a little.
    assert -0.003 * reach < agent.long_run_reward - expected < (0.015 if floor else 0.003) * reach
    assert played.mean() == pytest.approx(agent.long_run_reward, abs=0.005 * reach)


@pytest.mark.parametrize(
    "changes",
    [
        {"num_users": 1},
        {"num_users": 64},
        {"battery_max_j": 0.3},
        {"battery_max_j": 2, "channel": {"snr_db": -10}},
        {"leakage_per_slot": 0.02, "charge_efficiency": 0.7, "slot_s": 0.25, "battery_min_j": 8},
        {"access": "oma", "min_rate": [0.1, 0, 0.4, 0.2], "outage_penalty": 1},
    ],
)
def test_it_earns_what_it_predicts_and_beats_the_online_agents(changes):
    scenario = make_scenario(**changes)
    agent = OptimalAgent(scenario)
    own = evaluate(agent, scenario, slots=6000, seeds=8).reward.mean()
    assert own == pytest.approx(agent.long_run_reward, rel=0.02)
    for rival in ("adaptive", "fixed-fraction"):
        assert own > evaluate(rival, scenario, slots=6000, seeds=8).reward.mean() - 1e-3 * own


@pytest.mark.parametrize(
    "changes",
    [
        {
            "num_users": 32,
            "min_rate": 0.002,
            "harvest": {"floor_j": 0.005},
            "channel": {"snr_db": 25, "min_db": 10},
        },
        {"max_power_w": 100, "battery_max_j": 100, "harvest": {"packet_j": 0.01}, "channel": {"snr_db": 45}},
    ],
)
def test_it_stays_ahead_where_it_spends_a_tiny_part_of_the_power_range(changes):
    scenario = make_scenario(gain_max_db=50, battery_init_j=0, **changes)
    own, rival = (
        evaluate(name, scenario, slots=6000, seeds=2).reward.mean() for name in ("optimal", "adaptive")
    )
    assert own > 0.99 * rival


def test_without_randomness_it_spends_its_income():
    scenario = make_scenario(num_users=1, channel=[[10.0]], harvest=[0.3])
    assert evaluate("optimal", scenario, slots=20_000, seeds=1).reward[0] == pytest.approx(2.0, rel=2e-3)


def test_its_power_is_continuous():
    observations = np.linspace([0.1, 0.2, 0.3, 0.5, 0.7, 0.8], [0.8, 0.2, 0.3, 0.5, 0.7, 0.9], 2000)
    steps_w = np.diff(OptimalAgent("EHNoma-v0").predict(observations)[0][:, 0]) / 2
    assert steps_w.min() > 0 and steps_w.max() < 1e-3


@pytest.mark.parametrize(
    "changes", [{"channel": {"doppler_hz": 1}, "harvest": "markov"}, {"harvest": [0.1, 0.2]}]
)
def test_slots_with_memory_are_refused(changes):
    with pytest.raises(NotCoveredError, match=f"independent slots.*, and this {next(iter(changes))}"):
        OptimalAgent(make_scenario(**changes))
