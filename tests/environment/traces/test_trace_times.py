"""Times in any spelling give the same step, order and time of day."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import clean

# Across midnight and the end of a month.
MOMENTS = [datetime(2024, 1, 31, 22, 30, tzinfo=UTC) + timedelta(minutes=30 * k) for k in range(6)]


def timed(times, header="time"):
    return f"{header},power (W)\n" + "".join(f"{time},{k + 1}\n" for k, time in enumerate(times))


def assert_half_hours_from_2230(trace):
    assert trace.timeline.elapsed_s.tolist() == [1800 * k for k in range(6)]
    assert trace.timeline.start_of_day_s == 22.5 * 3600


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.%fZ"),
        ("time", "%Y-%m-%d %H:%M:%S+05:30"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%d.%m.%Y %H:%M"),
        ("time", "%d/%m/%y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d %b %Y %H:%M"),
        ("time", '"%a, %B %d, %Y %H:%M"'),
        ("time", "%Y.%m.%d_%H.%M.%S"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%H:%M"),
        ("time", "%a %b %d %H:%M:%S UTC %Y"),
        ("time", "%a %b %e %H:%M:%S CET %Y"),
        ("time", "%a %b %e %H:%M:%S %Y"),
        ("time", "%Y-%m-%dT%H:%M/%Y-%m-%dT%H:59"),
        ("created_at", "%Y-%m-%d %H:%M"),
        ("date,time", "%m/%d/%Y 12:00:00 AM,%H:%M"),
        ("YYYY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M"),
        ("uploaded,time", "2024-05-05 10:%H,%Y-%m-%d %H:%M"),
        ("date,hour,when", "%Y-%m-%d,%H,%Y-%m-%d %H:%M"),
        ("when,T", "%Y-%m-%d %H:%M,%M"),
        ("timestamp,time (ms)", "%Y-%m-%d %H:%M,%M"),
        ("date,time", "%d/%m/%Y,%H:%M"),
        ("date,time", "%Y-%m-%d 00:00:00,%H:%M"),
        ("date,time", "%Y-%m-%d,%H%M"),
        ("date,hour,minute", "%Y%m%d,%H,%M"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Year,DOY,hhmm", "%Y,%j,%H%M"),
    ],
)
def test_spellings(read, header, spelling):
    assert_half_hours_from_2230(read(timed([moment.strftime(spelling) for moment in MOMENTS], header)))


@pytest.mark.parametrize("per_second", [1, 1000, 10**6, 10**9])
def test_counts_since_1970(read, per_second):
    assert_half_hours_from_2230(read(timed([int(moment.timestamp()) * per_second for moment in MOMENTS])))


def test_spreadsheet_serial_days(read):
    serials = [f"{45322 + (22.5 + k / 2) / 24:.6f}" for k in range(6)]
    assert_half_hours_from_2230(read(timed(serials, "Date")))
    assert_half_hours_from_2230(read(timed(serials), time_unit="excel"))


def test_the_named_time_wins_over_a_stamp_of_any_name(read):
    trace = read(timed([f"{10 * k},2024-01-01 00:00:0{k}" for k in range(6)], "time (s),logged"))
    assert (trace.timeline.row_s, trace.time_column) == (10, "time (s)")


@pytest.mark.parametrize("other", ["2024-01-01 00:00:0{k}", "2024-01-01 08:0{k}:00"])
def test_two_times_that_disagree_lead_to_a_question(read, other):
    text = timed([f"2024-01-01 00:0{k}:00,{other.format(k=k)}" for k in range(6)], "time,timestamp")
    with pytest.raises(UserError, match=r"--time-column.*'time', 'timestamp'"):
        read(text)
    assert read(text, time_column="time").timeline.row_s == 60


def test_a_date_is_not_taken_without_the_clock_beside_it(read):
    with pytest.raises(UserError, match="--time-column"):
        read(timed([f"2024-01-01,{hour}.5" for hour in range(6)], "date,time"))


def test_of_two_times_that_agree_the_finer_is_taken(read):
    trace = read(timed([f"2024-01-01 00:00:0{k // 4},{k / 4}" for k in range(12)], "timestamp,time (s)"))
    assert trace.timeline.row_s == 0.25


@pytest.mark.parametrize(
    ("above", "header", "hour"),
    [
        ("Longitude: 105.2 W\n", "time (UTC)", 11),
        ("# all times in UTC\nlat,lon\n40.0,-105.2\n".replace("lon", "longitude"), "time", 11),
        ("Longitude: -105.2\n", "time", 18),
        ("Longitude: -105.2\nTime zone: UTC-7\n", "time", 18),
    ],
)
def test_utc_is_moved_by_a_stated_longitude(read, above, header, hour):
    trace = read(above + timed(["2024-06-01 18:00", "2024-06-01 19:00"], header))
    assert (trace.timeline.start_of_day_s, trace.timeline.in_utc) == (3600 * hour, False)


@pytest.mark.parametrize("name", ["ghi (W/m2)", "pv (W)"])
@pytest.mark.parametrize(("peak_h", "warns"), [(12, False), (13.5, False), (16, True), (2, True), (8, True)])
def test_a_sun_far_from_noon_gets_a_warning(cleaned, name, peak_h, warns):
    sun = np.maximum(0, 800 * np.cos((np.arange(24) + 0.5 - peak_h) * np.pi / 12))
    result = cleaned(f"time,{name}\n" + "".join(f"2024-06-01 {h:02}:00,{g:.0f}\n" for h, g in enumerate(sun)))
    assert any("far from noon" in warning for warning in result.remarks.warnings) == warns


def test_plain_numbers_need_a_unit(read):
    with pytest.raises(UserError, match="--time-unit"):
        read(timed([0, 5, 10]))
    assert read(timed([0, 5, 10]), time_unit="min").timeline.row_s == 300
    assert read(timed([0, 5, 10], "time (ms)")).timeline.row_s == 0.005
    assert read(timed([0, 5, 10], "Time [s]")).timeline.start_of_day_s is None


def test_day_or_month_first_is_asked_unless_the_header_says(read):
    dates = ["01/02/2024", "01/03/2024"]
    with pytest.raises(UserError, match=r"line 2: '01/02/2024'.*--date-order"):
        read(timed(dates))
    assert read(timed(dates), date_order="dmy").timeline.row_s == 29 * 86_400
    assert read(timed(dates, "Date (MM/DD/YYYY)")).timeline.row_s == 86_400


def test_two_digit_years_that_come_first(read):
    dates = ["24-01-13", "24-01-14", "24-01-15"]
    with pytest.raises(UserError, match="year first"):
        read(timed(dates))
    assert read(timed(dates), date_order="ymd").timeline.row_s == 86_400


@pytest.mark.parametrize("bad", ["2024-02-30 10:00", "2024-02-03 25:00", "soon"])
def test_an_impossible_time_names_its_line(read, bad):
    with pytest.raises(UserError, match="line 4"):
        read(timed(["2024-02-03 08:00", "2024-02-03 09:00", bad]))


def test_hour_24_means_that_stamps_end_their_hour(read):
    text = timed(["2024-01-13 23:00", "2024-01-13 24:00", "2024-01-14 01:00"])
    assert read(text).timeline.elapsed_s.tolist() == [0, 3600, 7200]
    assert read(text).timeline.start_of_day_s == 22 * 3600
    assert read(text, stamps="start").timeline.start_of_day_s == 23 * 3600


def test_a_name_can_say_that_stamps_end_their_interval(read):
    assert read(timed(MOMENTS, "period_end")).timeline.start_of_day_s == 22 * 3600


def test_daylight_saving_with_offsets_leaves_no_gap(read):
    trace = read(timed(["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", "2024-03-31T04:00+02:00"]))
    assert (trace.timeline.elapsed_s.tolist(), trace.timeline.start_of_day_s) == ([0, 3600, 7200], 3600)


def test_sun_in_utc_gets_a_warning_until_the_offset_is_given(cleaned):
    text = "time,ghi (W/m2)\n2024-06-01T18:00Z,900\n2024-06-01T19:00Z,800\n"
    assert "--utc-offset-h" in cleaned(text).remarks.warnings[0]
    local = cleaned(text, utc_offset_h=-7)
    assert (local.time_of_day_s[0], local.remarks.warnings) == (11 * 3600, [])


@pytest.mark.parametrize(
    "days", [("2018-01-31", "2007-02-01"), ("2008-02-28", "2015-03-01"), ("2020-02-28", "2020-03-01")]
)
def test_typical_years_and_left_out_leap_days_are_joined(read, days):
    trace = read(timed([f"{days[0]} 22:00", f"{days[0]} 23:00", f"{days[1]} 00:00", f"{days[1]} 01:00"]))
    assert trace.timeline.elapsed_s.tolist() == [0, 3600, 7200, 10_800]


def test_a_left_out_day_that_is_no_leap_day_stays_a_gap(read):
    trace = read(timed(["2020-01-30 22:00", "2020-01-30 23:00", "2020-02-01 00:00", "2020-02-01 01:00"]))
    assert trace.timeline.elapsed_s[2] == 26 * 3600


def test_rows_out_of_order_are_sorted(read):
    assert clean(read(timed(MOMENTS[::-1]))).values[:, 0].tolist() == [6, 5, 4, 3, 2, 1]
    shuffled = read(timed([MOMENTS[k] for k in (0, 2, 1, 3)]))
    assert clean(shuffled).values[:, 0].tolist() == [1, 3, 2, 4]
    assert "sorted" in shuffled.remarks.warnings[0]


def test_a_counter_that_restarts_is_refused(read):
    text = timed([0, 1, 2, 0, 1, 2], "t_s")
    with pytest.raises(UserError, match="backwards at row 4"):
        read(text)
    assert read(text, time_column="none", step_s=2).timeline.elapsed_s[-1] == 10


def test_stamps_that_jitter_keep_one_row_in_each_step(cleaned):
    times = np.arange(2000) * 0.1 + np.random.default_rng(0).uniform(-0.008, 0.008, 2000)
    result = cleaned(timed(np.round(times, 4), "t_s"))
    assert result.step_s == pytest.approx(0.1, rel=1e-4)
    assert result.values[:, 0].tolist() == list(range(1, 2001))


def test_without_times_a_row_is_a_slot_and_the_user_is_told(read):
    assert "no time column" in read("p_w\n1\n2\n").remarks.warnings[0]
    assert not read("p_w\n1\n2\n", step_s=60).remarks.warnings


@pytest.mark.parametrize("place", [3, 6], ids=["subtotal", "total"])
@pytest.mark.parametrize(
    ("header", "times", "total"),
    [
        ("date,time", "%m/%d/%Y 12:00:00 AM,%H:%M:%S", "Total,,21"),
        ("date,time", "%Y-%m-%d,%H%M", "Sum,,21"),
        ("date,timestamp", "%Y-%m-%d,%Y-%m-%d %H:%M", "Average,,3.5"),
    ],
)
def test_a_total_does_not_change_which_columns_are_the_time(read, header, times, total, place):
    lines = timed([moment.strftime(times) for moment in MOMENTS], header).splitlines()
    lines.insert(1 + place, total)
    assert_half_hours_from_2230(read("\n".join(lines)))
