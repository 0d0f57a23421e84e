"""Files as the harvest and the channel of an environment."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_gym.processes.measured import FileChannel, FileHarvest, SolarHarvest
from eh_noma_gym.support.errors import ScenarioWarning, UserError
from eh_noma_gym.traces import reader

SUN = "time,ghi (W/m2)\n2024-06-01 10:00,200\n2024-06-01 11:00,800\n"
ONE_USER = "t_s,snr_db\n0,0\n1,10\n2,20\n"
TWO_USERS = "t_s,snr1_db,snr2_db\n0,0,10\n1,10,20\n"


@pytest.fixture
def save(tmp_path):
    def save(array):
        np.save(tmp_path / "array.npy", array)
        return tmp_path / "array.npy"

    return save


def test_a_panel_turns_irradiance_into_watts(write):
    recording = FileHarvest(path=write(SUN), panel_peak_w=5).recording(1.0)
    assert (recording.values.tolist(), recording.step_s) == ([[1], [4]], 3600)
    assert recording.time_of_day_s.tolist() == [36_000, 39_600]


def test_a_file_of_power_has_a_scale_but_no_panel(write):
    path = write("t_s,p_w\n0,2\n1,4\n")
    assert FileHarvest(path=path, scale=0.5).recording(1.0).values.tolist() == [[1], [2]]
    with pytest.warns(ScenarioWarning, match="no effect"):
        FileHarvest(path=path, panel_peak_w=5).recording(1.0)


@pytest.mark.parametrize("slot_s", [60, 1200, 7200])
def test_an_environment_receives_the_files_energy(write, slot_s):
    harvest = {"path": write(SUN), "panel_peak_w": 0.001, "start": 0}
    env = gym.make("EHNoma-v0", harvest=harvest, slot_s=slot_s, battery_max_j=1e5, charge_limit_j=10)
    env.reset(seed=0)
    infos = [env.step(env.action_space.sample())[-1] for _ in range(7200 // slot_s)]
    assert sum(info["harvested_j"] for info in infos) == pytest.approx(3.6)


def test_arrays_are_joules_and_linear_gains_for_each_slot(save):
    path = save([2, 4])
    recording = FileHarvest(path=path).recording(0.5)
    assert (recording.values.tolist(), recording.step_s) == ([[4], [8]], 0.5)
    assert FileHarvest(path=path, unit="W", step_s=60).recording(0.5).values.tolist() == [[2], [4]]
    (gains,) = FileChannel(path=save([[1.0, 2.0], [3.0, 4.0]])).recordings(0.5, 2)
    assert (gains.values.tolist(), gains.step_s) == ([[1, 2], [3, 4]], 0.5)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}], dtype=object), "Python objects"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (np.ones(0), r"shape \(0,\)"),
        (np.array([1.0, -1.0]), "negative gains"),
    ],
)
def test_bad_arrays(save, array, message):
    with pytest.raises(UserError, match=message):
        FileChannel(path=save(array)).recordings(1.0, 1)


def test_a_cut_array_is_refused(save):
    path = save(np.arange(100.0))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(UserError, match="damaged"):
        FileHarvest(path=path).recording(1.0)


def test_tables_and_arrays_are_read_without_the_traces_extra(save, write):
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["pvlib", "pyarrow", "h5py", "python_calamine"]))
from eh_noma_gym.processes.measured import FileHarvest, SolarHarvest
assert "pandas" not in sys.modules
for path in {[str(save([1, 2])), str(write(SUN))]!r}:
    print(FileHarvest(path=path).recording(1.0).values.sum())
SolarHarvest().recording(3600)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["3.0", "1.0"]
    assert "[traces]" in run.stderr


def test_three_ways_to_give_users_their_channels(write):
    one, two = write(ONE_USER, "one.csv"), write(TWO_USERS, "two.csv")
    shared = FileChannel(path=one).recordings(1.0, 3)
    assert [each.values.tolist() for each in shared] == 3 * [[[1], [10], [100]]]
    assert [each.values.shape for each in FileChannel(paths=two).recordings(1.0, 2)] == [(2, 2)]
    own = FileChannel(paths=[one, two], column=["snr_db", "snr2_db"]).recordings(1.0, 2)
    assert [each.values[:, 0].tolist() for each in own] == [[1, 10, 100], [10, 100]]


def test_other_counts_of_users_are_refused(write):
    one, two = write(ONE_USER, "one.csv"), write(TWO_USERS, "two.csv")
    for paths, users, message in [
        ([one, one], 3, "2 files for 3"),
        ([two], 4, "2 columns"),
        ([one, two], 2, "two"),
    ]:
        with pytest.raises(UserError, match=message):
            FileChannel(paths=paths).recordings(1.0, users)


def test_one_log_from_a_fixed_start_gets_a_warning(write):
    with pytest.warns(ScenarioWarning, match="same gain"):
        FileChannel(path=write(ONE_USER), start=0).recordings(1.0, 2)


def test_parts_do_not_overlap_and_leave_nothing_out(save):
    path = save(np.arange(10.0))
    train, test = (
        FileHarvest(path=path, part=p, test_fraction=0.3).recording(1.0) for p in ("train", "test")
    )
    assert (train.values[:, 0].tolist(), test.values[:, 0].tolist()) == ([0, 1, 2, 3, 4, 5, 6], [7, 8, 9])
    with pytest.raises(UserError, match="cannot be split"):
        FileHarvest(path=path, part="test", test_fraction=0.01).recording(1.0)


def test_a_file_is_parsed_once_but_warns_each_time_and_never_goes_stale(write, monkeypatch):
    calls, read_trace = [], reader.read_trace
    monkeypatch.setattr(reader, "read_trace", lambda *given: calls.append(given) or read_trace(*given))
    path = write("t_s,p_w\n0,2\n1,2\n")
    for start in (0, 1):
        with pytest.warns(ScenarioWarning, match=r"log\.csv.*never changes"):
            recording = FileHarvest(path=path, start=start).recording(1.0)
        assert recording.values.tolist() == [[2], [2]]
        recording.values[:] = 0
    assert len(calls) == 1
    write("t_s,p_w\n0,2\n1,30\n")
    assert FileHarvest(path=path).recording(1.0).values.tolist() == [[2], [30]]


@pytest.mark.parametrize(
    "model",
    [
        FileHarvest(path="a", column=3, start=5),
        FileChannel(paths=("a", "b"), column=("x", 2)),
        SolarHarvest(),
    ],
)
def test_models_survive_json(model):
    assert type(model)(**json.loads(json.dumps(model.model_dump(mode="json")))) == model


def test_the_solar_sites_against_pvlib():
    pvlib = pytest.importorskip("pvlib")
    weather, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV")
    year = SolarHarvest(panel_peak_w=2).recording(3600)
    assert year.values[:, 0] == pytest.approx(weather["ghi"].to_numpy() / 500)
    train, test = (
        SolarHarvest(panel_peak_w=2, part=p, test_fraction=0.25).recording(1) for p in ("train", "test")
    )
    assert np.array_equal(np.vstack([train.values, test.values]), year.values)
    assert (len(test.values), test.time_of_day_s[0]) == (91 * 24, 0)
