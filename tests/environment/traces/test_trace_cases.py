"""Small files with invented values, in the layouts of real exports that are easy to misread."""

from pathlib import Path

import pytest

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import ReadOptions, clean, read_trace

CASES = Path(__file__).with_name("cases")
# The options, the step in seconds, the hour of the start, and the mean.
READ = {
    "other_stamp.csv": ({}, 10, None, 0.002),
    "sunrise_daily.csv": ({}, 86_400, 0, 150),
    "midnight_am.csv": ({}, 300, 10, 420),
    "stacked_users.tsv": ({}, 1, None, 10.5),
    "rx_ragged.txt": ({"time_unit": "s"}, 0.001, None, 22.5),
    "sinr_linear.tsv": ({}, 1, None, 13.0103),
    "open_meteo_gmt.csv": ({}, 3600, 10, 253.1917),
    "nsrdb_empty_zone.csv": ({}, 3600, 0, 253.1917),
    "snr_code.csv": ({}, 1, None, 11),
    "pvgis_parts.csv": ({}, 3600, 10, 360),
    "ninja_raw.csv": ({}, 3600, 10, 2000),
    "cams.csv": ({}, 3600, 10, 550),
    "indoor_light.txt": ({}, 30, 10, 0.414),
    "unix_date.csv": ({}, 3, 0, 6.5),
    "mixed_header.trace": ({"unit": "mW"}, 0.02, None, 0.0019),
    "pandas_index.csv": ({"column": "irrad", "unit": "W/m2"}, 1, None, 100),
    "volts.csv": ({}, 0.001, None, 0.0045),
}
REFUSED = {
    "pathloss.csv": "path loss, not an SNR.*--bandwidth-hz",
    "rsrq.csv": r"'rsrq \(dB\)' is not an SNR.*--noise-dbm",
    "lux.csv": "not a power.*--lux-per-w-m2",
    "mixed_header.trace": "received power",
}


@pytest.mark.parametrize("name", READ)
def test_read(name):
    options, step_s, hour, mean = READ[name]
    trace = read_trace(CASES / name, ReadOptions(**options))
    assert (trace.timeline.row_s, trace.mean) == pytest.approx((step_s, mean), rel=1e-6)
    assert trace.timeline.start_of_day_s == (hour and 3600 * hour)


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    with pytest.raises(UserError, match=REFUSED[name]):
        read_trace(CASES / name)


def test_users_logged_in_turn_keep_all_their_rows():
    assert clean(read_trace(CASES / "stacked_users.tsv")).values.tolist() == 3 * [[20, 0], [21, 1]]
