"""Another quantity is converted when asked, and never taken unasked. The values are worked by hand."""

import numpy as np
import pytest

from eh_noma_gym import make_scenario, sample_path
from eh_noma_gym.processes.measured import FileChannel
from eh_noma_gym.support.errors import UserError


def log(header, *rows):
    return f"t_s,{header}\n" + "".join(f"{second},{row}\n" for second, row in enumerate(rows))


@pytest.mark.parametrize("role", [None, "harvest", "channel"])
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("pathLoss(dB)", 90, "path loss.*--bandwidth-hz"),
        ("PL (dB)", 90, "path loss"),
        ("pathloss", 90, "path loss"),
        ("RSRQ (dB)", -11, "not an SNR"),
        ("noise (dB)", -11, "not an SNR"),
        ("RSSI (dBm)", -70, "received power.*--noise-dbm"),
        ("rssi (dB)", -70, "received power"),
        ("rssi", -70, "received power"),
        ("power (dBm)", -90, "received power"),
        ("TxPower (dBm)", 23, "spends"),
        ("transmit_power (mW)", 200, "spends"),
        ("light (lx)", 300, "not a power.*--lux-per-w-m2"),
        ("panel (mV)", 300, "--load-ohm"),
        ("voltage", 3, "--load-ohm"),
    ],
)
def test_never_taken_unasked(read, name, value, message, role):
    with pytest.raises(UserError, match=message):
        read(log(name, value, value + 1), role=role)


