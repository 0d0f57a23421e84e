import pytest

from eh_noma_agents.training import train


@pytest.fixture
def quick_train(tmp_path):
    """`train` with a few small rollouts and no evaluation."""
    pytest.importorskip("stable_baselines3")

    def run(env="EHNoma-v0", name="run", recipe=None, **choices):
        small = {"num_envs": 16, "batch_size": 32, "epochs": 2, **(recipe or {})}
        choices = {"steps": 1024, "evaluate": False, "progress": False, **choices}
        return train(env, tmp_path / name, recipe=small, **choices)

    return run
