"""Users or devices under each other each get a series."""

import numpy as np
import pytest

from eh_noma_gym import make_scenario, sample_path
from eh_noma_gym.support.errors import UserError


def stacked(name="user", ids=("1", "2"), value="snr_db", order=sorted):
    rows = order([(second, k, id_) for k, id_ in enumerate(ids) for second in range(4)])
    return f"t_s,{name},{value}\n" + "".join(f"{second},{id_},{10 * k + second}\n" for second, k, id_ in rows)


BOTH = [[0, 10], [1, 11], [2, 12], [3, 13]]


@pytest.mark.parametrize("order", [sorted, list], ids=["in turn", "one block each"])
@pytest.mark.parametrize("name", ["user", "ueId", "IMSI", "rnti", "node_id", "Device Name", "id"])
def test_an_id_is_known_by_its_name(cleaned, name, order):
    result = cleaned(stacked(name, ("2", "10"), order=order))
    assert (result.values.tolist(), result.step_s, result.remarks.warnings) == (BOTH, 1, [])


def test_text_that_sets_rows_of_one_time_apart_is_an_id(cleaned):
    assert cleaned(stacked("where", ("east", "west"))).values.tolist() == BOTH


def test_the_column_can_be_named_or_ruled_out(cleaned):
    assert "--id-column" in cleaned(stacked("k")).remarks.warnings[0]
    assert cleaned(stacked("k"), id_column="k").values.tolist() == BOTH
    assert cleaned(stacked(), id_column="none").values.tolist() == [[5], [6], [7], [8]]


@pytest.mark.parametrize(("ids", "first"), [("c,a", [20, 0]), (("b",), [10]), ("a", [0])])
def test_picking_among_them(cleaned, ids, first):
    assert cleaned(stacked(ids="abc"), ids=ids).values[0].tolist() == first


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (stacked(), {"ids": 3}, "--ids.*'1', '2'"),
        (stacked("k"), {"ids": 1}, "--id-column"),
        (stacked("device", value="p_w"), {"role": "harvest"}, "each of 'device 1'.*--ids"),
        (stacked(), {"id_column": "t_s"}, "different columns"),
    ],
)
def test_mistakes(read, text, options, message):
    with pytest.raises(UserError, match=message):
        read(text, **options)


def test_the_id_that_varies_is_taken(read):
    trace = read("t_s,plant_id,source_key,p_w\n0,4,a,1\n0,4,b,2\n1,4,a,3\n1,4,b,4\n", ids="b")
    assert trace.values.tolist() == [[2], [4]]


def test_a_counter_of_rows_is_no_id(read):
    trace = read("id,t_s,p_w\n1,0,1\n2,1,2\n3,2,3\n")
    assert (len(trace.series), trace.remarks.warnings) == (1, [])


def test_ids_that_follow_each_other_are_one_series_unless_asked(read, cleaned):
    text = "t_s,rnti,snr_db\n0,1,5\n1,1,6\n2,2,7\n3,2,8\n"
    assert "follow each other" in read(text).remarks.warnings[0]
    assert cleaned(text).values.tolist() == [[5], [6], [7], [8]]
    assert cleaned(text, id_column="rnti").values.tolist() == [[5, 7], [6, 8]]


def test_without_times_each_user_counts_its_own_rows(cleaned):
    assert cleaned("user,snr_db\n1,5\n1,6\n2,7\n2,8\n", step_s=1).values.tolist() == [[5, 7], [6, 8]]


def test_each_meter_is_read_by_itself(cleaned):
    text = "t_s,meter_id,energy (J)\n0,a,0\n0,b,100\n1,a,2\n1,b,105\n2,a,4\n2,b,110\n"
    assert cleaned(text, cumulative=True).values.tolist() == 3 * [[2, 5]]


def test_the_lte_module_of_ns3_writes_ratios_and_seconds(cleaned):
    rows = (
        f"{ms / 1000 + 0.0002:g}\t1\t{ue}\t0\t2e-14\t{ue * 20 + ms}\t0\n" for ms in range(3) for ue in (1, 2)
    )
    result = cleaned("% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId\n" + "".join(rows))
    assert (result.values.tolist(), result.step_s) == ([[20, 40], [21, 41], [22, 42]], 0.001)


def test_an_rnti_belongs_to_its_cell_and_directions_can_be_parted(read):
    rows = [(t, way, cell) for t in range(3) for way in ("DL", "UL") for cell in (1, 2)]
    text = "Time\tdirection\tcellId\trnti\tSINR(dB)\n" + "".join(
        f"{t}\t{way}\t{cell}\t1\t{10 * cell + (way == 'UL')}\n" for t, way, cell in rows
    )
    trace = read(text)
    assert len(trace.series) == 2 and "(--ids) to one of 'DL', 'UL'" in trace.remarks.warnings[0]
    assert read(text, id_column="direction,cellId,rnti", ids="UL/2/1").mean == 21


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_users_give_what_their_columns_give(cleaned, seed):
    rng = np.random.default_rng(seed)
    levels = rng.integers(0, 30, (40, 3))
    rows = [f"{t},{user},{levels[t, user]}\n" for t in range(40) for user in rng.permutation(3)]
    assert cleaned("t_s,ue,snr_db\n" + "".join(rows)).values.tolist() == levels.tolist()


@pytest.mark.parametrize("files", [1, 2])
def test_an_environment_gives_each_user_its_id(write, files):
    channel = {"paths": [write(stacked(ids="abc"))] * files, "ids": ["b", "a"], "start": 0}
    gains = sample_path(make_scenario("EHNoma-v0", num_users=2, channel=channel), 0, 2).gains
    assert 10 * np.log10(gains) == pytest.approx(np.array([[10, 0], [11, 1]]))


def test_a_label_that_returns_after_long_stays_leaves_one_series(read):
    rows = [f"{second},{['indoor', 'outdoor'][second // 20 % 2]},{second % 7}" for second in range(80)]
    result = read("\n".join(["time (s),location,snr (dB)", *rows]))
    assert result.values.ravel().tolist() == [second % 7 for second in range(80)]
    assert "read as one" in result.remarks.warnings[0]


def test_an_array_refuses_ids(tmp_path):
    np.save(tmp_path / "two.npy", np.ones((5, 2)))
    scenario = make_scenario(num_users=2, channel={"path": tmp_path / "two.npy", "ids": [1, 0]})
    with pytest.raises(UserError, match=r"ids.*does not apply to an array"):
        sample_path(scenario, 0, 1)
