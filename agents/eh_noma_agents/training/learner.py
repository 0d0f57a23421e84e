"""The training loop: what happens between rollouts, and at checkpoints."""

import math
import random
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.wrapping.layers import private
from eh_noma_agents.evaluation.table import decimals_for
from eh_noma_agents.learned.policy_file import Header, Policy, power_entries
from eh_noma_agents.training.actions import header_fields, is_discrete
from eh_noma_agents.training.checkpoint import restore_checkpoint, save_checkpoint
from eh_noma_agents.training.curve import LearningCurve
from eh_noma_agents.training.models import (
    Model,
    actor_of,
    export,
    gradient_steps,
    new_model,
    new_normaliser,
    set_start_bias,
)
from eh_noma_agents.training.progress import ProgressBar
from eh_noma_agents.training.run_folder import RunFolder, RunSettings
from eh_noma_agents.training.training_data import training_seeds
from eh_noma_agents.training.variance import CentredRewards, ScatteredStarts, standardised
from eh_noma_agents.training.vec_env import EHVecEnv
from eh_noma_agents.training.warm_start import clone
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.support.files import atomic_path

_CHECKPOINTS = 20
_LOGS = 200
_NEVER = 2**62
_CHECKPOINT_STEPS = (5000, 2_000_000)
# An untrained critic would undo the cloning, so it gets this share of the steps to itself.
_CRITIC_ONLY_SHARE = 0.1
_BATCHES_BEFORE_REPLAY = 4
# stable-baselines3 draws from the global generators, so runs in two threads would take each other's numbers.
_ONE_RUN_AT_A_TIME = threading.RLock()


