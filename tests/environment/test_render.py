import copy
import io
import os
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from eh_noma_gym import ENV_IDS, UserError, make_scenario
from eh_noma_gym.render import renderer
from eh_noma_gym.render.history import SHOWN_SLOTS, History, Recent, round_top
from eh_noma_gym.render.panels import OUTAGE_COLOUR, user_colours

pytestmark = pytest.mark.filterwarnings("error", "ignore::eh_noma_gym.CaveatWarning")
# Columns and rows of the picture: the left half's plots, without the key in the corner.
COURSE = np.s_[60:610, 50:550]


@pytest.fixture(autouse=True)
def no_screen():
    matplotlib.use("agg")


def played(env_id, mode, slots, **parameters):
    if "Solar" in env_id:
        pytest.importorskip("pvlib")
    env = gym.make(env_id, render_mode=mode, disable_env_checker=True, **parameters)
    env.reset(seed=0)
    env.action_space.seed(0)
    return env, [env.step(env.action_space.sample())[-1] for _ in range(slots)]


def has_colour(frame, colour):
    return (frame == np.rint(255 * np.array(to_rgb(colour)))).all(axis=-1)


def text_rows(text):
    """Each label's marks and latest value."""
    return {line[:11].strip(): (line[12:72].strip(), line[72:].strip()) for line in text.splitlines()[2:-1]}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_id_draws_after_reset_and_after_a_step(env_id):
    env, _ = played(env_id, "rgb_array", 0)
    first = env.render()
    info = env.step(np.ones(env.action_space.shape))[-1]
    if env.unwrapped.scenario.is_uplink:  # all send half their power, in half the slot or in turn
        turns = np.eye(6) if env.unwrapped.scenario.traffic else [np.zeros(env.action_space.shape)]
        powers_w = sum(env.step(action)[-1]["powers_w"] for action in turns) + info["powers_w"]
        info["outage"] = powers_w == 0.0
    second = env.render()
    assert first.shape == second.shape == (640, 800, 3) and second.dtype == np.uint8
    for colour, in_outage in zip(user_colours(len(info["outage"])), info["outage"], strict=True):
        assert not has_colour(first, colour).any()
        assert has_colour(second[COURSE], colour).any() != in_outage


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("users", [1, 4, 256])
@pytest.mark.parametrize("slots", [0, 70])
def test_text_fits_a_terminal(env_id, users, slots):
    changes = {"num_users": users}
    if make_scenario(env_id).forms_groups:
        changes = {"num_users": min(users, 128)}
    if "Coop" in env_id:
        changes = {"num_users": min(max(users, 2), 128), "channel.snr_db": 15}
    if "Multicarrier" in env_id:
        changes |= {"subchannels": max(users // 4, 2), "channel.distance_m": 300}
    if make_scenario(env_id).is_uplink:
        near = {"channel.distance_m": 4} if "Wireless" in env_id else {"channel.snr_db": 10}
        changes |= near | {"max_senders": min(users, 2)}
    env, _ = played(env_id, "ansi", slots, **changes)
    lines = env.render().splitlines()
    assert lines[0] == env_id
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    assert any("band" in line for line in lines) == any(word in env_id for word in ("Oma", "Hybrid", "Coop"))


@pytest.mark.parametrize("users", [1, 2, 3, 5, 6, 9, 256])
def test_text_of_the_fullest_uplink_fits_a_terminal(users):
    changes = {"num_users": users, "channel.distance_m": 4, "traffic": {}, "objective": "age"}
    lines = played("EHWirelessPowered-v0", "ansi", 70, access="oma", **changes)[0].render().splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80


def test_frames_show_each_battery_and_the_harvesting_share():
    env, infos = played("EHWirelessPowered-v0", "ansi", 5, battery_init_j=[0, 1e-7, 2e-7, 3e-7])
    rows = text_rows(env.render())
    shown = [float(rows[f"batt {k} µJ"][1]) for k in range(4)]
    assert shown == pytest.approx(1e6 * infos[-1]["batteries_j"], rel=0.05, abs=1e-6)
    assert float(rows["harvesting"][1]) == pytest.approx(infos[-1]["harvest_share"], rel=0.01)
    env.reset()
    assert "before the first slot, batteries 0.6 µJ" in env.render()


def test_frames_show_queues_collisions_and_losses():
    setting = {"control": "layers", "harvest": "mains", "channel": [[100] * 6], "traffic.values": [[1] * 6]}
    env, _ = played("EHDeadline-v0", "rgb_array", 0, **setting)
    for _ in range(2):
        env.step(np.array([1, 2, 3, 0, 0, 0]))
    assert not has_colour(env.render()[COURSE], OUTAGE_COLOUR).any()
    for _ in range(3):
        env.step(np.array([1, 1, 3, 0, 0, 0]))
    assert has_colour(env.render()[COURSE], OUTAGE_COLOUR).any()
    env.unwrapped.render_mode = "ansi"
    rows = text_rows(text := env.render())
    assert "1 delivered, 2 failed" in text
    assert (rows["queue 0"], rows["queue 2"]) == (("▂▂xxx", "4"), ("▂▂▂▂▂", "1"))
    assert (rows["queue 5"], rows["lost"]) == (("▂▄▆██", "4"), ("····█", "3"))


@pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")
def test_text_of_slots_worked_by_hand():
    # 1 W at a gain of 3 gives 2 bit/s/Hz; a gain of 0.5 cannot carry the floor, so no energy is spent.
    env = gym.make(
        "EHNoma-v0",
        render_mode="ansi",
        num_users=1,
        min_rate=1.0,
        battery_max_j=8.0,
        channel=np.array([[3.0], [0.5], [3.0]]),
        harvest=np.array([0.0, 0.0, 1.0]),
    )
    env.reset(seed=0, options={"battery_j": 6.0})
    assert "before the first slot, battery 6 J" in env.render()
    for _ in range(3):
        env.step(np.ones(2, np.float32))
    assert "slot 3, battery 4.5 J, power 1 W, sum rate 2.00 bit/s/Hz" in env.render()
    assert text_rows(env.render()) == {
        "battery J": ("▅▅▅", "4.5"),
        "arrival J": ("··█", "1"),
        "wasted J": ("··▄", "0.5"),
        "gain 0 dB": ("▆▃▆", "4.77"),
        "power 0 W": ("█·█", "1"),
        "rate 0": ("█x█", "2"),
        "in outage": ("·█·", "0"),
    }


def test_text_marks_the_outages_of_the_last_slots_with_unequal_floors():
    env, infos = played("EHOmaOutage-v0", "ansi", 75, min_rate=[0.2, 0.5, 1.0, 2.0])
    outage = np.array([info["outage"] for info in infos[-SHOWN_SLOTS:]])
    assert outage.any() and not outage.all()
    rows = text_rows(env.render())
    for user in range(4):
        assert [mark == "x" for mark in rows[f"rate {user}"][0]] == outage[:, user].tolist()
    assert "min_rate 0.2, 0.5, 1, 2" in env.render()


@pytest.mark.parametrize("users", [1, 4, 256])
def test_one_outage_shows_red_in_its_own_slot(users):
    gains = np.full((SHOWN_SLOTS, users), 100.0)
    gains[44, -1] = 0.0
    env, _ = played("EHOmaQoS-v0", "rgb_array", 44, num_users=users, min_rate=0.01, channel=gains)
    assert not has_colour(env.render()[COURSE], OUTAGE_COLOUR).any()
    for _ in range(16):
        env.step(env.action_space.sample())
    columns = np.flatnonzero(has_colour(env.render()[COURSE], OUTAGE_COLOUR).any(axis=0))
    slot_px = 500 / SHOWN_SLOTS
    assert columns.size and 43.5 * slot_px < columns.min() and columns.max() < 45.5 * slot_px


def test_the_stack_of_powers_has_the_proportions_of_the_split():
    env, _ = played("EHNoma-v0", "rgb_array", 0, num_users=2, channel=np.array([[50.0, 5.0]]))
    info = env.step(np.array([1.0, 0.5, -0.5], np.float32))[-1]
    np.testing.assert_allclose(info["powers_w"], [0.25, 0.75])  # the weaker user is the second
    frame = env.render()[COURSE]
    first, second = (has_colour(frame, colour).sum() for colour in user_colours(2))
    assert second / first == pytest.approx(3.0, rel=0.1)


@pytest.mark.parametrize(
    "parameters",
    [
        {"channel": np.zeros((3, 4)), "harvest": np.zeros(3), "battery_init_j": 0.0},
        {"battery_min_j": 2e-6, "battery_max_j": 1e-5, "slot_s": 1e-6, "charge_limit_j": 1e15},
    ],
)
def test_degenerate_scenarios_draw_without_a_warning(parameters):
    assert played("EHOma-v0", "rgb_array", 3, **parameters)[0].render().std() > 0
    assert "nan" not in played("EHOma-v0", "ansi", 3, **parameters)[0].render()


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_copies_in_mid_episode_draw_the_same_frames(mode):
    env, _ = played("EHOmaOutage-v0", mode, 3)
    env.render()
    for _ in range(70):  # the scales change, and the original must leave no trace of the old ones
        env.step(env.action_space.sample())
    envs, action = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))], env.action_space.sample()
    for each in envs:
        each.step(action)
    assert np.array_equal(env.render(), envs[1].render()) and np.array_equal(env.render(), envs[2].render())


