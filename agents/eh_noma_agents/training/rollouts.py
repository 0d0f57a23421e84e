"""PPO's rollouts for copies that run in step."""

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from eh_noma_agents.core.wrapping.layers import private


class BatchedPPO(PPO):
    """Fills the buffer as `PPO` does, to rounding, but faster. Its files load as `PPO`'s.

    With small networks a call costs more than its arithmetic. So only the actor is asked in each slot; values
    and probabilities follow in one batch, and no Python loop goes over the copies.
    """

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        if not isinstance(self.action_space, Box):
            return super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        policy, buffer = self.policy, rollout_buffer
        observations, dones = private(self, "_last_obs"), private(self, "_last_episode_starts")
        policy.set_training_mode(False)
        buffer.reset()
        callback.on_rollout_start()
        with torch.no_grad():
            spread = policy.log_std.exp()
            for slot in range(n_rollout_steps):
                means = policy.action_net(policy.mlp_extractor.policy_net(torch.as_tensor(observations)))
                actions = (means + torch.randn_like(means) * spread).numpy()
                buffer.observations[slot], buffer.actions[slot] = observations, actions
                buffer.episode_starts[slot] = dones
                observations, buffer.rewards[slot], dones, infos = env.step(policy.unscale_action(actions))
                if dones[0]:  # all are truncated together, and none ever terminates
                    last = torch.as_tensor(np.array([info["terminal_observation"] for info in infos]))
                    buffer.rewards[slot] += self.gamma * policy.predict_values(last).numpy().ravel()
            self._last_obs, self._last_episode_starts = observations, dones
            seen = torch.as_tensor(buffer.observations).flatten(0, 1)
            done = torch.as_tensor(buffer.actions).flatten(0, 1)
            values, log_probs, _ = policy.evaluate_actions(seen, done)
            last_values = policy.predict_values(torch.as_tensor(observations))
        buffer.values[:] = values.numpy().reshape(n_rollout_steps, -1)
        buffer.log_probs[:] = log_probs.numpy().reshape(n_rollout_steps, -1)
        buffer.pos, buffer.full = n_rollout_steps, True
        buffer.compute_returns_and_advantage(last_values, dones)
        self.num_timesteps += n_rollout_steps * env.num_envs
        callback.on_rollout_end()
        return True
