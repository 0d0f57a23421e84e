"""Behaviour cloning: the network imitates an expert before it learns from the reward."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents.core.base import Agent
from eh_noma_agents.learned.policy_file import choices_in, power_entries, unbend_power
from eh_noma_agents.training.actions import output_scale
from eh_noma_agents.training.models import Model, actor_of, renew_target
from eh_noma_agents.training.start import charged_to
from eh_noma_agents.training.training_data import CLONING_SEEDS, run_seed
from eh_noma_gym import EHVectorEnv
from eh_noma_gym.kernels.numerics import Floats32

_COPIES = 128
_SLOTS = 512
_UPDATES = 3000
_BATCH_SIZE = 256
_LEARNING_RATE = 1e-2
# The power decides nearly all of the reward, and the projection forgives much of a split.
_SPLIT_WEIGHT = 0.1
# A tanh reaches ±1 only at infinity, where it could not learn any more.
_MOST_SQUASHED = 0.995
_SAC_LOG_STD = -2.0


def clone(expert: Agent, model: Model, normaliser: VecNormalize, seed: int) -> None:
    """Fit the actor and the normaliser to the expert's play."""
    observations, actions = _demonstrations(expert, run_seed(CLONING_SEEDS, seed))
    statistics: Any = normaliser.obs_rms
    statistics.update(observations.astype(np.float64))
    scenario, choices = expert.scenario, choices_in(expert.action_space)
    powers = list(power_entries(scenario))
    if choices:
        wanted = actions.reshape(len(actions), -1)
    elif isinstance(model, PPO):
        curvature = model.policy_kwargs["power_curvature"]
        wanted = unbend_power(actions, curvature, powers) / np.float32(output_scale(scenario))
    else:
        wanted = np.arctanh(np.clip(actions, -_MOST_SQUASHED, _MOST_SQUASHED))
    weights = torch.full(wanted.shape[1:], _SPLIT_WEIGHT)
    weights[powers] = 1.0

    def loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        if not choices:
            return (weights * (outputs - targets) ** 2).mean()
        entries = zip(outputs.split(list(choices), dim=1), targets.T, strict=True)
        return torch.stack([torch.nn.functional.cross_entropy(*entry) for entry in entries]).mean()

    inputs = torch.as_tensor(normaliser.normalize_obs(observations))
    _fit(actor_of(model), inputs, torch.as_tensor(wanted), loss)
    renew_target(model)
    if isinstance(model, SAC):
        spread: Any = model.actor.log_std
        torch.nn.init.zeros_(spread.weight)
        torch.nn.init.constant_(spread.bias, _SAC_LOG_STD)


def _demonstrations(expert: Agent, first_seed: int) -> tuple[Floats32, Floats32]:
    """The copies start at all levels of the battery, since an expert alone keeps to a narrow band."""
    scenario = expert.scenario
    copies = EHVectorEnv(_COPIES, scenario, max_episode_steps=None)
    options = charged_to(scenario, np.linspace(0.0, 1.0, _COPIES))
    observations, actions = [copies.reset(seed=first_seed, options=options)[0]], []
    expert.reset(first_seed)
    for _ in range(_SLOTS):
        actions.append(expert.predict(observations[-1])[0])
        observations.append(copies.step(actions[-1])[0])
    return np.concatenate(observations[:-1]), np.concatenate(actions)


def _fit(
    network: torch.nn.Module,
    inputs: torch.Tensor,
    wanted: torch.Tensor,
    loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor],
) -> None:
    optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, _UPDATES)
    for rows in torch.randint(len(inputs), (_UPDATES, _BATCH_SIZE)):
        optimiser.zero_grad()
        loss(network(inputs[rows]), wanted[rows]).backward()
        optimiser.step()
        schedule.step()
    optimiser.zero_grad()
