"""Importing on first use, so that `eh-noma --help` waits for neither Gymnasium, numba nor pydantic."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType


def names_from(module: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for the package of `module`: they offer its `__all__`, and submodules."""
    package = module.rpartition(".")[0]

    def get(name: str) -> object:
        if name.isidentifier() and find_spec(f"{package}.{name}") is not None:
            return import_module(f"{package}.{name}")
        if name == "__all__" or (not name.startswith("_") and name in import_module(module).__all__):
            value = vars(import_module(package))[name] = getattr(import_module(module), name)
            return value
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: sorted({*vars(import_module(package)), *import_module(module).__all__})


def when_imported(name: str, action: Callable[[], object]) -> Callable[[], None]:
    """Call `action` now if the module is loaded, and otherwise as the last step of its import.

    Returns a function that calls the wait off.
    """
    watcher = _ImportWatcher(name, action)
    if sys.modules.get(name) is not None:
        action()
    else:
        sys.meta_path.insert(0, watcher)
    return watcher.step_aside


class _ImportWatcher:
    """Leaves the finding and the loading to Python, and steps aside once the module is in."""

    def __init__(self, name: str, action: Callable[[], object]) -> None:
        self._name, self._action, self._is_searching = name, action, False

    def step_aside(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != self._name or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_then_act(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name and self in sys.meta_path:
                    self.step_aside()
                    self._action()

            spec.loader.exec_module = execute_then_act  # type: ignore[method-assign]
        return spec
