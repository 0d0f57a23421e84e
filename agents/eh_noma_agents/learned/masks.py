"""Action masks, found where sb3-contrib looks for them."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from eh_noma_agents.core.wrapping.layers import Layer, is_sb3_wrapper, own_methods
from eh_noma_agents.learned.saved_model import SavedModel

_METHOD = "action_masks"


def takes_masks(policy: Any) -> bool:
    policy = policy.policy if isinstance(policy, SavedModel) else policy
    return hasattr(policy, "predict") and _METHOD in inspect.signature(policy.predict).parameters


def mask_source(layers: list[Layer]) -> Callable[[], Any] | None:
    """A function that gives the present masks of the first copy, if a layer offers any."""
    for layer in layers:
        if is_sb3_wrapper(layer) and "env_method" in own_methods(layer) and layer.has_attr(_METHOD):
            return lambda: layer.env_method(_METHOD)[0]
        if _METHOD in dir(layer):
            masks = layer.action_masks
            return masks if isinstance(layer, gym.Env) else lambda: masks()[0]  # noqa: B023
    return None
