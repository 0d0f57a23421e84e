"""A setting: its parameters, the ids, and its caveats."""

from typing import TYPE_CHECKING

from eh_noma_gym.support.lazy import names_from

if TYPE_CHECKING:
    from eh_noma_gym.scenario.public import *  # noqa: F403
else:
    __getattr__, __dir__ = names_from("eh_noma_gym.scenario.public")
