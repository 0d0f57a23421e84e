import subprocess
import sys

import pytest

import eh_noma_agents
import eh_noma_gym
from eh_noma_agents.cli import main


def test_help_imports_no_heavy_library():
    code = """
import sys, typer
with_typer = set(sys.modules)  # its older versions bring rich
from eh_noma_agents.cli import main
assert main(["--help"]) == main(["train", "--help"]) == 0
assert not (heavy := {"gymnasium", "numpy", "numba", "rich"} & set(sys.modules) - with_typer), heavy
import eh_noma_gym
assert eh_noma_gym.env.EHEnv is eh_noma_gym.EHEnv
"""
    assert "benchmark" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize(
    "imports",
    [
        "import gymnasium, eh_noma_agents",
        "import eh_noma_agents, gymnasium.envs.registration",
        "import eh_noma_gym, importlib.util; importlib.util.find_spec('gymnasium'); import gymnasium",
    ],
)
def test_the_ids_are_registered_in_any_order_of_imports(imports):
    code = f"{imports}; assert gymnasium.spec('EHOma-v0').max_episode_steps == 1000"
    subprocess.check_call([sys.executable, "-W", "error::UserWarning", "-c", code])


@pytest.mark.parametrize("package", [eh_noma_gym, eh_noma_agents])
def test_every_public_name_is_there_and_no_other(package):
    names = {}
    exec(f"from {package.__name__} import *", names)
    assert set(package.__all__) <= names.keys() & set(dir(package)) and len(package.__all__) > 10
    assert not hasattr(package, "no_such_name")


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"eh-noma-gym {eh_noma_gym.__version__}\n"
