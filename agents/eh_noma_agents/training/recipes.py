"""The settings of a training run, and their defaults for each algorithm and kind of scenario."""

from typing import Annotated, Any, Literal, Self

from gymnasium.spaces import Discrete
from pydantic import Field, model_validator

from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.learned.policy_file import MOST_CURVATURE, Activation
from eh_noma_agents.learned.user_rows import UserRows, has_user_rows
from eh_noma_agents.training.actions import as_learnt_by, is_discrete, must_learn_silence
from eh_noma_gym import NotCoveredError, Scenario, UserError
from eh_noma_gym.simulation.observation import action_space
from eh_noma_gym.support.errors import unknown_name
from eh_noma_gym.support.parameters import ADDED, Parameters, validated

ALGORITHMS = ("ppo", "sac", "td3", "ddpg", "dqn")

# A step takes memory in proportion to the users and a few more numbers.
_MOST_NUMBERS = 2**27
_Layers = tuple[Annotated[int, Field(ge=1, le=4096)], ...]


class Recipe(Parameters):
    """The hyperparameters of a training run. Get one from `recipe_for`, whose defaults fit the scenario.

    Attributes:
        algo: One of `ALGORITHMS`.
        steps: The time slots to simulate in total.
        num_envs: The copies of the environment that advance together.
        episode_slots: The time slots from one reset to the next.
        rollout_slots: The time slots of each copy between two updates.
        batch_size: The steps in one gradient step.
        epochs: How often each step is used for learning, on average.
        learning_rate: Its value at the start. It falls linearly to almost 0.
        gamma: The discount factor.
        actor_layers: The sizes of the policy's hidden layers.
        critic_layers: The sizes of the critic's hidden layers.
        activation: The function between the layers.
        vary_weather: Train on random variations of two solar years, in place of the scenario's site.
        noise: The standard deviation of the exploration, for PPO at the start. For DQN, the final share of
            random actions.
        final_power_noise: PPO's exploration noise on the powers at the end.
        gae_lambda: The λ of PPO's generalised advantage estimate.
        copies_per_path: The copies that get the same gains and arrivals, so that PPO can compare them.
        relative_critic: PPO's critic learns only the differences between those copies.
        power_curvature: How exponential PPO's scale of powers is. 0 is linear, and None fits the harvest.
        network: "plain" is one network over the whole observation. "shared" applies one small network to
            each user's row and a summary of all rows. "local" does so without the summary.

    Examples:
        >>> from eh_noma_agents.training import Recipe
        >>> Recipe(gamma=0.99).gamma
        0.99
    """

    algo: Literal["ppo", "sac", "td3", "ddpg", "dqn"] = "ppo"
    steps: int = Field(default=4_000_000, ge=1)
    num_envs: int = Field(default=128, ge=1, le=65_536)
    episode_slots: int = Field(default=4096, ge=1)
    rollout_slots: int = Field(default=64, ge=1)
    batch_size: int = Field(default=1024, ge=2)
    epochs: int = Field(default=2, ge=1)
    learning_rate: float = Field(default=2e-3, gt=0, le=1)
    gamma: float = Field(default=0.9998, ge=0, lt=1)
    actor_layers: _Layers = (64, 64)
    critic_layers: _Layers = (64, 64)
    activation: Activation = "tanh"
    vary_weather: bool = False

    # All but SAC
    noise: float = Field(default=0.25, gt=0, le=10)
    # PPO
    final_power_noise: float = Field(default=0.1, gt=0, le=10)
    gae_lambda: float = Field(default=0.97, ge=0, le=1)
    copies_per_path: int = Field(default=4, ge=1)
    relative_critic: bool = False
    power_curvature: Annotated[float, Field(ge=0, le=MOST_CURVATURE)] | None = None
    network: Annotated[Literal["plain", "shared", "local"], ADDED] = "plain"

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.num_envs % self.copies_per_path:
            raise UserError(
                f"num_envs={self.num_envs} must be a multiple of copies_per_path={self.copies_per_path}"
            )
        if self.algo == "ppo" and self.relative_critic and self.copies_per_path < 2:
            raise UserError(
                "relative_critic compares the copies on a path: set copies_per_path to at least 2"
            )
        if self.algo == "ppo" and self.num_envs * self.rollout_slots < 2:
            raise UserError("ppo needs at least 2 steps in a rollout: raise num_envs or rollout_slots")
        return self


