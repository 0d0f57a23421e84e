"""Agents, yardsticks and benchmarks for eh-noma-gym. Nothing here needs torch; `training` does."""

from eh_noma_agents.evaluation.comparison import benchmark
from eh_noma_agents.evaluation.results import Benchmark, Result
from eh_noma_agents.evaluation.rollout import Rollout, evaluate
from eh_noma_agents.policies.adaptive import AdaptiveAgent
from eh_noma_agents.policies.base import Agent
from eh_noma_agents.policies.baselines import FixedFractionAgent, GreedyAgent, RandomAgent, RandomSplitAgent
from eh_noma_agents.policies.learned import LearnedAgent
from eh_noma_agents.policies.lyapunov import LyapunovAgent
from eh_noma_agents.policies.optimal import OptimalAgent
from eh_noma_agents.policies.oracle import OracleAgent
from eh_noma_agents.policies.registry import AGENT_NAMES, make_agent
from eh_noma_agents.policies.tuned import TunedLyapunovAgent

__all__ = [
    "AGENT_NAMES",
    "AdaptiveAgent",
    "Agent",
    "Benchmark",
    "FixedFractionAgent",
    "GreedyAgent",
    "LearnedAgent",
    "LyapunovAgent",
    "OptimalAgent",
    "OracleAgent",
    "RandomAgent",
    "RandomSplitAgent",
    "Result",
    "Rollout",
    "TunedLyapunovAgent",
    "benchmark",
    "evaluate",
    "make_agent",
]
