"""Training with stable-baselines3. `train` and `EHVecEnv` need the train extra; recipes do not."""

from typing import TYPE_CHECKING, Any

from eh_noma_agents.training.recipes import ALGORITHMS, Recipe, recipe_for
from eh_noma_agents.training.trainer import train
from eh_noma_gym.support.errors import require

if TYPE_CHECKING:
    from eh_noma_agents.training.vec_env import EHVecEnv

__all__ = ["ALGORITHMS", "EHVecEnv", "Recipe", "recipe_for", "train"]


def __getattr__(name: str) -> Any:
    if name != "EHVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("stable_baselines3", "train")
    from eh_noma_agents.training.vec_env import EHVecEnv

    return EHVecEnv
