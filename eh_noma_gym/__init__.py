"""Gymnasium environments for an energy-harvesting transmitter. Importing this package registers the ids."""

from eh_noma_gym.env import EHEnv
from eh_noma_gym.errors import NotCoveredError, ScenarioWarning, UserError
from eh_noma_gym.observation import Decoder, SlotState
from eh_noma_gym.paths import SamplePath, sample_path
from eh_noma_gym.processes.custom import ChannelModel, HarvestModel
from eh_noma_gym.processes.fading import FadingChannel
from eh_noma_gym.processes.packets import MarkovHarvest, PoissonHarvest
from eh_noma_gym.scenario import Scenario, ids, make_scenario
from eh_noma_gym.scenario.ids import ENV_IDS
from eh_noma_gym.vector import EHVectorEnv

__version__ = "0.1.0"
__all__ = [
    "ENV_IDS",
    "ChannelModel",
    "Decoder",
    "EHEnv",
    "EHVectorEnv",
    "FadingChannel",
    "HarvestModel",
    "MarkovHarvest",
    "NotCoveredError",
    "PoissonHarvest",
    "SamplePath",
    "Scenario",
    "ScenarioWarning",
    "SlotState",
    "UserError",
    "make_scenario",
    "sample_path",
]

ids.register()