@pytest.mark.parametrize(
    ("header", "row", "options", "mean"),
    [
        ("rssi (dBm)", "-80", {"noise_dbm": -100}, 20),
        ("rssi (dBm),snr (dB)", "-80,3", {"noise_dbm": -100, "tx_power_dbm": 20}, 30),
        ("rx power (mW)", "1e-8", {"bandwidth_hz": 1e6, "noise_figure_db": 4}, 30),
        ("path loss (dB)", "120", {"bandwidth_hz": 1e6}, 24),
        ("path loss (dB)", "-120", {"bandwidth_hz": 1e6, "noise_dbm_hz": -170}, 20),
        ("path gain (linear)", "1e-11", {"noise_dbm": -90}, 10),
        ("U (V),I (mA)", "2,3", {}, 0.006),
        ("current_uA,voltage_mV,temperature", "2,3,20", {}, 6e-9),
        ("a,b", "2,3", {"column": "a,b", "unit": "V,mA"}, 0.006),
        ("voltage (mV)", "500", {"load_ohm": 50}, 0.005),
        ("current (mA)", "10", {"load_ohm": 50}, 0.005),
        ("light (lux)", "600", {"lux_per_w_m2": 120}, 5),
        ("light", "6", {"lux_per_w_m2": 120, "unit": "klx"}, 50),
        ("east (W),west (W)", "1,2", {"column": "east+west"}, 3),
        ("a+b (W),c (W)", "1,2", {"column": "a+b (W)"}, 1),
        ("pv (W),tx power (W)", "1,2", {}, 1),
        ("harvested (dBm),rssi (dBm)", "-50,-80", {}, 1e-8),
    ],
)
def test_conversions(read, header, row, options, mean):
    assert read(log(header, row, row), **options).mean == pytest.approx(mean)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("snr (dB),x", {"noise_dbm": -90}, "--noise-dbm.* does not apply"),
        ("p (W),x", {"load_ohm": 50}, "does not apply"),
        ("U (V),I (A)", {"lux_per_w_m2": 50}, "does not apply"),
        ("path loss (dB),x", {"noise_dbm": -90, "tx_power_dbm": 3}, "--tx-power-dbm.* does not apply"),
        ("path loss (dB),x", {"noise_figure_db": 3}, "--bandwidth-hz"),
        ("path loss (dB),x", {"noise_dbm": -90, "bandwidth_hz": 1e6}, "either"),
        ("path loss (dB),x", {"column": "path loss"}, "not an SNR"),
        ("Voc (V),Isc (mA)", {}, "not a power"),
        ("battery (V),current (mA)", {}, "not a power"),
        ("snr1 (dB),snr2 (dB)", {"column": "snr1+snr2"}, "can be summed"),
        ("a (W),b (mW)", {"column": "a+b"}, "differ in unit"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(read, header, options, message):
    with pytest.raises(UserError, match=message):
        read(log(header, "1,2", "3,4"), **options)


def test_a_column_that_is_named_is_taken_with_a_warning(read):
    trace = read(log("rssi (dBm)", 0, 10), column="rssi")
    assert trace.mean == pytest.approx(0.0055) and "as asked" in trace.remarks.warnings[0]


def test_a_sum_lacks_a_value_where_a_part_does(read):
    trace = read(log("a (W/m2),b (W/m2)", "1,2", "9999,2", "3,4"), column="a+b")
    assert (trace.columns, trace.missing, trace.mean) == (("a (W/m2)+b (W/m2)",), 1, 5)


def test_a_path_loss_takes_the_band_of_the_scenario(write):
    channel = {
        "path": write(log("pl1 (dB),pl2 (dB)", "120,130", "121,131")),
        "noise_figure_db": 4,
        "start": 0,
    }
    scenario = make_scenario("EHNoma-v0", num_users=2, channel=channel, bandwidth_hz=1e6)
    assert sample_path(scenario, 0, 1).gains[0] == pytest.approx([100, 10])


def test_new_options_are_stored_only_when_set():
    assert not FileChannel(path="a").stored().keys() & {"table", "ids", "bandwidth_hz", "load_ohm"}
    assert FileChannel(path="a", load_ohm=5).stored()["load_ohm"] == 5


@pytest.mark.parametrize(
    ("name", "odd", "missing", "warning"),
    [
        ("snr (dB)", 32767, 1, "impossible"),
        ("ghi (W/m2)", 65535, 1, "impossible"),
        ("snr (dB)", -128, 0, "far from the rest"),
        ("gain (linear)", 1e9, 0, "far from the rest"),
        ("p (W)", 65535, 0, "far from the rest"),
    ],
)
def test_odd_values_are_reported(read, name, odd, missing, warning):
    trace = read(log(name, 10, 12, odd, 11, 13))
    assert trace.missing == missing and warning in " ".join(trace.remarks.warnings)


def test_ordinary_fading_and_sun_get_no_warning(read):
    rng = np.random.default_rng(0)
    assert not read(log("gain (linear)", *rng.exponential(10, 3000))).remarks.warnings
    assert not read(log("p (W)", *np.maximum(0, rng.normal(0, 1, 3000)))).remarks.warnings


@pytest.mark.parametrize("names", ["gain_h,gain_v", "snr_h,snr_v", "user_a,user_v"])
def test_a_users_letter_is_no_unit(read, names):
    assert read(f"t_s,{names}\n0,5,15\n1,6,16\n", "channel", unit="dB").values.tolist() == [[5, 15], [6, 16]]


@pytest.mark.parametrize(
    ("name", "options", "watts", "is_doubtful"),
    [("rx power (mW)", {}, 0.002, True), ("tx_solar (W)", {}, 2, False), ("voltage", {"unit": "W"}, 2, True)],
)
def test_harvests_whose_names_hint_at_another_quantity_are_read(read, name, options, watts, is_doubtful):
    trace = read(f"t_s,{name}\n0,2\n1,3\n", "harvest", **options)
    assert (trace.values[0, 0], bool(trace.remarks.warnings)) == (watts, is_doubtful)


def test_a_part_of_a_sum_without_a_unit_is_named(read):
    trace = read("t_s,east (W),west\n0,1,500\n1,2,400\n", column="east+west")
    assert "no unit is stated for 'west'" in trace.remarks.warnings[0]