def test_a_frame_is_not_bent_by_settings_of_matplotlib_or_by_markup_in_the_title():
    frames = []
    for settings in ({}, {"font.size": 30, "figure.facecolor": "black", "figure.autolayout": True}):
        with matplotlib.rc_context(settings):
            env, _ = played("EHNoma-v0", "rgb_array", 2)
            env.unwrapped.render_title = r"$\no_such{command$"
            frames.append(env.render())
    assert np.array_equal(*frames)


def test_reset_starts_the_frames_anew_and_edits_of_info_do_not_reach_them():
    env, infos = played("EHNoma-v0", "ansi", 5)
    text = env.render()
    infos[-1].clear()
    assert env.render() == text
    env.reset(seed=0)
    assert env.render() == played("EHNoma-v0", "ansi", 0)[0].render()


def test_rendering_leaves_the_episode_as_it_is():
    env, infos = played("EHNomaQoS-v0", "human", 5)
    np.testing.assert_equal(infos, played("EHNomaQoS-v0", None, 5)[1])
    env.close()
    env.close()


def test_human_without_a_screen_prints_the_text_and_does_not_wait(capsys, monkeypatch):
    monkeypatch.setattr(renderer.time, "sleep", pytest.fail)
    env, _ = played("EHNoma-v0", "human", 2)
    assert capsys.readouterr().out.endswith(played("EHNoma-v0", "ansi", 2)[0].render() + "\n")
    assert env.render() is None
    assert pickle.loads(pickle.dumps(env)).render() is None


