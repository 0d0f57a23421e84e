"""PPO's policy with one network for all users. `learned/shared_network.py` gives its equation.

Saved models name these classes, so they must stay importable from here.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.distributions import Distribution, MultiCategoricalDistribution
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.torch_layers import MlpExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from eh_noma_agents.learned.policy_file import choices_in
from eh_noma_agents.learned.user_rows import UserRows
from eh_noma_agents.training.bent_policy import BentPowerPolicy
from eh_noma_gym.kernels.numerics import Integers

_IMPOSSIBLE_LOGIT = -1e9
# As in stable-baselines3: a new actor's outputs are nearly its biases.
_HIDDEN_GAIN, _ACTOR_GAIN, _CRITIC_GAIN = 2.0**0.5, 0.01, 1.0


def described(rows: UserRows, sees_others: bool) -> dict[str, Any]:
    """The argument `rows` of `SharedPolicy`, in plain values that a saved model can hold."""
    arrays = {"columns": rows.columns, "common": rows.common, "traits": rows.traits()}
    plain = {name: values.tolist() for name, values in (arrays | {"sources": rows.sources()}).items()}
    return plain | {"units": rows.own_outputs + rows.common_outputs, "sees_others": sees_others}


class SharedNetwork(nn.Module):
    """From observations (batch, columns) to outputs (batch, sources).

    Inside, the shape is (users, units, batch). With the batch last, every operation runs over long rows.
    """

    def __init__(
        self, rows: Mapping[str, Any], hidden: Sequence[int], activation: type[nn.Module], last_gain: float
    ) -> None:
        super().__init__()
        self._columns, self._common = torch.tensor(rows["columns"]), torch.tensor(rows["common"]).long()
        self._traits = torch.tensor(rows["traits"])[..., None]
        self._sources, self._sees_others = torch.tensor(rows["sources"]), rows["sees_others"]
        width, traits = self._columns.shape[1], self._traits.shape[1]
        units = [*hidden, rows["units"]]
        sizes = [(width + traits + len(self._common), units[0])]
        sizes += [(inputs * (3 if self._sees_others else 1), outputs) for inputs, outputs in pairwise(units)]
        layers = [nn.Linear(*size) for size in sizes]
        for layer in layers:
            BentPowerPolicy.init_weights(layer, last_gain if layer is layers[-1] else _HIDDEN_GAIN)
        # A trait that is 0 throughout the training must do nothing in other scenarios either.
        layers[0].weight.data[:, width : width + traits] *= self._traits[..., 0].any(dim=0)
        self.layers = nn.ModuleList(layers)
        self.activation = nn.ReLU(inplace=True) if activation is nn.ReLU else activation()

    def forward(self, observations: Tensor) -> Tensor:
        seen, users = observations.T.contiguous(), len(self._columns)
        own = seen.index_select(0, self._columns.flatten()).unflatten(0, self._columns.shape)
        values = torch.cat([own, self._traits.expand(-1, -1, len(observations))], dim=1)
        shared = seen[self._common]
        layer: Any
        for index, layer in enumerate(self.layers):
            if index:
                values = self.activation(values)
                shared = torch.cat([values.sum(0) / users, values.amax(0)]) if self._sees_others else seen[:0]
            own_weights, offsets = layer.weight, layer.bias[:, None]
            if len(shared):
                own_weights, shared_weights = own_weights.split([values.shape[1], len(shared)], dim=1)
                offsets = torch.addmm(offsets, shared_weights, shared)
            values = torch.baddbmm(offsets, own_weights.expand(users, -1, -1), values)
        table = torch.cat([values, values.mean(0, keepdim=True)])
        return table.flatten(0, 1).index_select(0, self._sources).T


class JointCategorical(MultiCategoricalDistribution):
    """The same law as its base, with all entries in one tensor (choices, entries, batch), which is faster."""

    def __init__(self, action_dims: list[int]) -> None:
        super().__init__(action_dims)
        sizes, choices = torch.tensor(action_dims), torch.arange(max(action_dims))[:, None]
        self._places = sizes.cumsum(0) - sizes + torch.minimum(choices, sizes - 1)
        self._padding, self._last = (choices >= sizes)[..., None] * _IMPOSSIBLE_LOGIT, sizes - 1

    def proba_distribution(self, action_logits: Tensor) -> Self:
        logits = action_logits.T.index_select(0, self._places.flatten()).unflatten(0, self._places.shape)
        self._logs = (logits + self._padding).log_softmax(0)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        return self._logs.gather(0, actions.T.long()[None]).sum((0, 1))

    def entropy(self) -> Tensor:
        return -(self._logs.exp() * self._logs).sum((0, 1))

    def sample(self) -> Tensor:
        below = self._logs.exp().cumsum(0) < torch.rand(self._logs.shape[1:])
        return torch.minimum(below.sum(0).T, self._last)

    def mode(self) -> Tensor:
        return self._logs.argmax(0).T


class SharedPolicy(BentPowerPolicy):
    """The critic is a second such network. Its value is the mean of one output for each user."""

    def __init__(self, *args: Any, rows: Mapping[str, Any], **kwargs: Any) -> None:
        self.rows = rows
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        layers: Any = self.net_arch
        mean = {"units": 1, "sources": [len(self.rows["columns"])], "sees_others": False}
        actor = SharedNetwork(self.rows, layers["pi"], self.activation_fn, _ACTOR_GAIN)
        critic = SharedNetwork({**self.rows, **mean}, layers["vf"], self.activation_fn, _CRITIC_GAIN)
        self.mlp_extractor = both = MlpExtractor(self.features_dim, [], self.activation_fn, self.device)
        both.policy_net, both.value_net = nn.Sequential(actor), nn.Sequential(critic)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.action_dist: Distribution
        if isinstance(self.action_space, Box):
            self.log_std = nn.Parameter(torch.full(self.action_space.shape, float(self.log_std_init)))
        else:
            self.action_dist = JointCategorical(list(choices_in(self.action_space)))
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "rows": self.rows}


class SharedMoments(RunningMeanStd):
    """For `VecNormalize`: all users' rows get the same mean and variance, so that they stay comparable."""

    def __init__(self, size: int, columns: Integers) -> None:
        super().__init__(shape=(size,))
        self._columns = columns

    def update(self, arr: np.ndarray) -> None:
        mean, variance, columns = arr.mean(axis=0), arr.var(axis=0), self._columns
        variance[columns] = variance[columns].mean(axis=0) + mean[columns].var(axis=0)
        mean[columns] = mean[columns].mean(axis=0)
        self.update_from_moments(mean, variance, len(arr))
