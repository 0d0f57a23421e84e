"""The public names. The package imports this module when the first of them is used."""

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.power_agent import PowerAgent
from eh_noma_agents.evaluation.comparison import benchmark
from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.results import Benchmark
from eh_noma_agents.evaluation.rollout import Rollout, evaluate
from eh_noma_agents.experts.adaptive import AdaptiveAgent
from eh_noma_agents.experts.aloha import AlohaAgent
from eh_noma_agents.experts.baselines import FixedFractionAgent, GreedyAgent, RandomAgent, RandomSplitAgent
from eh_noma_agents.experts.lyapunov import LyapunovAgent
from eh_noma_agents.experts.relaxation.bound import upper_bound
from eh_noma_agents.experts.relaxation.index import IndexAgent
from eh_noma_agents.experts.tuned import TunedLyapunovAgent
from eh_noma_agents.learned.agent import LearnedAgent, LearnedPriceAgent
from eh_noma_agents.learned.team import Team
from eh_noma_agents.registry import AGENT_NAMES, TRAFFIC_AGENT_NAMES, make_agent
from eh_noma_agents.yardsticks.coverage import seen_state_bound
from eh_noma_agents.yardsticks.optimal import OptimalAgent
from eh_noma_agents.yardsticks.oracle import OracleAgent

__all__ = [
    "AGENT_NAMES",
    "TRAFFIC_AGENT_NAMES",
    "AdaptiveAgent",
    "Agent",
    "AlohaAgent",
    "Benchmark",
    "FixedFractionAgent",
    "GreedyAgent",
    "IndexAgent",
    "LearnedAgent",
    "LearnedPriceAgent",
    "LyapunovAgent",
    "OptimalAgent",
    "OracleAgent",
    "PowerAgent",
    "RandomAgent",
    "RandomSplitAgent",
    "Result",
    "Rollout",
    "Team",
    "TunedLyapunovAgent",
    "benchmark",
    "evaluate",
    "make_agent",
    "seen_state_bound",
    "upper_bound",
]