class Learner(BaseCallback):
    """One part of a run: from its start or its checkpoint to its end or a Ctrl-C.

    Args:
        scenario: The one that the policy is for.
        studied: The one that it learns on, which may have other data.
    """

    model: Model

    def __init__(
        self,
        folder: RunFolder,
        settings: RunSettings,
        scenario: Scenario,
        studied: Scenario,
        trained_on: str,
        caveats: list[str],
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._trained_on = folder, settings, trained_on
        self._recipe = recipe = settings.recipe
        self._studied, self._header_fields = studied, header_fields(scenario, recipe.algo, recipe.network)
        self._noisy_powers = [] if is_discrete(scenario) else list(power_entries(scenario))
        played, self._reward_offset, self._reward_scale = standardised(studied)
        self._copies = EHVecEnv(played, recipe.num_envs, recipe.episode_slots, slot_info=False)
        scattered = ScatteredStarts(self._copies, studied, settings.seed)
        self._rewards = CentredRewards(scattered if recipe.relative_critic else self._copies)
        self._normaliser = new_normaliser(recipe, self._rewards, studied)
        self._curve = LearningCurve(studied, [], caveats)
        self._interrupted = False

    def run(self, expert: Agent | None, evaluate: bool, progress: bool) -> None:
        folder, recipe, seed = self._folder, self._recipe, self._settings.seed
        self._evaluates = evaluate
        with (
            _ONE_RUN_AT_A_TIME,
            _generators_restored(),
            _one_thread(),
            ProgressBar(recipe.steps, progress) as self._bar,
        ):
            self.model = model = new_model(recipe, self._normaliser, self._studied, seed)
            if folder.model.exists():
                self._curve.points = restore_checkpoint(folder.model, model, self._normaliser)
                model.set_random_seed((seed + model.num_timesteps) % 2**32)
            elif expert is not None:
                self._bar.show(0, f"imitating {self._settings.warm_start}")
                clone(expert, model, self._normaliser, seed)
            else:
                set_start_bias(model, self._studied)
            self._actor = actor_of(model)
            self._first_step = self._last_log = self._last_checkpoint = model.num_timesteps
            self._copies.seed(training_seeds(recipe, seed, model.num_timesteps))
            model.set_logger(Logger(None, [TensorBoardOutputFormat(str(folder.tensorboard))]))
            try:
                with self._deferring_ctrl_c():
                    self._checkpoint()
                    if (remaining := recipe.steps - model.num_timesteps) > 0:
                        model.learn(remaining, self, log_interval=_NEVER, reset_num_timesteps=False)
                        self._checkpoint()
            finally:
                model.logger.close()
            if self._curve.points:
                self._curve.write_data(folder.curve_data)
                self._curve.draw(folder.curve_figure, recipe.algo, self._settings.env)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, total = self.model.num_timesteps, self._recipe.steps
        fewest, most = _CHECKPOINT_STEPS
        if self._interrupted or steps - self._last_checkpoint >= min(max(total / _CHECKPOINTS, fewest), most):
            self._checkpoint(quickly=self._interrupted)
        if self._interrupted:
            raise KeyboardInterrupt
        if steps - self._last_log >= total / _LOGS:
            self._log()
        self._follow_schedules(steps / total)

    def _follow_schedules(self, done: float) -> None:
        model, recipe = self.model, self._recipe
        if self._settings.warm_start is not None:
            self._actor.requires_grad_(done >= _CRITIC_ONLY_SHARE)
        if isinstance(model, PPO):
            # Left to itself, the power's noise collapses long before the value of energy has been learned.
            noise = recipe.noise * (recipe.final_power_noise / recipe.noise) ** done
            for entry in self._noisy_powers:
                model.policy.log_std.data[entry] = math.log(noise)
        else:
            # A checkpoint holds no replay buffer, so after a resume it is filled anew.
            filled = model.num_timesteps - self._first_step >= _BATCHES_BEFORE_REPLAY * recipe.batch_size
            model.gradient_steps = gradient_steps(recipe) if filled else 0

    def _log(self) -> None:
        self._last_log = steps = self.model.num_timesteps
        if steps > self._first_step:
            self.logger.record(
                "rollout/reward", self._reward_offset + self._reward_scale * self._rewards.mean
            )
        self.logger.dump(steps)
        rewards = [point["reward"] for point in self._curve.points[-1:]]
        score = f", reward {rewards[0]:.{decimals_for(rewards)}f}" if rewards else ""
        self._bar.show(steps, self._recipe.algo + score)

    def _checkpoint(self, quickly: bool = False) -> None:
        folder, points, policy = self._folder, self._curve.points, self._export()
        self._last_checkpoint = steps = policy.header.steps
        if not all(parameter.isfinite().all() for parameter in self._actor.parameters()):
            raise UserError("training diverged: start again with a lower recipe.learning_rate")
        if self._evaluates and not quickly and not (points and points[-1]["steps"] == steps):
            for name, score in self._curve.add(policy).items():
                self.logger.record(f"eval/{name}", score)
        save_checkpoint(folder.model, self.model, self._normaliser, policy.header, points)
        # The checkpoint is complete. These are copies of its parts, which a resumed run writes again.
        policy.save(folder.policy)
        policy.save(folder.checkpoints / f"policy-{steps:010d}.npz")
        with atomic_path(folder.normaliser) as scratch:
            self._normaliser.save(str(scratch))
        self._log()

    def _export(self) -> Policy:
        recipe, settings = self._recipe, self._settings
        header = Header(
            activation=recipe.activation,
            power_curvature=recipe.power_curvature or 0.0,
            observation_clip=self._normaliser.clip_obs,
            recipe=recipe.stored(),
            seed=settings.seed,
            steps=self.model.num_timesteps,
            warm_start=settings.warm_start,
            trained_on=self._trained_on,
            **self._header_fields,
        )
        return export(self.model, self._normaliser, header)

    @contextmanager
    def _deferring_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C waits for the end of the update, and a second one does not."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def defer(*_: object) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._interrupted:
            raise KeyboardInterrupt


@contextmanager
def _generators_restored() -> Iterator[None]:
    """stable-baselines3 seeds the global generators, which the user's own program may be drawing from."""
    of_python, of_numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    torch_seed, gpus = torch.initial_seed(), torch.cuda.device_count() if torch.cuda.is_initialized() else 0
    with torch.random.fork_rng(range(gpus)):
        try:
            yield
        finally:
            random.setstate(of_python)
            np.random.set_state(of_numpy)  # noqa: NPY002
            torch.manual_seed(torch_seed)  # for a GPU that is first used later


@contextmanager
def _one_thread() -> Iterator[None]:
    """One thread is as fast as several for networks this small, and repeats its results exactly."""
    distribution = torch.distributions.Distribution
    threads, validates = torch.get_num_threads(), private(distribution, "_validate_args")
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validates)
