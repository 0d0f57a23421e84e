"""From a recipe to a stable-baselines3 model, and from that model to a `Policy`."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common import utils
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from eh_noma_agents.learned.policy_file import Header, Policy, choices_in, power_entries
from eh_noma_agents.learned.user_rows import UserRows
from eh_noma_agents.training import start
from eh_noma_agents.training.actions import is_discrete, must_learn_silence, output_scale
from eh_noma_agents.training.bent_policy import BentPowerPolicy
from eh_noma_agents.training.recipes import Recipe
from eh_noma_agents.training.rollouts import BatchedPPO
from eh_noma_agents.training.shared_policy import SharedMoments, SharedPolicy, described
from eh_noma_agents.training.variance import SharedPathBuffer
from eh_noma_gym import Scenario

Model = PPO | SAC | TD3 | DQN

_ACTIVATIONS = {"relu": torch.nn.ReLU, "silu": torch.nn.SiLU, "tanh": torch.nn.Tanh}
# The class replaced the function in stable-baselines3 2.7.
_linear_schedule = getattr(utils, "LinearSchedule", None) or utils.get_linear_fn
_FINAL_LEARNING_RATE_SHARE = 0.002
# With little noise in the harvesting share, PPO settles for spending each slot's harvest at once. With this
# much it meets slots without any harvest, and so learns what stored energy is worth.
_FIRST_SHARE_NOISE = 1.5
_REPLAY_STEPS = 200_000
_TARGET_RENEWAL = 0.02
# DQN explores most at first, and reaches `noise` after this share of the steps.
_FIRST_EXPLORATION, _EXPLORING_SHARE = 0.5, 0.3


def new_normaliser(recipe: Recipe, env: VecEnv, scenario: Scenario) -> VecNormalize:
    normaliser = VecNormalize(env, gamma=recipe.gamma)
    if recipe.network != "plain":
        rows = UserRows(scenario)
        normaliser.obs_rms = SharedMoments(rows.columns.size + rows.common.size, rows.columns)  # type: ignore[assignment]
    return normaliser


def new_model(recipe: Recipe, env: VecNormalize, scenario: Scenario, seed: int) -> Model:
    rate, critic = recipe.learning_rate, "vf" if recipe.algo == "ppo" else "qf"
    network: dict[str, Any] = {
        "net_arch": {"pi": list(recipe.actor_layers), critic: list(recipe.critic_layers)},
        "activation_fn": _ACTIVATIONS[recipe.activation],
        "optimizer_kwargs": {"fused": True, "eps": 1e-5},
    }
    shared: dict[str, Any] = {
        "env": env,
        "learning_rate": _linear_schedule(rate, rate * _FINAL_LEARNING_RATE_SHARE, 1.0),
        "gamma": recipe.gamma,
        "policy_kwargs": network,
        "seed": seed,
        "device": "cpu",  # networks this small are slower on a GPU
    }
    if recipe.algo == "ppo":
        if not is_discrete(scenario):
            network |= {
                "log_std_init": float(np.log(recipe.noise)),
                "power_curvature": recipe.power_curvature,
                "power_entries": list(power_entries(scenario)),
                "output_scale": output_scale(scenario),
            }
        algorithm: type[PPO] = BatchedPPO
        policy: type[ActorCriticPolicy] = ActorCriticPolicy if is_discrete(scenario) else BentPowerPolicy
        if recipe.network != "plain":  # its arithmetic outweighs the calls, so batching would gain nothing
            algorithm, policy = PPO, SharedPolicy
            network["rows"] = described(UserRows(scenario), recipe.network == "shared")
        return algorithm(
            policy,
            n_steps=recipe.rollout_slots,
            batch_size=min(recipe.batch_size, recipe.rollout_slots * recipe.num_envs),
            n_epochs=recipe.epochs,
            gae_lambda=recipe.gae_lambda,
            rollout_buffer_class=SharedPathBuffer,
            rollout_buffer_kwargs=recipe.model_dump(include={"copies_per_path", "relative_critic"}),
            **shared,
        )
    shared |= {
        "batch_size": recipe.batch_size,
        "buffer_size": _REPLAY_STEPS,
        "learning_starts": 0,
        "train_freq": recipe.rollout_slots,
        "gradient_steps": gradient_steps(recipe),
        "tau": _TARGET_RENEWAL,
    }
    if recipe.algo == "dqn":
        network["net_arch"] = list(recipe.actor_layers)
        return DQN(
            "MlpPolicy",
            target_update_interval=recipe.num_envs,
            exploration_initial_eps=max(_FIRST_EXPLORATION, recipe.noise),
            exploration_final_eps=recipe.noise,
            exploration_fraction=_EXPLORING_SHARE,
            **shared,
        )
    spread = np.full(env.action_space.shape or (), recipe.noise)
    if recipe.algo == "sac":
        return SAC("MlpPolicy", ent_coef="auto_0.01", target_entropy=-2.0 * spread.size, **shared)
    noise = NormalActionNoise(0.0 * spread, spread)
    if recipe.algo == "ddpg":
        return DDPG("MlpPolicy", action_noise=noise, **shared)
    return TD3("MlpPolicy", action_noise=noise, target_policy_noise=0.2 * recipe.noise, **shared)


def set_start_bias(model: Model, scenario: Scenario) -> None:
    """Set the last biases of a new network. For powers the bend does that, unless silence must be learnt."""
    powers = list(power_entries(scenario))
    if isinstance(model, PPO) and scenario.shares_slot and not is_discrete(scenario):
        model.policy.log_std.data[-1] = math.log(_FIRST_SHARE_NOISE / output_scale(scenario))
    outputs = np.zeros(sum(choices_in(model.action_space)) or math.prod(model.action_space.shape or ()))
    if scenario.control == "price":
        entry = start.price_entry(scenario, start.starting_share(scenario))
        outputs[powers] = entry / output_scale(scenario) if isinstance(model, PPO) else np.arctanh(entry)
    elif isinstance(model, PPO) and is_discrete(scenario):
        logits = start.start_logits(scenario)
        outputs[: logits.size] = logits
    elif isinstance(model, PPO) and must_learn_silence(scenario):
        outputs[powers] = -1.0  # silent in half of the slots
    else:
        return
    biases = _layers(model)[-1].bias
    units = UserRows(scenario).units() if isinstance(model.policy, SharedPolicy) else slice(None)
    biases.data[units] = torch.as_tensor(outputs, dtype=biases.dtype)
    renew_target(model)


def renew_target(model: Model) -> None:
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(model.actor.state_dict())


def gradient_steps(recipe: Recipe) -> int:
    """After each rollout off policy, so that a step is replayed `epochs` times on average."""
    return max(round(recipe.epochs * recipe.rollout_slots * recipe.num_envs / recipe.batch_size), 1)


def actor_of(model: Model) -> torch.nn.Sequential:
    """The layers from a normalised observation to the action before it is clipped, squashed or chosen."""
    if isinstance(model, DQN):
        return model.q_net.q_net
    if isinstance(model, PPO):
        return torch.nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)
    if isinstance(model, SAC):
        return torch.nn.Sequential(*model.actor.latent_pi, model.actor.mu)
    return torch.nn.Sequential(*list(model.actor.mu)[:-1])


def _layers(model: Model) -> list[torch.nn.Linear]:
    return [layer for layer in actor_of(model).modules() if isinstance(layer, torch.nn.Linear)]


def export(model: Model, normaliser: VecNormalize, header: Header) -> Policy:
    statistics: Any = normaliser.obs_rms
    linear = _layers(model)
    layers = [(each.weight.detach().numpy().copy(), each.bias.detach().numpy().copy()) for each in linear]
    scale = np.float32(getattr(model.policy, "output_scale", 1.0))
    layers[-1] = (scale * layers[-1][0], scale * layers[-1][1])
    mean, deviation = statistics.mean.copy(), np.sqrt(statistics.var + normaliser.epsilon)
    if isinstance(model.policy, SharedPolicy):
        kept = model.policy.rows["columns"][0] + model.policy.rows["common"]
        mean, deviation = mean[kept], deviation[kept]
    return Policy(header, mean, deviation, layers)