_PPO_ONLY = (
    "final_power_noise",
    "gae_lambda",
    "copies_per_path",
    "relative_critic",
    "power_curvature",
    "network",
)
UNUSED_FIELDS = {
    "ppo": (),
    "sac": (*_PPO_ONLY, "noise"),
    "td3": _PPO_ONLY,
    "ddpg": _PPO_ONLY,
    "dqn": (*_PPO_ONLY, "critic_layers"),
}
_UNUSED_BY_DISCRETE_PPO = ("noise", "final_power_noise", "power_curvature")

_OFF_POLICY: dict[str, Any] = {
    "steps": 400_000,
    "num_envs": 32,
    "rollout_slots": 1,
    "batch_size": 256,
    "epochs": 16,
    "gamma": 0.999,
    "activation": "relu",
    "noise": 0.1,
    "copies_per_path": 1,
    "power_curvature": 0.0,
}
_DDPG: dict[str, Any] = {"num_envs": 64, "epochs": 8, "gamma": 0.997, "noise": 0.05}
# A random level spends far more than a slot brings, so few are tried.
_DQN: dict[str, Any] = {**_DDPG, "gamma": 0.995, "noise": 0.01}
# The reward jumps at each power that serves one more user, and whatever is spent beyond it is nearly lost.
_PPO_WITH_OUTAGES: dict[str, Any] = {
    "steps": 8_000_000,
    "num_envs": 256,
    "rollout_slots": 16,
    "actor_layers": (64, 64, 64),
    "activation": "relu",
    "noise": 0.15,
    "final_power_noise": 0.004,
    "gae_lambda": 0.5,
    "power_curvature": 5.0,
}
# Where saving pays only after a night or between bursts, short returns teach a policy to spend at once.
_PPO_IF_CORRELATED: dict[str, Any] = {
    "steps": 5_000_000,
    "rollout_slots": 96,
    "learning_rate": 1.5e-3,
    "gamma": 0.998,
    "final_power_noise": 0.05,
    "gae_lambda": 0.98,
    "episode_slots": 960,
    "actor_layers": (64, 64, 64),
    "activation": "silu",
    "relative_critic": True,
}
# A price is a smooth function of little but the battery, and its noise is that of its logarithm.
_PPO_FOR_PRICES: dict[str, Any] = {
    "steps": 3_000_000,
    "num_envs": 256,
    "episode_slots": 512,
    "batch_size": 4096,
    "learning_rate": 1e-2,
    "actor_layers": (16,),
    "critic_layers": (16, 16),
    "activation": "silu",
    "noise": 0.5,
    "final_power_noise": 0.2,
    "relative_critic": True,
}
# Where minimum rates raise the power, the best price is just above those that spend all, with no gradient.
_PPO_FOR_PRICES_WITH_QOS: dict[str, Any] = {"learning_rate": 5e-3, "noise": 0.1, "final_power_noise": 0.05}
_PPO_FOR_PRICES_IF_CORRELATED: dict[str, Any] = {
    "steps": 12_000_000,
    "episode_slots": 960,
    "learning_rate": 7e-3,
    "actor_layers": (32, 32),
    "critic_layers": (32, 32),
    "final_power_noise": 0.15,
}
_PPO_SPLITTING_WITH_BURSTS: dict[str, Any] = {"steps": 24_000_000, "learning_rate": 5e-3}
# A battery that holds only a few dozen slots' harvest soon forgets, so shorter episodes and returns do.
_PPO_WITH_BURSTS: dict[str, Any] = {
    "steps": 8_000_000,
    "num_envs": 512,
    "episode_slots": 512,
    "rollout_slots": 64,
    "batch_size": 4096,
    "learning_rate": 7e-3,
    "gamma": 0.995,
    "gae_lambda": 0.97,
    "actor_layers": (32, 32),
    "critic_layers": (32, 32),
}
_MOST_HARVESTS_IN_A_SMALL_BATTERY = 40
# Groups, splits and phases pay at once, so returns are short and many copies share a path. Short episodes
# keep those copies' batteries apart, so that the critic still learns the value of energy.
_PPO_WITH_GROUPS: dict[str, Any] = {
    "steps": 2_000_000,
    "num_envs": 512,
    "episode_slots": 128,
    "rollout_slots": 16,
    "epochs": 1,
    "learning_rate": 5e-3,
    "gamma": 0.999,
    "actor_layers": (64, 64, 64),
    "critic_layers": (32, 32),
    "activation": "silu",
    "noise": 0.3,
    "final_power_noise": 0.05,
    "gae_lambda": 0.7,
    "copies_per_path": 8,
    "relative_critic": True,
}
# Who is served turns on many gains at once, which takes a wider network.
_PPO_WITH_MANY_GAINS: dict[str, Any] = {
    "num_envs": 1024,
    "batch_size": 2048,
    "learning_rate": 3e-3,
    "actor_layers": (128, 128, 64),
    "activation": "relu",
    "gae_lambda": 0.5,
}
_PPO_ON_SUBCHANNELS = _PPO_WITH_MANY_GAINS | {"steps": 16_000_000, "noise": 0.4, "power_curvature": 3.0}
_PPO_WITH_SEVERAL_BATTERIES = _PPO_WITH_MANY_GAINS | {
    "steps": 14_000_000,
    "noise": 0.12,
    "final_power_noise": 0.012,
}
_PPO_FOR_PRICES_WITH_SEVERAL_BATTERIES: dict[str, Any] = {
    "steps": 9_000_000,
    "num_envs": 512,
    "episode_slots": 1024,
    "batch_size": 8192,
}
# The best grouping costs far more than the network, so more is learnt from fewer slots.
_PPO_FOR_PRICES_WITH_GROUPS: dict[str, Any] = {
    "steps": 1_000_000,
    "num_envs": 128,
    "episode_slots": 64,
    "rollout_slots": 32,
    "batch_size": 1024,
    "learning_rate": 5e-3,
    "gamma": 0.998,
}
# Every slot teaches a shared network about all users, so it can be small.
_PPO_FOR_USER_ROWS: dict[str, Any] = {
    "network": "shared",
    "steps": 3_000_000,
    "num_envs": 512,
    "episode_slots": 512,
    "rollout_slots": 16,
    "epochs": 1,
    "learning_rate": 1e-2,
    "gamma": 0.99,
    "actor_layers": (16, 16),
    "critic_layers": (16,),
    "activation": "relu",
    "final_power_noise": 0.2,
    "gae_lambda": 0.8,
    "copies_per_path": 8,
    "relative_critic": True,
}
# Good schedules differ by little, so it takes many slots to tell them apart.
_PPO_WITH_TRAFFIC: dict[str, Any] = {
    "steps": 8_000_000,
    "rollout_slots": 32,
    "batch_size": 2048,
    "learning_rate": 5e-3,
    "gamma": 0.998,
    "actor_layers": (32, 32),
    "critic_layers": (32, 32),
    "gae_lambda": 0.85,
}
# Collisions make the later rewards noisy, so returns are short.
_PPO_ON_LAYERS: dict[str, Any] = {"rollout_slots": 32, "gae_lambda": 0.5}
# Short episodes start from charged batteries often, which shows the value of saving across slots.
_PPO_WITH_HARVEST_SHARE: dict[str, Any] = {"episode_slots": 64, "gamma": 0.999, "noise": 0.3}
# The policy has to step from silence to a useful power, and noise would blur that step.
_NOISE_BESIDE_SILENCE = 0.03
# Each episode has one drop, which the critic cannot see.
_SLOTS_OF_A_DROP = 256


