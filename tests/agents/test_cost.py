"""Slow agents are left out unless they are listed. The trials run on a clock of the test's own."""

import pytest

from eh_noma_agents import benchmark
from eh_noma_agents.core.cores import using_cores
from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.evaluation import cost
from eh_noma_gym import make_scenario

NAMES = ["oracle", "optimal", "lyapunov-tuned", "lyapunov", "greedy"]


class Machine:
    """Each agent compiles for 90 s once. A trial takes 2 ms to set up, and `slot_s` for each slot."""

    def __init__(self, monkeypatch, slot_s, oracle_slot_s):
        self.now_s, self.trials, self._slot_s = 0.0, [], {"OracleAgent": oracle_slot_s, None: slot_s}
        monkeypatch.setattr(cost, "thread_time", lambda: self.now_s)
        monkeypatch.setattr(cost, "play", self._play)

    def _play(self, agent, scenario, slots, seeds):
        name = type(agent).__name__
        self.now_s += 90.0 * (name not in dict(self.trials)) + 0.002
        self.now_s += slots * len(seeds) * self._slot_s.get(name, self._slot_s[None])
        self.trials.append((name, slots * len(seeds)))


def left_out(scenario="EHNoma-v0", slots=10_000, seeds=8, cores=2):
    with using_cores(cores):
        return cost.too_slow(NAMES, EnvSetup.of(scenario), slots, seeds, {})


def test_a_cheap_scenario_costs_a_few_trials_of_one_agent_and_compiling_does_not_count(monkeypatch):
    machine = Machine(monkeypatch, 1e-6, 1e-5)
    assert not left_out()
    assert len(dict(machine.trials)) == 1 and sum(slots for _, slots in machine.trials) < 1000


def test_the_estimate_follows_slots_seeds_and_cores(monkeypatch):
    Machine(monkeypatch, 1e-4, 6e-3)
    (note,) = left_out().values()
    assert note.startswith("no oracle: ") and "roughly 4 minutes" in note and "--agents oracle" in note
    assert not left_out(slots=4000) and not left_out(seeds=2) and not left_out(cores=8)
    assert list(left_out(slots=10**7)) == NAMES


def test_building_counts_however_short_the_run(monkeypatch):
    Machine(monkeypatch, 1e-3, 1e-3)
    assert list(left_out(slots=100)) == ["lyapunov-tuned"]
    drops = make_scenario(channel={"shadowing_db": 8})
    assert list(left_out(drops, slots=100)) == ["optimal", "lyapunov-tuned"]
    uncovered = make_scenario(channel={"shadowing_db": 8, "doppler_hz": 0.1})
    assert list(left_out(uncovered, slots=100)) == ["lyapunov-tuned"]


@pytest.mark.parametrize("agents", [None, "greedy", "greedy,oracle"])
def test_a_benchmark_leaves_out_a_slow_agent_only_if_it_is_not_listed(monkeypatch, agents):
    Machine(monkeypatch, 0.01, 10.0)
    results = benchmark("EHNoma-v0", agents, slots=50, seeds=2)
    is_listed = agents == "greedy,oracle"
    assert (results["greedy"].gap_to_oracle is not None) == is_listed
    assert ("no oracle: it was not listed" in str(results)) != is_listed
    assert results["greedy"].gain_over_lyapunov is not None


def test_the_oracle_of_the_uplink_is_timed_on_a_long_path_however_cheap_the_other_agents_are(monkeypatch):
    machine = Machine(monkeypatch, 1e-7, 6e-3)
    assert "roughly 4 minutes" in left_out("EHUplink-v0")["oracle"]
    assert min(slots for name, slots in machine.trials if name == "OracleAgent") >= 256
    assert "oracle" not in left_out("EHUplink-v0", slots=4000)
