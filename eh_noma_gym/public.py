"""The public names. The package imports this module when the first of them is used."""

from eh_noma_gym.env import EHEnv
from eh_noma_gym.multiagent.entry import parallel_env
from eh_noma_gym.processes.custom import ChannelModel, HarvestModel
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.packets import MarkovHarvest, PoissonHarvest
from eh_noma_gym.scenario import Scenario, make_scenario
from eh_noma_gym.scenario.caveats import scenario_caveats
from eh_noma_gym.scenario.ids import ENV_IDS
from eh_noma_gym.scenario.paths import SamplePath, episode_scenario, sample_path
from eh_noma_gym.simulation.observation import Decoder, SlotState
from eh_noma_gym.support.errors import CaveatWarning, NotCoveredError, ScenarioWarning, UserError
from eh_noma_gym.vector import EHVectorEnv
from eh_noma_gym.wrappers import DictObservation, FlattenAction, VectorDictObservation

__all__ = [
    "ENV_IDS",
    "CaveatWarning",
    "ChannelModel",
    "Decoder",
    "DictObservation",
    "EHEnv",
    "EHVectorEnv",
    "FadingChannel",
    "FlattenAction",
    "HarvestModel",
    "MarkovHarvest",
    "NotCoveredError",
    "PoissonHarvest",
    "SamplePath",
    "Scenario",
    "ScenarioWarning",
    "SlotState",
    "UserError",
    "VectorDictObservation",
    "episode_scenario",
    "make_scenario",
    "parallel_env",
    "sample_path",
    "scenario_caveats",
]
