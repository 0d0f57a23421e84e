"""Short gaps are filled and counted; long ones never silently."""

import numpy as np
import pytest

from eh_noma_gym.support.errors import UserError


def log(values_by_second, name="p_w"):
    return f"t_s,{name}\n" + "".join(f"{second},{value}\n" for second, value in values_by_second)


WITH_LONG_GAP = log([(0, 1), (1, 2), (2, 3), (22, 23), (23, 24)])


def test_a_harvest_is_interpolated_and_a_channel_is_held(cleaned):
    rows = [(0, 1), (1, 2), (2, "-"), (4, 8), (5, 9)]
    harvest, channel = cleaned(log(rows)), cleaned(log(rows, "snr_db"))
    assert harvest.values[:, 0].tolist() == [1, 2, 4, 6, 8, 9]
    assert channel.values[:, 0].tolist() == [1, 2, 2, 2, 8, 9]
    assert harvest.filled.tolist() == [False, False, True, True, False, False]
    assert "filled 2 of 6" in harvest.remarks.warnings[0]


def test_repeated_times_are_averaged_and_negative_harvests_clipped(cleaned):
    result = cleaned(log([(0, -1), (1, 2), (1, 4), (2, 5), (3, 6)]))
    assert (result.values[:, 0].tolist(), result.merged_rows) == ([0, 3, 5, 6], 1)
    assert not result.remarks.warnings


def test_users_in_rows_rather_than_columns_get_a_warning(cleaned):
    result = cleaned(log([(second, user) for second in range(5) for user in (3, 9)], "snr_db"))
    assert "several users" in result.remarks.warnings[0]


def test_missing_ends_are_trimmed_with_a_warning(cleaned):
    result = cleaned(log([(0, -999), (1, 2), (2, 3), (3, -999), (4, -999)]))
    assert result.values[:, 0].tolist() == [2, 3]
    assert "left out 3 rows" in result.remarks.warnings[0]


@pytest.mark.parametrize(
    ("long_gaps", "expected"),
    [
        (None, [1, 2, 3, 23, 24]),
        ("fill", list(range(1, 25))),
        ("zero", [1, 2, 3, *[0] * 19, 23, 24]),
    ],
)
def test_a_long_gap_always_gets_a_warning(cleaned, long_gaps, expected):
    result = cleaned(WITH_LONG_GAP, long_gaps=long_gaps)
    assert result.values[:, 0].tolist() == expected
    assert "1 gap longer than 10 s (19 s in all" in result.remarks.warnings[0]


def test_the_longest_gap_that_is_filled(cleaned):
    assert [cleaned(WITH_LONG_GAP, max_gap_s=limit).long_gaps for limit in (18, 19)] == [1, 0]
    with pytest.raises(UserError, match="--long-gaps"):
        cleaned(WITH_LONG_GAP, long_gaps="error")


def test_unlogged_nights_are_not_cut_out_unasked(cleaned):
    text = "time,p_w\n" + "".join(f"2024-06-0{d} {h}:00,{h}\n" for d in (1, 2, 3) for h in range(8, 18))
    with pytest.raises(UserError, match="look like nights"):
        cleaned(text)
    assert len(cleaned(text, long_gaps="zero").values) == 3 * 24
    assert (cleaned(text, long_gaps="cut").time_of_day_s / 3600).tolist() == 3 * list(range(8, 18))


def test_a_stray_stamp_decades_away_costs_no_memory(cleaned):
    text = log([(0, 1), (1_700_000_000, 2), (1_700_000_001, 3), (1_700_000_002, 4)])
    assert len(cleaned(text).values) == 4
    with pytest.raises(UserError, match="more than 30,000,000 samples"):
        cleaned(text, long_gaps="fill")


def test_a_longer_step_averages_and_a_shorter_one_is_refused(cleaned):
    text = log(enumerate([1, 3, 5, 7, 9, 11]), "energy (J)")
    assert cleaned(text, step_s=2).values[:, 0].tolist() == [2, 6, 10]
    with pytest.raises(UserError, match="cannot be shorter"):
        cleaned(text, step_s=0.5)


def test_a_column_without_values_is_refused(cleaned):
    with pytest.raises(UserError, match="no valid value"):
        cleaned(log([(0, "-"), (1, "-")], "snr_db"))


@pytest.mark.parametrize("seed", range(10))
def test_several_columns_against_a_plain_loop(cleaned, seed):
    rng = np.random.default_rng(seed)
    levels = rng.integers(0, 30, (120, 3)).astype(float)
    levels[rng.random(levels.shape) < 0.35] = np.nan
    expected = []
    for second in range(len(levels)):
        row = []
        for column in levels.T:
            known = np.flatnonzero(~np.isnan(column))
            before, after = known[known <= second], known[known >= second]
            if before.size and after.size and after[0] - before[-1] - 1 <= 2:
                row.append(column[before[-1]])
        if len(row) == 3:
            expected.append(row)
    text = log([(second, ",".join(map(str, row))) for second, row in enumerate(levels)], "snr1,snr2,snr3")
    assert cleaned(text, unit="dB", max_gap_s=2).values.tolist() == expected
