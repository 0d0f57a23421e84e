"""Advice in the readers' messages is typed back, as flags and through --set, and gives the right series."""

import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import benchmark
from eh_noma_agents.cli import main
from eh_noma_agents.cli.options import overrides
from eh_noma_gym import make_scenario
from eh_noma_gym.processes.sources import channel_source, harvest_source
from eh_noma_gym.support.errors import UserError

CASES = Path(__file__).parents[1] / "environment" / "traces" / "cases"
ADVICE = re.compile(r"set (\w+) \(--[\w-]+\) to (?:one |of |like |\(.*?\) )*(?:'(.*?)'(?=$|[, ])|([^\s,;]+))")
LEVELS = np.random.default_rng(0).normal(15, 3, 60).round(2)


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def log(header, values):
    return table(f"time (s),{header}", enumerate(values))


def idle(code, values=LEVELS):
    """Two of three rows hold the code."""
    return [value if k % 3 == 2 else code for k, value in enumerate(values)]


def through_set(path, role, typed, users):
    """The samples, their mean and the messages."""
    settings = [f"{role}.path={path}", *(f"{role}.{name}={value}" for name, value in typed.items())]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = getattr(make_scenario(**overrides(settings, None, None)), role)
            values = (model.recording(1) if role == "harvest" else model.recordings(1, users)[0]).values
        except UserError as refusal:
            return None, [*(str(each.message) for each in caught), str(refusal)]
    mean = np.mean(values if role == "harvest" else 10 * np.log10(values + 1e-30))
    return (*values.shape, mean), [str(each.message) for each in caught]


