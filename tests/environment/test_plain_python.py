"""With NUMBA_DISABLE_JIT=1 no kernel is compiled, and the numbers are the same."""

import ast
import os
import pickle
import re
import runpy
import subprocess
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import make_agent
from eh_noma_gym import ENV_IDS, EHEnv, EHVectorEnv, ScenarioWarning
from eh_noma_gym.kernels import plain

ROOT = Path(__file__).parents[2]
PINNING = runpy.run_path(str(ROOT / "scripts" / "pin_dynamics.py"))
IDS = [env_id for env_id in ENV_IDS if "Solar" not in env_id or find_spec("pvlib")]
EXPERT_IDS = ["EHNoma-v0", "EHOmaOutage-v0", "EHHybridQoS-v0", "EHCoop-v0"]
EXPERTS = {
    "greedy": {},
    "random": {},
    "random-split": {},
    "fixed-fraction": {"fraction": 0.1},
    "lyapunov": {},
}


def copies_rewards(env_id):
    copies = EHVectorEnv(2, env_id)
    copies.reset(seed=3)
    copies.action_space.seed(3)
    return [copies.step(copies.action_space.sample())[1] for _ in range(3)]


def experts_rewards(env_id):
    env, rewards = EHEnv(env_id), []
    for name, options in EXPERTS.items():
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            agent, (observation, _) = make_agent(name, env, **options), env.reset(seed=5)
        for _ in range(6):
            observation, reward, *_ = env.step(agent.predict(observation)[0])
            rewards.append(reward)
    return rewards


@pytest.fixture(scope="module")
def in_plain_python(tmp_path_factory):
    file = tmp_path_factory.mktemp("plain") / "played.pickle"
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, file, "132"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    return pickle.loads(file.read_bytes())


def test_ids_and_experts_give_the_same_numbers_in_plain_python(in_plain_python):
    pinned_runs, copies, experts = in_plain_python
    for env_id in IDS:
        pinned = np.load(PINNING["PINS"] / f"{env_id}.npz")
        assert list(pinned_runs[env_id]) == list(pinned)
        for key, values in pinned_runs[env_id].items():
            tolerance = 1e-9 if values.dtype != np.float32 else 2.0**-23
            expected = pinned[key][: len(values)]
            np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance, err_msg=f"{env_id} {key}")
        np.testing.assert_allclose(copies[env_id], copies_rewards(env_id), atol=1e-9, err_msg=env_id)
    for env_id in EXPERT_IDS:
        np.testing.assert_allclose(experts[env_id], experts_rewards(env_id), atol=1e-5, err_msg=env_id)


def sources():
    for package in ("eh_noma_gym", "agents/eh_noma_agents"):
        yield from ((path, path.read_text("utf-8")) for path in (ROOT / package).rglob("*.py"))


def test_no_kernel_adds_two_comparisons():
    """Numba gives 2 for True + True, but numpy gives True. Write `int(a > b) + (c > d)`."""
    sums = [
        f"{path}:{node.lineno}"
        for path, text in sources()
        if "kernels.jit" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare)
    ]
    assert sums == []


def test_only_the_kernels_folder_looks_inside_a_kernel():
    inside = re.compile(r"py_func|(?<!\bre)\.compile\(|\.overloads\b|\.targetoptions\b")
    assert [path for path, text in sources() if path.parent.name != "kernels" and inside.search(text)] == []


if __name__ == "__main__":
    assert plain.IS_ON
    runs = {env_id: PINNING["played"](env_id, int(sys.argv[2])) for env_id in IDS}
    played = (
        runs,
        {each: copies_rewards(each) for each in IDS},
        {each: experts_rewards(each) for each in EXPERT_IDS},
    )
    Path(sys.argv[1]).write_bytes(pickle.dumps(played))
