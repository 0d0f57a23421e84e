"""Long-run rates against a separate model's, and the ranking of the agents."""

import functools

import pytest

from eh_noma_agents import benchmark, evaluate
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import make_scenario
from playing import PAPER_IDS

SEPARATE_MODEL = {
    "EHNoma-v0": {"greedy": 1.228, "lyapunov": 2.031, "lyapunov-tuned": 2.161, "optimal": 2.164},
    "EHOma-v0": {"greedy": 0.938, "lyapunov": 1.516, "lyapunov-tuned": 1.676, "optimal": 1.682},
    "EHNomaQoS-v0": {"greedy": 6.144, "lyapunov": 5.826, "lyapunov-tuned": 6.151, "optimal": 6.151},
    "EHOmaQoS-v0": {"greedy": 5.358, "lyapunov": 5.153, "lyapunov-tuned": 5.363, "optimal": 5.364},
}


@pytest.mark.parametrize("env_id", [*PAPER_IDS, "EHNomaOutage-v0"])
def test_the_headline_benchmark(env_id):
    results = benchmark(env_id, slots=10_000, seeds=8)
    for agent, rate in SEPARATE_MODEL.get(env_id, {}).items():
        assert results[agent].sum_rate.mean == pytest.approx(rate, rel=0.015)
    assert results["lyapunov-tuned"].share_of_optimal >= 0.993
    assert results["adaptive"].share_of_optimal >= 0.985
    oracle, optimal = results["oracle"].rollout.reward, results["optimal"].rollout.reward
    for result in results.results:
        assert (result.rollout.reward <= oracle).all(), result.agent
        assert not result.causal or estimate(result.rollout.reward - optimal).low <= 0, result.agent


@pytest.mark.parametrize("rate", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("snr_db", [0, 10, 20])
def test_adaptive_holds_with_unchanged_settings(rate, snr_db):
    scenario = make_scenario(harvest={"rate": rate}, channel={"snr_db": snr_db})
    assert evaluate("adaptive", scenario).reward.mean() >= 0.98 * evaluate("optimal", scenario).reward.mean()


def test_at_low_snr_the_papers_policy_loses_to_greedy():
    play = functools.partial(evaluate, env=make_scenario(harvest={"rate": 2.5}, channel={"snr_db": 10}))
    assert play("lyapunov").sum_rate.mean() == pytest.approx(1.94, rel=0.015)
    assert play("greedy").sum_rate.mean() == pytest.approx(2.20, rel=0.015)
