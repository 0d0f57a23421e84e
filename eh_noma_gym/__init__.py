"""Gymnasium environments for an energy-harvesting transmitter. Importing this package registers the ids."""

import sys
from typing import TYPE_CHECKING

from eh_noma_gym.scenario import ids
from eh_noma_gym.support.lazy import names_from, when_imported
from eh_noma_gym.support.moved import MovedModules

if TYPE_CHECKING:
    from eh_noma_gym.public import *  # noqa: F403
else:
    __getattr__, __dir__ = names_from("eh_noma_gym.public")

__version__ = "0.3.0"

sys.meta_path.insert(0, MovedModules())
when_imported("gymnasium", ids.register)
