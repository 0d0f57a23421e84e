"""Modules keep the paths that earlier releases gave them, since stored models and specs name those."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "simulation": ("blocks", "observation", "ordering", "simulator"),
    "support": ("errors", "files", "lazy", "link_budget", "parameters", "progress"),
}
MOVED = {
    **{f"eh_noma_gym.{name}": f"eh_noma_gym.{new}.{name}" for new in _FOLDERS for name in _FOLDERS[new]},
    "eh_noma_gym.parallel": "eh_noma_gym.multiagent.entry",
    "eh_noma_gym.parallel_face": "eh_noma_gym.multiagent.env",
    "eh_noma_gym.roles": "eh_noma_gym.multiagent.roles",
    "eh_noma_agents.policies": "eh_noma_agents.core",
    "eh_noma_agents.policies.power_agent": "eh_noma_agents.core.power_agent",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`, which gives the module itself under its earlier path."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None: ...

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