def test_human_redraws_a_terminal_in_place_at_the_frame_rate_in_its_encoding(monkeypatch):
    class AsciiTerminal(io.TextIOWrapper):
        def isatty(self):
            return True

    terminal, waits_s = AsciiTerminal(io.BytesIO(), "ascii"), []
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(renderer.time, "sleep", waits_s.append)
    monkeypatch.setattr(renderer.time, "monotonic", lambda: 0.0)
    played("EHNoma-v0", "human", 1)
    first, second = terminal.buffer.getvalue().decode().split("\x1b[J")
    lines = first.count("\n")
    assert first.endswith(f"\x1b[{lines}F") and "slot 1," in second and "?" not in second
    assert waits_s == [0.0, 1 / 8]


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs a virtual screen")
def test_human_shows_a_real_window_until_it_is_closed():
    pytest.importorskip("tkinter")
    script = """
import copy, gymnasium as gym, numpy as np
from matplotlib import pyplot
from PIL import ImageGrab

def coloured_pixels():
    return (np.ptp(np.asarray(ImageGrab.grab().convert("RGB")), axis=-1) > 100).sum()

env = gym.make("eh_noma_gym:EHNoma-v0", render_mode="human")
env.reset(seed=0)
before = coloured_pixels()
for _ in range(4):
    env.step(np.ones(5, np.float32))
assert coloured_pixels() > before + 1000 and not pyplot.get_fignums()
copy.deepcopy(env).close()
assert coloured_pixels() > 0
env.close()
assert coloured_pixels() == 0
"""
    command = ["xvfb-run", "-a", "-s", "-screen 0 900x700x24 -nolisten tcp", sys.executable, "-c", script]
    subprocess.run(command, check=True, env={**os.environ, "MPLBACKEND": "tkagg"})


def test_misuse_is_explained():
    with pytest.raises(UserError, match="reset"):
        gym.make("EHNoma-v0", render_mode="ansi").unwrapped.render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert played("EHNoma-v0", None, 1)[0].render() is None


def test_matplotlib_is_imported_only_for_a_picture():
    script = """
import sys, gymnasium as gym
for mode in ("ansi", "rgb_array"):
    env = gym.make("eh_noma_gym:EHNoma-v0", render_mode=mode)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert "matplotlib" not in sys.modules
    env.render()
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore:::moviepy", "ignore:::imageio_ffmpeg")
def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("EHOmaOutage-v0", render_mode="rgb_array", max_episode_steps=7)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), lambda episode: True) as recorder:
        recorder.reset(seed=0)
        for _ in range(7):
            recorder.step(np.ones(9, np.float32))
        last = env.render()
    with moviepy.VideoFileClip(tmp_path / "videos" / "rl-video-episode-0.mp4") as clip:
        frames = list(clip.iter_frames())
        clip.reader.proc.communicate()  # moviepy leaves the pipes open if ffmpeg has ended first
    errors = [np.abs(frame - last.astype(float)).mean() for frame in frames]
    assert len(frames) == 8 and np.argmin(errors) == 7 and errors[7] < 3.0


@pytest.mark.parametrize(
    ("largest", "top"), [(0.0, 0.1), (0.11, 0.2), (1 + 1e-9, 1.0), (2.5, 3.0), (70, 100)]
)
def test_round_top(largest, top):
    assert round_top(np.array([largest]), 0.1) == pytest.approx(top)


def test_a_member_who_is_sent_nothing_shares_no_band():
    history = History(0.0)
    per_user = {"powers_w": [1, 0, 1, 1], "rates": [1, 0, 1, 1], "outage": [0] * 4, "gains": [1] * 4}
    groups = {"groups": [0, 0, 1, 1], "band_shares": [0.5] * 4}
    history.add(per_user | groups | dict.fromkeys(("battery_j", "arrival_j", "wasted_j"), 0.0))
    recent = Recent(make_scenario(access="hybrid"), history)
    assert recent.latest_groups() == ["0", "2+3"]
    assert recent.band_shares.tolist() == [[0.5, 0, 0.25, 0.25]]