def recipe_for(env: Any = "EHNoma-v0", algo: str = "ppo", **changes: Any) -> Recipe:
    """The hyperparameters that `train` uses for this scenario and algorithm. It needs no torch.

    Args:
        env: An environment, an environment id or a `Scenario`.
        algo: One of `ALGORITHMS`.
        **changes: Fields of `Recipe` to replace. A field that the algorithm does not use is refused.

    Returns:
        The recipe.

    Examples:
        >>> from eh_noma_agents.training import recipe_for
        >>> recipe = recipe_for("EHUplink-v0", "ppo", steps=100_000)
        >>> recipe.network, recipe.steps
        ('shared', 100000)
    """
    if algo not in ALGORITHMS:
        raise unknown_name("algorithm", algo, ALGORITHMS)
    setup = EnvSetup.of(env)
    scenario = as_learnt_by(algo, setup.scenario)
    if (limit := setup.episode_slots) is not None and changes.setdefault("episode_slots", limit) != limit:
        raise UserError(
            f"recipe.episode_slots={changes['episode_slots']} differs from the environment's time limit of "
            f"{limit}: keep one"
        )
    _check_actions(algo, scenario)
    defaults = _defaults(algo, scenario)
    values = {**defaults, "vary_weather": _has_hourly_sun(scenario), **changes, "algo": algo}
    recipe = validated(Recipe, values, "recipe.")
    is_discrete_ppo = algo == "ppo" and is_discrete(scenario)
    for name in _UNUSED_BY_DISCRETE_PPO if is_discrete_ppo else UNUSED_FIELDS[algo]:
        if getattr(recipe, name) != defaults.get(name, Recipe.model_fields[name].default):
            where = f" with control={scenario.control!r}" * is_discrete_ppo
            raise UserError(f"{algo} does not use recipe.{name}{where}: leave it out")
    if scenario.control == "price" and recipe.power_curvature != 0.0:
        raise UserError("a price is on a logarithmic scale already: leave recipe.power_curvature out")
    if algo == "dqn" and recipe.noise > 1.0:
        raise UserError(f"recipe.noise={recipe.noise:g} is the share of dqn's random actions: give at most 1")
    if recipe.vary_weather and not _has_hourly_sun(scenario):
        raise UserError("recipe.vary_weather needs a whole solar year in hourly slots: leave it out")
    _check_network(recipe.network, scenario)
    _check_sizes(recipe, scenario)
    return recipe


