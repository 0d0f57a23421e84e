import re

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageSequence

from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.cli import main
from eh_noma_gym.render import window


@pytest.fixture(autouse=True)
def empty_folder_and_no_screen(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)


def watch(line):
    return main(["watch", *line.split()])


@pytest.mark.parametrize("agent", ["lyapunov", "oracle", "random"])
def test_it_shows_the_episode_that_the_benchmark_plays(agent, capsys):
    assert watch(f"--agent {agent} --env EHOma-v0 --seed 3 --skip 20 --slots 5") == 0
    out = capsys.readouterr().out
    shown = re.findall(r"slot (\d+),.* sum rate (\S+)", out)
    rates = evaluate(agent, "EHOma-v0", slots=25, seeds=1, first_seed=3, record=True).history["sum_rate"]
    assert shown == [(str(slot + 1), f"{rates[slot, 0]:.2f}") for slot in range(20, 25)]
    assert out.count("(non-causal)") == (5 if agent == "oracle" else 0)


def test_set_reaches_the_scenario_and_text_opens_no_window(capsys, monkeypatch):
    monkeypatch.setattr(window, "open_window", pytest.fail)
    assert watch("--agent greedy --slots 1 --text --set num_users=2") == 0
    assert re.findall(r"^rate (\d)", capsys.readouterr().out, re.MULTILINE) == ["0", "1"]


def test_closing_the_window_ends_the_command(monkeypatch):
    class ClosedAfterTwoFrames:
        frames, is_open = 0, True

        def show(self, frame):
            self.frames += 1
            self.is_open = self.frames < 2

        def close(self):
            pass

    fake = ClosedAfterTwoFrames()
    monkeypatch.setattr(window, "open_window", lambda: fake)
    assert watch("--agent greedy --slots 1000000000 --fps 50") == 0
    assert fake.frames == 2


def test_the_gif_holds_the_frames_of_the_environment():
    assert watch("--agent greedy --slots 8 --fps 5 --out new/episode.gif") == 0
    env = gym.make("EHNoma-v0", render_mode="rgb_array")
    env.unwrapped.render_title = "greedy on EHNoma-v0, seed 0"
    agent, (observation, _) = make_agent("greedy", env), env.reset(seed=0)
    with Image.open("new/episode.gif") as gif:
        assert (gif.n_frames, gif.info["duration"], gif.info["loop"]) == (8, 200, 0)
        for frame in ImageSequence.Iterator(gif):
            observation = env.step(agent.predict(observation)[0])[0]
            assert np.abs(np.asarray(frame.convert("RGB"), float) - env.render()).max() < 16


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_gif(tmp_path, capsys):
    old = tmp_path / "old.gif"
    old.write_text("mine")
    (tmp_path / "fails_later.py").write_text(
        "actions = iter([[1.0] * 5] * 2)\ndef act(observation): return next(actions, [0.0])"
    )
    assert watch("--slots 1 --out old.gif") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert watch("--agent fails_later.py:act --slots 4 --out old.gif --overwrite") == 2
    assert "returned shape (1,)" in capsys.readouterr().err
    assert old.read_text() == "mine" and list(tmp_path.glob("*.gif")) == [old]
    assert watch("--slots 1 --out old.gif --overwrite") == 0
    assert old.read_bytes().startswith(b"GIF8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--agent lyapunow", "did you mean 'lyapunov'"),
        ("--env EHNoma-v9", "EHNoma-v0"),
        ("--slots 0", "--slots"),
        ("--skip -1", "--skip"),
        ("--seed -1", "--seed"),
        ("--fps 0", "--fps"),
        ("--fps nan", "--fps"),
        ("--out a.mp4", "ends in .gif"),
        ("--out a.gif --text", "choose one"),
        ("--out a.gif --slots 1001", "at most 1000"),
    ],
)
def test_a_mistake_is_one_line(line, words, capsys, tmp_path):
    assert watch(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message and not list(tmp_path.iterdir())
