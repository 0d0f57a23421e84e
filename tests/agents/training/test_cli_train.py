import pytest

from eh_noma_agents.cli import main

pytest.importorskip("stable_baselines3")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_trains_into_fresh_folders_and_prints_the_comparison(tmp_path, capsys):
    arguments = ["train", "--steps", "8192", "--set", "num_users=2", "--recipe", "actor_layers=[8]"]
    assert main(arguments) == 0
    printed = capsys.readouterr()
    labels = {line.split("  ")[0] for line in printed.out.splitlines()}
    assert {"optimal", "ppo (new)", "lyapunov", "greedy", "random-split", "random"} <= labels
    assert "8,192 of 8,192 steps" in printed.err and "warning" not in printed.err
    assert main([*arguments, "--no-compare"]) == 0
    assert capsys.readouterr().out == ""
    assert {path.name for path in (tmp_path / "runs").iterdir()} == {"EHNoma-v0-ppo-1", "EHNoma-v0-ppo-2"}
    assert main(["train", "--resume", "runs/EHNoma-v0-ppo-1", "--no-compare"]) == 0

    assert main(["benchmark", "--agents", "runs/EHNoma-v0-ppo-1"]) == 2
    error = capsys.readouterr().err
    assert all(shape in error for shape in ("(4,)", "(3,)", "(6,)", "(5,)"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--algo rainbow", "ppo, sac, td3, ddpg, dqn"),
        ("--algo sac --set control=levels", "continuous actions"),
        ("--env EHNoma", "EHNoma-v0"),
        ("--steps 0", "steps=0"),
        ("--seed -1", "seed=-1"),
        ("--recipe gama=0.9", "recipe.gamma"),
        ("--recipe algo=sac", "algo itself"),
        ("--recipe num_envs=6", "multiple of copies_per_path"),
        ("--algo sac --recipe gae_lambda=0.5", "does not use"),
        ("--recipe vary_weather=true", "solar"),
        ("--warm-start oracle", "knows the future"),
        ("--warm-start lyapunof", "'lyapunov'"),
        ("--harvest missing.csv", "missing.csv"),
        ("--resume", "no run"),
        ("--resume --out nowhere", "no run.json"),
        ("EHOma-v0", "unexpected argument"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_run(tmp_path, capsys, arguments, words):
    assert main(["train", *arguments.split()]) == 2
    error = capsys.readouterr().err
    assert words in error and error.count("\n") == 1
    assert not list(tmp_path.glob("runs/*"))


def test_the_comparison_goes_on_without_lyapunov_and_caveats_reach_the_curve(tmp_path, capsys):
    settings = "--set battery_max_j=1 --set channel.snr_db=30"
    assert main(f"train --steps 64 --recipe num_envs=4 --out run {settings}".split()) == 0
    printed = capsys.readouterr()
    assert "ppo (new)" in printed.out and "no lyapunov: V_max" in printed.out
    assert printed.err.count("raise gain_max_db") == printed.out.count("raise gain_max_db") == 1
    assert "raise gain_max_db" in (tmp_path / "run" / "curve.csv").read_text()
