"""The settings of a training run, and their defaults for each algorithm and kind of scenario."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from eh_noma_agents.policies.base import scenario_of
from eh_noma_agents.policies.policy_file import Activation
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.errors import unknown_name
from eh_noma_gym.parameters import Parameters, validated

ALGORITHMS = ("ppo", "sac", "td3")

_Layers = tuple[Annotated[int, Field(ge=1, le=4096)], ...]


class Recipe(Parameters):
    """Get one from `recipe_for`. docs/training.md describes each field."""

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    steps: int = Field(default=4_000_000, ge=1)
    num_envs: int = Field(default=256, ge=1, le=65_536)
    episode_slots: int = Field(default=4096, ge=1)
    rollout_slots: int = Field(default=16, ge=1)
    batch_size: int = Field(default=1024, ge=2)
    epochs: int = Field(default=2, ge=1)
    learning_rate: float = Field(default=3e-3, gt=0, le=1)
    gamma: float = Field(default=0.998, ge=0, lt=1)
    actor_layers: _Layers = (64, 64)
    critic_layers: _Layers = (64, 64)
    activation: Activation = "tanh"
    vary_weather: bool = False

    # PPO and TD3
    noise: float = Field(default=0.37, gt=0, le=10)
    # PPO
    final_power_noise: float = Field(default=0.08, gt=0, le=10)
    gae_lambda: float = Field(default=0.8, ge=0, le=1)
    copies_per_path: int = Field(default=4, ge=1)
    power_curvature: float = Field(default=3.0, ge=0, le=20)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.num_envs % self.copies_per_path:
            raise UserError(
                f"num_envs={self.num_envs} must be a multiple of copies_per_path={self.copies_per_path}"
            )
        if self.algo != "ppo" and (self.power_curvature or self.copies_per_path > 1):
            raise UserError(
                f"power_curvature and copies_per_path are for ppo: leave them out for {self.algo}"
            )
        if self.algo == "ppo" and self.num_envs * self.rollout_slots < 2:
            raise UserError("ppo needs at least 2 steps in a rollout: raise num_envs or rollout_slots")
        return self


_OFF_POLICY: dict[str, Any] = {
    "steps": 400_000,
    "num_envs": 32,
    "rollout_slots": 1,
    "batch_size": 256,
    "epochs": 16,
    "learning_rate": 2e-3,
    "gamma": 0.99,
    "activation": "relu",
    "noise": 0.1,
    "copies_per_path": 1,
    "power_curvature": 0.0,
}
# The reward jumps at each power that serves one more user, and whatever is spent beyond it is nearly lost.
_PPO_WITH_OUTAGES: dict[str, Any] = {"steps": 8_000_000, "power_curvature": 5.0, "final_power_noise": 0.02}


def recipe_for(env: Any = "EHNoma-v0", algo: str = "ppo", **changes: Any) -> Recipe:
    """The recipe that `train` uses for this scenario and algorithm, with some fields replaced."""
    if algo not in ALGORITHMS:
        raise unknown_name("algorithm", algo, ALGORITHMS)
    scenario = scenario_of(env)
    defaults = _ppo_defaults(scenario) if algo == "ppo" else _OFF_POLICY
    values = {**defaults, "vary_weather": _has_hourly_sun(scenario), **changes, "algo": algo}
    recipe = validated(Recipe, values, "recipe.")
    if recipe.vary_weather and not _has_hourly_sun(scenario):
        raise UserError("recipe.vary_weather needs a whole solar year in hourly slots: leave it out")
    return recipe


def _ppo_defaults(scenario: Scenario) -> dict[str, Any]:
    if scenario.has_floors and not scenario.floors_raise_power:
        return _PPO_WITH_OUTAGES
    return {}


def _has_hourly_sun(scenario: Scenario) -> bool:
    return scenario.harvest.kind == "solar" and scenario.harvest.part == "all" and scenario.slot_s == 3600.0
