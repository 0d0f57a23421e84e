"""The public classes and functions have docstrings, and the examples in them run."""

import doctest
import importlib
import inspect

import pytest

PACKAGES = ("gym", "gym.traces", "agents", "agents.training", "agents.sweep", "agents.reproduction")


def public_objects(package):
    module = importlib.import_module(f"eh_noma_{package}")
    values = (getattr(module, name) for name in module.__all__)
    return [value for value in values if inspect.isclass(value) or inspect.isfunction(value)]


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_each_public_name_has_an_example_that_runs(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, without_example = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for value in public_objects(package):
        tests = doctest.DocTestFinder().find(value, extraglobs={value.__name__: value}, globs={})
        if not any(test.examples for test in tests) and not (
            inspect.isclass(value) and issubclass(value, Exception)
        ):
            without_example.append(value.__name__)
        for test in tests:
            runner.run(test)
    assert runner.failures == 0
    assert without_example == []
