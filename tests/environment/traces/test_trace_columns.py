"""The right column is taken, in the right unit."""

import pytest

from eh_noma_gym.support.errors import UserError


def hourly(header, *cells):
    return f"time,{header}\n" + "".join(f"2024-06-01 1{k}:00,{row}\n" for k, row in enumerate(cells))


@pytest.mark.parametrize(
    ("name", "mean", "reported"),
    [
        ("p (mW)", 0.036, "W"),
        ("p (µW)", 36e-6, "W"),
        ("P / kW", 36_000, "W"),
        ("Output (MW)", 36e6, "W"),
        ("power in watts", 36, "W"),
        ("energy_j", 0.01, "W"),
        ("Energy [mWh]", 0.036, "W"),
        ("received (dBm)", 10**0.6, "W"),
        ("G (W m-2)", 36, "W/m2"),
        ("G [W/m²]", 36, "W/m2"),
        ("ghi_w_m2", 36, "W/m2"),
        ("G (mW/cm2)", 360, "W/m2"),
        ("G (Wh/m^2)", 36, "W/m2"),
        ("G (J/cm2)", 100, "W/m2"),
        ("G (MJ/hr)", 10_000, "W/m2"),
        ("G (MJ/m2)", 10_000, "W/m2"),
        ("G (kW-hr/m^2/day)", 1500, "W/m2"),
        ("snr_db", 36, "dB"),
        ("gain (linear)", 15.563025, "dB"),
    ],
)
def test_units_worked_by_hand(read, name, mean, reported):
    trace = read(hourly(name, 36, 36))
    assert (trace.mean, trace.unit.reported) == (pytest.approx(mean), reported)


@pytest.mark.parametrize(
    ("header", "chosen"),
    [
        ("Clearsky GHI,DNI,GHI", ("GHI",)),
        ("Global (stdev) [W/m^2],Direct Normal [W/m^2],Global [W/m^2]", ("Global [W/m^2]",)),
        ("temperature,voltage (V),pv (W)", ("pv (W)",)),
        ("RSRP (dBm),RSRQ (dB),SNR (dB)", ("SNR (dB)",)),
        ("snr_a_db,speed,snr_b_db", ("snr_a_db", "snr_b_db")),
        ("user 1 (dB),user 2 (dB),user 3 (dB)", ("user 1 (dB)", "user 2 (dB)", "user 3 (dB)")),
    ],
)
def test_the_measurement_is_told_from_its_neighbours(read, header, chosen):
    assert read(hourly(header, "60,70,80", "61,71,81")).columns == chosen


def test_columns_numbered_by_pandas(read):
    trace = read(",0,1\n0,5.5,6.5\n1,7.5,8.5\n", role="channel", unit="linear")
    assert trace.values.tolist() == [[5.5, 6.5], [7.5, 8.5]]


def test_a_nameless_column_of_times_is_no_users_gain(read):
    text = "".join(f"{k / 2},{k % 3}\n" for k in range(12))
    assert read(text, unit="dB").columns == ("index 1",)
    assert read(text, unit="dB", time_column=0, time_unit="s").timeline.row_s == 0.5


def test_the_role_settles_a_table_with_both(read):
    text = hourly("power (W),snr (dB)", "1,2", "3,4")
    assert (read(text, role="harvest").mean, read(text, role="channel").mean) == (2, 3)


@pytest.mark.parametrize("column", ["b (W)", "B (w)", "b", 2, "2", "index 2"])
def test_ways_to_name_a_column(read, column):
    assert read(hourly("a (W),b (W)", "1,2", "3,4"), column=column).mean == 3


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("a (W),b (W)", {}, r"--column.*'a \(W\)', 'b \(W\)'"),
        ("snr mean,snr max", {}, "--column"),
        ("Clearsky GHI,temperature", {"role": "harvest"}, "--unit"),
        ("power,flag", {}, "'power' states no known unit.*--unit"),
        ("GHI,flag", {}, "'GHI' states no known unit"),  # a peak of 3 may be MJ, kWh or night
        ("POWER (MW),flag", {}, "milli or mega"),
        ("power_mw,flag", {}, "milli or mega"),
        ("power,flag", {"unit": "candela"}, "unknown unit 'candela'"),
        ("power,flag", {"column": "powr"}, "did you mean 'power'"),
        ("power,flag", {"column": 7}, "no column '7'"),
        ("p (W),p (W)", {"column": "p"}, "several columns"),
        ("snr (dB),flag", {"role": "harvest"}, "not a unit of a harvest"),
        ("a (W),b (W)", {"column": "a,b"}, "one column"),
    ],
)
def test_what_is_ambiguous_is_asked(read, header, options, message):
    with pytest.raises(UserError, match=message):
        read(hourly(header, "1,2", "3,4"), **options)


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (hourly("snr (dB)", 0, 0, 0), {}, "never changes"),
        (hourly("snr", 3, 9), {}, "dB is assumed"),
        (hourly("level (dBm)", -90, -95), {"unit": "dB"}, "not a plausible signal-to-noise ratio"),
        (hourly("ghi (kW/m2)", 500, 800), {}, "brighter than the sun"),
        (hourly("p (W)", -5, -8), {}, "negative"),
        (hourly("p (W)", 1, 2), {"unit": "mW"}, "the file says W"),
    ],
)
def test_doubtful_values_get_a_warning(read, text, options, warning):
    assert any(warning in said for said in read(text, **options).remarks.warnings)


def test_negative_ratios_are_taken_for_db(read):
    with pytest.raises(UserError, match="negative gains"):
        read(hourly("gain", -3, 4), unit="linear")


def test_a_meter_is_not_taken_for_the_energy_of_each_row(read):
    text = "t_s,energy (J)\n" + "".join(f"{10 * k},{500 + 30 * k}\n" for k in range(40))
    with pytest.raises(UserError, match="--cumulative"):
        read(text)
    assert read(text, cumulative=True).values[:, 0].tolist() == [3.0] * 40
    assert read(text, cumulative=False).values[0, 0] == 50


def test_a_meters_reset_is_a_gap(cleaned):
    text = "t_s,energy (J)\n0,10\n1,12\n2,0\n3,4\n4,8\n"
    assert cleaned(text, cumulative=True).values[:, 0].tolist() == [2, 3, 4, 4, 4]


def test_energy_at_uneven_times_is_refused(read):
    with pytest.raises(UserError, match="unevenly spaced"):
        read("t_s,energy (J)\n0,1\n1,2\n1,1\n2.5,3\n3.5,1\n7.2,2\n")
