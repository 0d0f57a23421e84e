"""A table gives the same numbers however it was saved, or a message that names the fix."""

import numpy as np
import pytest

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import read_trace, source
from eh_noma_gym.traces import table as table_reader

ROWS = [("2024-01-13 10:00", "1234.5"), ("2024-01-13 10:01", "0.25"), ("2024-01-13 10:02", "-3.5")]
WATTS = [1234.5, 0.25, -3.5]


def table(header=("time", "power (W)"), separator=",", end="\n", number=str):
    return "".join(separator.join(row) + end for row in [header, *((t, number(p)) for t, p in ROWS)])


def european(number):
    return number.replace(".", ",").replace("1234", "1.234")


SAME_TABLE = {
    "plain": table(),
    "bom": table().encode("utf-8-sig"),
    "utf-16": table(separator="\t").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-le"),
    "cp1252": ("Messgerät Süd\n" + table()).encode("cp1252"),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "semicolons": table(separator=";"),
    "spaces": table(separator="   "),
    "bars": table(separator="|"),
    "spaces after commas": table(separator=", "),
    "trailing separator": table(end=",\n"),
    "empty rows": table(end="\n\n,\n  \n"),
    "capitals": table(("TIME", "POWER (W)")),
    "unit after an underscore": table(("time", "p_w")),
    "german": table(("Zeit", "Leistung [W]"), ";", number=european),
    "quoted thousands": table(number=lambda p: f'"{p.replace("1234", "1,234")}"'),
    "unit in the cells": table(("time", "reading"), number=lambda p: f"{p} W"),
    "typographic minus": table(number=lambda p: p.replace("-", "−")),
    "titles": 'Roof "east", 2024\nExported,2024-02-01\nRows,3\n\n' + table(),
    "row of units": table(("time", "power")).replace("\n", "\n,W\n", 1),
    "a logger's three rows of header": table(("TIMESTAMP", "p")).replace("\n", "\nTS,W\n,Avg\n", 1),
    "groups above the names": "Logger,Panel\n" + table(),
    "unit in a legend": "power: output of the panel (W)\n" + table(("time", "power")),
    "comment header": "# " + table(),
    "totals and a footer": table() + "Total,1231.25\n\n(c) 2024 the operator\n",
    "a note over two lines": table(("time", "power (W)", "note")).replace("0.25", '0.25,"wiped\nclean"'),
    "a header with another separator": table(separator="\t").replace("\t", ",", 1),
    "code fence": f"```csv\n{table()}```\n",
    "NULs after a power cut": table() + "\0\0",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_way_a_table_is_saved_changes_nothing(read, name):
    trace = read(SAME_TABLE[name])
    assert trace.values[:, 0].tolist() == WATTS
    assert (trace.timeline.row_s, trace.timeline.start_of_day_s, trace.unit.name) == (60, 36_000, "W")
    assert not trace.remarks.warnings


def test_joined_logs_keep_all_their_rows(read):
    trace = read(table() + table().replace("10:0", "11:0"))
    assert trace.values[:, 0].tolist() == 2 * WATTS
    assert "1 line of text" in trace.remarks.warnings[0]


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_ends_of_blocks_change_nothing(read, monkeypatch, name):
    monkeypatch.setattr(table_reader, "_BLOCK_CHARACTERS", 9)
    trace = read(SAME_TABLE[name])
    assert (trace.values[:, 0].tolist(), trace.timeline.elapsed_s.tolist()) == (WATTS, [0, 60, 120])


def test_an_endless_line_is_refused_by_its_number(read):
    with pytest.raises(UserError, match="line 2002 is longer than 1 MB"):
        read("t_s,p_w\n" + "".join(f"{k},1\n" for k in range(2000)) + "1," * 1_100_000)


def test_missing_values_keep_their_place_without_a_time(read):
    assert read("p_w\n1\nNaN\n\n-\n4\n", step_s=1).missing == 2
    assert read("p_w,temperature\n1,20\n,21\n3,22\n", step_s=1).missing == 1


def test_one_column_with_decimal_commas_is_not_two(read):
    assert read("power (W)\n1,5\n2,25\n3\n", step_s=1).values[:, 0].tolist() == [1.5, 2.25, 3]


@pytest.mark.parametrize("header", ["", "snr_a snr_b"])
def test_what_numpy_savetxt_writes(read, tmp_path, header):
    np.savetxt(tmp_path / "gains.txt", [[100, 200], [300, 400]], fmt="%g", header=header)
    trace = read((tmp_path / "gains.txt").read_text(), unit="linear", step_s=1)
    assert trace.values.tolist() == [[100, 200], [300, 400]]


def test_a_table_without_a_header(read):
    trace = read("2024-01-13 10:00,1\n2024-01-13 10:01,2\n", unit="W")
    assert (trace.columns, trace.mean) == (("index 1",), 1.5)


@pytest.mark.parametrize("mark", ["", "-", "NaN", "n/a", "#DIV/0!", "inf", "-999", "-9999.9", "2147483647"])
def test_marks_for_no_value(read, mark):
    trace = read(f"t_s,p_w\n0,{mark}\n1,2\n2,{mark}\n3,4\n")
    assert (len(trace.values), trace.missing, trace.mean) == (4, 2, 3)


@pytest.mark.parametrize("mark", ["ERR", "77"])
def test_a_users_own_mark_for_no_value(read, mark):
    assert read(f"t_s,p_w\n0,2\n1,{mark}\n2,4\n", missing_value=mark).mean == 3


def test_9999_is_a_code_only_where_it_cannot_be_measured(read):
    assert read("t_s,ghi (W/m2)\n0,9999\n1,1\n").missing == 1
    assert read("t_s,power (W)\n0,9999\n1,1\n").missing == 0
    assert read("t_h,ghi (J/m2)\n0,9999\n1,1\n").missing == 0


@pytest.mark.parametrize(("mark", "as_decimal", "as_thousands"), [(",", ",", "."), (".", ".", ",")])
def test_a_mark_before_three_digits_is_asked_about(read, mark, as_decimal, as_thousands):
    text = f"t_s;p_w\n0;987\n1;1{mark}234\n"
    with pytest.raises(UserError, match=r"line 3.*--decimal"):
        read(text)
    assert read(text, decimal=as_decimal).values[1, 0] == 1.234
    assert read(text, decimal=as_thousands).values[1, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,power (W)\n", "no rows of numbers"),
        ("t_s,p_w\n0,1\n1,about 2\n", "line 3: 'about 2'"),
        ("t_s,p_w\n0,1,5\n1,2,5\n", "line 2 has more cells"),
        ("t_s;p_w\n0;1,5\n1;2.5\n", "line 3: '2.5'"),
        ("t_s,reading\n0,1 mW\n1,2 W\n", "line 3: '2 W'"),
        ('t_s,p_w,note\n0,1,a\n1,2,"open\n2,3,b\n', "line 3: the quotes"),
        ('t_s,p_w,note\n0,1,"open\n1,2,b\n2,3,"open\n3,4,c\n', "line 2: the quotes"),
        ('t_s,p_w,note\n0,1,"two\nlines"\n1,x1,b\n', "line 4: 'x1'"),
        ("t_s,snr_1,snr_2\n0,(1),2\n1,(2),3\n", r"line 2: '\(1\)'"),
        (b"PK\x03\x04\x14\x00", "damaged"),
        (b"\x1f\x8b\x08\x00", "damaged"),
        (np.random.default_rng(0).bytes(2000), "neither text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_files_are_refused_in_one_line(read, content, message):
    with pytest.raises(UserError, match=f"^log.csv: .*{message}") as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(UserError, match="no such file"):
        read_trace(tmp_path / "absent.csv")
    with pytest.raises(UserError, match="not a regular file"):
        read_trace(tmp_path)


def test_encodings_by_name(read):
    text = "t_s,電力 (W)\n0,1\n1,3\n".encode("shift_jis")
    assert read(text, encoding="shift_jis").columns == ("電力 (W)",)
    with pytest.raises(UserError, match="unknown encoding"):
        read(text, encoding="klingon")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS"])
def test_a_file_past_a_limit_is_refused_before_it_is_parsed(read, monkeypatch, limit):
    monkeypatch.setattr(source, limit, 50)
    with pytest.raises(UserError, match="past the limit"):
        read("no table at all\n" * 100)


def test_damaged_tables_never_crash(cleaned):
    rng = np.random.default_rng(1)
    samples = [text for text in SAME_TABLE.values() if isinstance(text, str)]
    outcomes = set()
    for _ in range(400):
        letters = list(samples[rng.integers(len(samples))])
        for place in rng.integers(len(letters), size=3):
            letters[place] = str(rng.choice([*'09,;.:-"e \n\t(x', ""]))
        try:
            values = cleaned("".join(letters)).values
        except UserError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert np.isfinite(values).all() and (values >= 0).all()
    assert outcomes == {"read", "refused"}
