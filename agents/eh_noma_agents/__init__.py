"""Agents, yardsticks and benchmarks for eh-noma-gym. Nothing here needs torch; `training` does."""

from typing import TYPE_CHECKING

from eh_noma_gym.support.lazy import names_from

if TYPE_CHECKING:
    from eh_noma_agents.public import *  # noqa: F403
else:
    __getattr__, __dir__ = names_from("eh_noma_agents.public")
