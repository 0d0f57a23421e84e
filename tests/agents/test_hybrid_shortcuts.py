"""What spares searches under hybrid access, against the same work done in full."""

import numpy as np
import pytest

from eh_noma_agents.experts import tuned
from eh_noma_agents.yardsticks import offline
from eh_noma_gym import EHVectorEnv, make_scenario, sample_path
from eh_noma_gym.slot.access.hybrid import Hybrid

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
FLAT, CARRIERS = "EHHybridQoS-v0", "EHMulticarrier-v0"


@pytest.mark.parametrize(
    ("env_id", "changes"),
    [(FLAT, {}), (FLAT, {"leakage_per_slot": 0.01, "battery_max_j": 4.0}), (CARRIERS, {})],
)
def test_the_oracle_interpolates_most_answers_and_finds_the_same_plan(env_id, changes, monkeypatch):
    scenario, answer_prices, solved = make_scenario(env_id, **changes), offline._answer_prices, []
    path = sample_path(scenario, 3, 300)

    def counting(handle, prices, *others):
        solved.append(np.isfinite(prices).sum())
        answer_prices(handle, prices, *others)

    monkeypatch.setattr(offline, "_answer_prices", counting)
    quick, quick_count = offline.plan(scenario, path), sum(solved)
    monkeypatch.setattr(offline, "_PREDICTED", 0.0)
    full = offline.plan(scenario, path)
    assert quick_count < 0.45 * (sum(solved) - quick_count)
    assert quick.upper_bound == pytest.approx(full.upper_bound, rel=1e-8)
    assert np.median(abs(quick.powers_w - full.powers_w)) < 1e-5
    level_j = scenario.start_battery_j
    for power_w, arrival_j in zip(quick.powers_w, path.arrivals_j, strict=True):
        assert power_w <= level_j + 1e-6
        left_j = (level_j - power_w) * (1.0 - scenario.leakage_per_slot)
        level_j = min(left_j + min(arrival_j, scenario.charge_limit_j), scenario.battery_max_j)


@pytest.mark.parametrize("env_id", [FLAT, CARRIERS])
def test_points_that_share_answers_earn_what_they_earn_alone(env_id):
    scenario = make_scenario(env_id)
    path = tuned._paths_of(scenario, 4)[0]
    path = path._replace(users=path.users[:1400], chargeable_j=path.chargeable_j[:1400])
    logs = np.log([(price, 0.7) for price in (0.01, 0.1, 0.6, 0.65, 0.7, 3.0, 4.0, 50.0)])
    alone = tuned._mean_rewards(logs, "best", 0.0, path)
    np.testing.assert_allclose(tuned._mean_rewards(logs, "best", 1e-9, path), alone, atol=1e-5)
    chosen = tuned._mean_rewards(logs, "best", 0.04, path).argmax()
    assert alone[chosen] == pytest.approx(alone.max(), rel=5e-4)


@pytest.mark.parametrize("penalty", [0.0, 2.0, 11.0])
def test_skipping_pieces_that_cannot_win_changes_no_answer(penalty, monkeypatch):
    scenario = make_scenario(CARRIERS, control="price", outage_penalty=penalty)

    def powers_w():
        copies = EHVectorEnv(400, scenario)
        copies.reset(seed=0)
        return copies.step(np.linspace(-1, 1, 400)[:, None])[-1]["power_w"]

    skipping = powers_w()
    monkeypatch.setattr(Hybrid, "within_capacity", False)
    np.testing.assert_array_equal(skipping, powers_w())


def test_requested_groups_on_subchannels_compile_no_search():
    data = Hybrid().tables(make_scenario(CARRIERS))[0]
    assert data.serve_fewer and not (data.solve or data.find_cheapest or data.find_best or data.apply_rule)