def check_warm_start(algo: str, warm_start: str | None) -> None:
    if algo == "dqn" and warm_start is not None:
        raise UserError(
            "dqn has no actor that could imitate an expert: leave warm_start out, or take ppo with "
            "control='levels'"
        )


def _check_actions(algo: str, scenario: Scenario) -> None:
    if algo == "dqn" and not isinstance(action_space(scenario), Discrete):
        raise NotCoveredError(
            f"dqn makes a single choice, and control={scenario.control!r} has several: take ppo, or "
            "control='levels', or train stable-baselines3's DQN under eh_noma_gym.FlattenAction"
        )
    if algo not in ("ppo", "dqn") and is_discrete(scenario):
        raise NotCoveredError(
            f"{algo} needs continuous actions, and control={scenario.control!r} has discrete ones: take ppo "
            "or dqn, or control='power'"
        )


def _check_network(network: str, scenario: Scenario) -> None:
    if network != "plain" and not has_user_rows(scenario):
        raise NotCoveredError(
            f"recipe.network={network!r} needs a row for each user, which only the uplink and scenarios with "
            "traffic have: leave it out"
        )
    if network != "plain" and not UserRows(scenario).own_outputs:
        raise NotCoveredError(
            f"recipe.network={network!r} gives each user an action, and control={scenario.control!r} has "
            "only the total power: leave it out, or set control='schedule'"
        )
    if network == "local" and (scenario.shares_slot or not scenario.is_uplink):
        raise NotCoveredError(
            "recipe.network='local' is for devices that decide everything alone, so it needs "
            "direction='uplink' and harvest_time='always': take 'shared'"
        )