def as_flags(path, typed, capsys):
    """The summary, and the messages."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in typed.items()]
    main(["trace", str(path), *(re.sub("=true$", "", flag) for flag in flags)])
    printed = capsys.readouterr()
    return printed.out, printed.err.splitlines()


def follow(run, typed):
    """Take the first choice of each piece of advice, until there is no new one."""
    result, messages = run(typed)
    for name, in_quotes, word in (found for message in messages for found in ADVICE.findall(message)):
        if name not in typed or (in_quotes or word).startswith(f"{typed[name]}/"):
            return follow(run, typed | {name: in_quotes or word})
    return result, typed


HELD = np.repeat(LEVELS[2::3], 3)[:-2].mean()
SMALL, OTHER = log("snr (dB)", [-1, 5]), log("snr (dB)", [-1, 9])
FOLDER = "drive-test-dataset-2024/Download/Static/B_2024.01.0"
TWO_WAYS = [
    (t, way, ue, ue + 9 * (way == "uplink"))
    for t in range(9)
    for way in ("downlink", "uplink")
    for ue in (1, 2)
]
DEVICES = [(t, name, watts) for t in range(3) for name, watts in (("007", 2), ("010", 5))]
# The content or the name of a case, the options typed at first, and the samples, series and mean in the end.
CHANNELS = {
    "equal times": ("none_dropped.csv", {"step_s": 0.25, "unit": "dB"}, (80, 1, None)),
    "coarse times": (
        table("time (s),snr (dB)", [(k // 30, 7) for k in range(60)]),
        {"step_s": 0.1},
        (60, 1, 7),
    ),
    "idle zeros": ("idle_zero_sinr.csv", {}, (73, 1, None)),
    **{
        f"idle {code}": (log("snr (dB)", idle(code)), {}, (58, 1, HELD))
        for code in (0, -1, -20, -128, 127, -32768)
    },
    "idle among the values": (log("snr (dB)", idle(0, LEVELS - 15.001)), {}, (58, 1, HELD - 15.001)),
    "idle ratio": (log("snr (linear)", idle(0, 10 ** (LEVELS / 10))), {}, (58, 1, HELD)),
    "idle RSRP": (log("rsrp (dBm)", idle(0, LEVELS - 100)), {"noise_dbm": -100}, (58, 1, HELD)),
    "two codes": (
        log("snr (dB)", [-20 if k % 3 == 0 else x for k, x in enumerate(idle(0))]),
        {},
        (58, 1, HELD),
    ),
    "idle path loss": (log("path loss (dB)", idle(0, 130 - LEVELS)), {"noise_dbm": -100}, (58, 1, HELD)),
    "idle among whole numbers": (
        log("snr (dB)", [*range(-3, 4), 0, 0, 0, 0, *[4] * 20]),
        {},
        (31, 1, (80 + 4 * 3 - 1) / 31),
    ),
    "a deep fade that is held": (
        log("snr (dB)", np.repeat([*LEVELS[:9], -8], 5)),
        {},
        (50, 1, (LEVELS[:9].sum() - 8) / 10),
    ),
    "directions": ("dl_ul_two_users.txt", {}, (40, 2, None)),
    "directions as ids": ("dl_ul_two_users.txt", {"id_column": "DL/UL,cellId,rnti"}, (40, 2, None)),
    "directions in words": (table("t_s,link,ue,snr_db", TWO_WAYS), {}, (9, 2, 1.5)),
    "RNTI 0": ("rnti_zero.txt", {}, (40, 3, None)),
    "long names": (zipped({f"{FOLDER}5.csv": SMALL, f"{FOLDER}6.csv": OTHER}), {}, (2, 1, 2)),
    "a file's own name": (zipped({"x/a.csv": SMALL, "x/b.csv": OTHER}), {"table": "b.csv"}, (2, 1, 4)),
    "odd names": (zipped({"logs\\a  1.csv": SMALL, "b.csv": OTHER}), {}, (2, 1, 2)),
    "numbers as names": (zipped({"2024": SMALL, "2025": OTHER}), {}, (2, 1, 2)),
    "an archive in an archive": (
        zipped({"a.zip": zipped({"1": SMALL, "2": OTHER}), "b": OTHER}),
        {},
        (2, 1, 2),
    ),
    "numbered columns": (table(",0,1", [(0, 3, 8), (1, 5, 8)]), {"column": 0, "unit": "dB"}, (2, 1, 4)),
}
HARVESTS = {
    "a meter's day": ("sunnybeam_day.csv", {}, (48, 1, 320.625)),
    "a day without its night": (
        table("time,p_w", [(f"{h}:00", min(h - 5, 18 - h)) for h in range(6, 18)]),
        {},
        (24, 1, 42 / 24),
    ),
    "a day's meter that is not read once": (
        log("energy (J)", [0 if k == 12 else 2 * k for k in range(30)]),
        {},
        (30, 1, 2),
    ),
    "a code in mW": (log("p (mW)", [1, 2, 65535, 3, 4] * 4), {}, (20, 1, 0.0025)),
    "a code of -1": (log("p (W)", [1, 2, -1, 3, 4] * 4), {}, (20, 1, 2.5)),
    "a long code": (log("p (W)", [2] * 20 + [4294967295, 2]), {}, (22, 1, 2)),
    "kW as W": (log("ghi (W/m2)", [0, 0, 0.4, 0.8]), {}, (4, 1, 0.3)),
    "ids with zeros": (table("t_s,device,p_w", DEVICES), {"ids": "007"}, (3, 1, 2)),
    "an id as it is shown": (table("t_s,device,p_w", DEVICES), {"ids": "device 010"}, (3, 1, 5)),
    "equal names": (table("t_s,P (W),P (W)", [(0, 1, 7), (1, 3, 7)]), {}, (2, 1, 2)),
    "equal names under devices": (
        table(",A,,B,\nt_s,P (W),T,P (W),T", [(0, 1, 9, 7, 9), (1, 3, 9, 7, 9)]),
        {},
        (2, 1, 2),
    ),
    "long column names": (
        table(f"t_s,{'x' * 60} a (W),{'x' * 60} b (W)", [(0, 1, 7), (1, 3, 7)]),
        {},
        (2, 1, 2),
    ),
    "parts of a date": (
        "ymdhm_no_header.csv",
        {"column": 5, "unit": "W/m2", "time_column": "0,1,2,3,4"},
        (96, 1, None),
    ),
    "day first": (
        table("", [(13, 1, 2024, h, 4) for h in range(3)]),
        {"time_column": "0,1,2,3", "unit": "W"},
        (3, 1, 4),
    ),
}


@pytest.mark.parametrize("name", CHANNELS | HARVESTS)
def test_following_the_advice_gives_the_right_series(name, tmp_path, capsys):
    content, typed, (samples, series, mean) = (CHANNELS | HARVESTS)[name]
    role, path = "channel" if name in CHANNELS else "harvest", tmp_path / "log"
    content = content.encode() if isinstance(content, str) else content
    path.write_bytes(content if b"\n" in content else (CASES / content.decode()).read_bytes())
    result, by_set = follow(lambda typed: through_set(path, role, typed, series), typed)
    assert result[:2] == (samples, series)
    assert mean is None or result[2] == pytest.approx(mean)
    summary, by_flags = follow(lambda typed: as_flags(path, typed, capsys), typed)
    assert by_flags == by_set
    assert f"replay  {samples} samples" in summary


@pytest.mark.parametrize(
    ("name", "typed", "shown"),
    [
        ("idle_zero_sinr.csv", {"missing_value": 0}, "mean    17.5[12]"),
        ("phone_reconnects.csv", {}, "mean    10.9368 dB before clean-up\nreplay  95 samples"),
        ("sunnybeam_day.csv", {"cumulative": "true", "long_gaps": "zero"}, "E-Total.*kWh.*24 h.*mean 320"),
        ("sma_webui.csv", {}, r"'Metering.TotWhOut', 'GridMs.TotW \(Avg\)', 'DcMs.Watt \(Avg\)'"),
        ("irradiation_kw.csv", {}, "kW/m2"),
        ("irradiation_kw.csv", {"unit": "W/m2"}, "0.9 W/m2 is too faint.*kW/m2"),
        ("date_with_spaces.csv", {}, "step    1800 s"),
        ("ymdhm_no_header.csv", HARVESTS["parts of a date"][1], "step    1800 s.*from 00:00"),
        ("none_dropped.csv", {"step_s": 100, "time_column": "none"}, "80 samples"),
        ("phone_reconnects.csv", {"step_s": 100}, "95 rows leave only 1 sample"),
    ],
)
def test_what_trace_shows(name, typed, shown, capsys):
    summary, messages = as_flags(CASES / name, typed, capsys)
    assert re.search(shown, "\n".join([summary, *messages]), re.DOTALL)


@pytest.mark.parametrize(
    "setting",
    [f"channel.time_column={word}" for word in ("none", "None", "NONE", "'none'", "", "false", "[]")]
    + ["channel={time_column: none}", "channel={'time_column': False}"],
)
def test_the_ways_to_say_no_column(setting):
    given = overrides([setting, "channel.id_column=none"], None, [str(CASES / "none_dropped.csv")])
    channel = make_scenario(**given).channel
    assert (channel.time_column, channel.id_column) == ("none", "none")


@pytest.mark.parametrize(
    "form",
    [
        "%d %m %Y %H:%M",
        "%Y %m %d %H %M",
        "%Y_%m_%d_%H_%M_%S",
        "%d. %m. %Y %H:%M",
        "%Y. %m. %d. %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%H:%M:%S %d/%m/%Y",
        "%d.%m.%Y - %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%B %dth, %Y at %I:%M p.m.",
        "%b %d, %Y @ %H:%M:%S.000",
        "%Y-%m-%d %H:%M:%S:000",
        "%d. Okt %Y %H:%M",
        "%Y;%m;%d;%H;%M",
        "%Y;%j;%H%M",
        "%Y-%m-%d;%H;%M",
        "%d.%m.%Y;%H%M",
    ],
)
def test_spellings_of_a_date(form, tmp_path, capsys):
    moments = [datetime(2024, 10, 13, 13) + timedelta(minutes=30 * k) for k in range(4)]
    rows = "".join(f"{moment.strftime(form)};2\n" for moment in moments)
    (tmp_path / "log").write_text(rows if ";" in form else f"time;p\n{rows}", encoding="utf-8")
    parts = {"time_column": ",".join(map(str, range(form.count(";") + 1)))} if ";" in form else {}
    assert "4 samples, 2 h, from 13:00" in as_flags(tmp_path / "log", {"unit": "W"} | parts, capsys)[0]


@pytest.mark.parametrize(
    "header",
    [
        "time,Pac\nserial,2100412\ntype,Analog\nunit,kW",
        "time,Pac\nstamp,output (kW)",
        "time,Pac\n,inverter\n,roof\n,south\n,Avg\n,[kW]",
        "unit,kW\ntime,Pac",
        ",SN: 21\n,2100412\n,Pac\n,Analog\nMM/DD/YYYY hh:mm,kW",
        "TOA5,CR1000,1234\nTIMESTAMP,Pac\nTS,kW\n,Avg",
    ],
)
def test_headers_of_several_lines(header, tmp_path, capsys):
    (tmp_path / "log").write_text(table(header, [(f"01/13/2024 1{k}:00", k) for k in range(5)]))
    summary, messages = as_flags(tmp_path / "log", {}, capsys)
    assert re.search("column  Pac.*rows    5,.*mean    2000 W", summary, re.DOTALL) and not messages


@pytest.mark.parametrize(
    ("name", "code"),
    [("rnti", 0), ("IMSI", 0), ("rnti", "0xFFFF"), ("ue", "−1.0"), ("ue", -1), ("device", "unknown")],
)
def test_a_code_for_no_id_is_no_user(name, code, tmp_path):
    together = [(t, ue if t > 2 else code, ue) for t in range(20) for ue in (1, 2)]
    in_turn = [(t, code if t % 8 > 5 else 1 + t // 8, 3) for t in range(24)]
    for rows, expected in ((together, (17, 2, 1.5)), (in_turn, (24, 1, 3))):
        (tmp_path / "log").write_text(table(f"t_s,{name},snr_db", rows), encoding="utf-8")
        assert through_set(tmp_path / "log", "channel", {}, 2)[0] == pytest.approx(expected)


def test_a_user_may_be_numbered_0_and_a_code_of_0_spares_ids_and_times(tmp_path):
    (tmp_path / "log").write_text(table("t_s,rnti,snr_db", [(t, ue, 4) for t in range(9) for ue in (0, 1)]))
    assert through_set(tmp_path / "log", "channel", {"missing_value": 0}, 2)[0] == pytest.approx((9, 2, 4))


@pytest.mark.parametrize("seed", range(5))
def test_true_readings_are_no_codes(seed, tmp_path):
    levels = np.random.default_rng(seed).normal(4 * seed, 8, 500)
    for values in (levels.round(), levels.round(1), np.minimum(levels.round(), 20), 10 * (levels // 10)):
        (tmp_path / "log").write_text(log("snr (dB)", values))
        assert through_set(tmp_path / "log", "channel", {}, 1)[1] == []


def test_a_warning_comes_once_for_all_users(tmp_path):
    rows = [(t, ue, level) for ue in (1, 2, 3) for t, level in enumerate(idle(0, LEVELS[: 60 - ue] + ue))]
    (tmp_path / "log").write_text(table("t_s,ue,snr_db", rows))
    assert sum("missing_value" in each for each in through_set(tmp_path / "log", "channel", {}, 3)[1]) == 1
    for ue in (1, 2, 3):
        (tmp_path / f"{ue}.csv").write_text(log("snr (dB)", idle(0, LEVELS[: 60 - 3 * ue])))
    with pytest.warns(UserWarning, match=r"1.csv: .*likewise in 2.csv, 3.csv, with other numbers") as caught:
        make_scenario(num_users=3, channel=sorted(tmp_path.glob("*.csv"))).channel.recordings(1, 3)
    assert len(caught) == 1


@pytest.mark.parametrize(("slot_s", "found"), [(1, "lasts only 0.6 s"), (0.05, None), (0.06, "loses most")])
def test_slots_that_average_the_fading_away(slot_s, found, tmp_path):
    levels = [0, 20] * 30 if found else [0] * 30 + [20] * 30
    (tmp_path / "log").write_text(table("t_s,snr_db", [(k / 100, level) for k, level in enumerate(levels)]))
    channel = make_scenario(channel=tmp_path / "log").channel
    with warnings.catch_warnings(action="error"):
        channel_source(channel, 0.01 if found else slot_s, 4, 1e9)
    if found:
        with pytest.warns(UserWarning, match=f"{found}.*set slot_s=0.01\\b") as caught:
            channel_source(channel, slot_s, 4, 1e9)
        assert len(caught) == 1


def test_files_shorter_than_a_slot(tmp_path):
    with pytest.warns(UserWarning, match="set slot_s=0.001"):
        channel_source(make_scenario(channel=CASES / "shorter_than_slot.txt").channel, 1, 4, 1e9)
    (tmp_path / "log").write_text(log("p (W)", [1, 2, 3]))
    with pytest.warns(UserWarning, match="harvest's file lasts only 3 s"):
        harvest_source(make_scenario(harvest=tmp_path / "log").harvest, 60)


def test_a_benchmark_warns_once_for_all_its_agents():
    scenario = make_scenario(channel=CASES / "idle_zero_sinr.csv")
    with pytest.warns(UserWarning) as caught:
        benchmark(scenario, ["greedy", "random"], slots=10, seeds=2, yardsticks=False)
    assert sum("missing_value" in str(each.message) for each in caught) == 1


def test_an_option_without_its_group_is_not_taken_for_another():
    with pytest.raises(UserError, match=r"did you mean 'channel\.step_s'"):
        make_scenario(channel=CASES / "none_dropped.csv", step_s=1)