def _check_sizes(recipe: Recipe, scenario: Scenario) -> None:
    most = _MOST_NUMBERS // (scenario.num_gains + 4)
    sizes = {"num_envs × rollout_slots": recipe.num_envs * recipe.rollout_slots}
    if recipe.algo != "ppo":  # PPO's batch is at most its rollout
        sizes["batch_size"] = recipe.batch_size
    for name, size in sizes.items():
        if size > most:
            raise UserError(
                f"the recipe's {name} is {size:,}, and its limit for {scenario.num_users} user(s) is "
                f"{most:,}: lower it"
            )


def _defaults(algo: str, scenario: Scenario) -> dict[str, Any]:
    drops = {"episode_slots": _SLOTS_OF_A_DROP} if scenario.varies_by_episode else {}
    if algo != "ppo":
        return _OFF_POLICY | {"ddpg": _DDPG, "dqn": _DQN}.get(algo, {}) | drops
    if has_user_rows(scenario):
        return _for_user_rows(scenario) | drops
    has_outages = scenario.has_floors and not scenario.floors_raise_power
    defaults = {} if scenario.independent else dict(_PPO_IF_CORRELATED)
    if scenario.control == "price":
        defaults |= _PPO_FOR_PRICES | ({} if scenario.independent else _PPO_FOR_PRICES_IF_CORRELATED)
        defaults |= _PPO_FOR_PRICES_WITH_QOS if scenario.has_floors and not has_outages else {}
    if _has_bursts(scenario):
        defaults |= _PPO_WITH_BURSTS | (_PPO_SPLITTING_WITH_BURSTS if scenario.control == "full" else {})
    if has_outages and scenario.control != "price" and not is_discrete(scenario):
        defaults |= _PPO_WITH_OUTAGES
    if scenario.independent:
        defaults |= _for_groups(scenario)
    if must_learn_silence(scenario):
        final_noise = min(defaults.get("final_power_noise", _NOISE_BESIDE_SILENCE), _NOISE_BESIDE_SILENCE)
        defaults |= {"final_power_noise": final_noise, "power_curvature": None}
    if scenario.control == "price" or is_discrete(scenario):  # a price is on a logarithmic scale already
        defaults["power_curvature"] = 0.0
    return defaults | drops | ({"relative_critic": True} if drops else {})


def _for_user_rows(scenario: Scenario) -> dict[str, Any]:
    defaults = dict(_PPO_FOR_USER_ROWS)
    if scenario.traffic is not None:
        defaults |= _PPO_ON_LAYERS if scenario.control == "layers" else _PPO_WITH_TRAFFIC
    elif scenario.shares_slot:
        defaults |= _PPO_WITH_HARVEST_SHARE
    if not UserRows(scenario).own_outputs:
        defaults["network"] = "plain"
    if scenario.control == "price" or is_discrete(scenario):
        defaults["power_curvature"] = 0.0
    return defaults


def _for_groups(scenario: Scenario) -> dict[str, Any]:
    if scenario.users_have_batteries:
        by_control = {
            "full": _PPO_WITH_GROUPS | _PPO_WITH_SEVERAL_BATTERIES,
            "price": _PPO_FOR_PRICES_WITH_SEVERAL_BATTERIES,
        }
    elif scenario.access == "hybrid":
        full = _PPO_WITH_GROUPS | (_PPO_ON_SUBCHANNELS if scenario.subchannels else {})
        by_control = {"full": full, "price": _PPO_FOR_PRICES_WITH_GROUPS}
    else:
        return {}
    return by_control.get(scenario.control, {})


def _has_bursts(scenario: Scenario) -> bool:
    harvest = scenario.harvest
    if harvest.kind != "markov" or harvest.independent:
        return False
    mean_j = harvest.floor_j + harvest.packet_j * float(harvest.stationary_law() @ harvest.rates)
    return bool(scenario.capacity_j <= _MOST_HARVESTS_IN_A_SMALL_BATTERY * mean_j)


def _has_hourly_sun(scenario: Scenario) -> bool:
    return scenario.harvest.kind == "solar" and scenario.harvest.part == "all" and scenario.slot_s == 3600.0
