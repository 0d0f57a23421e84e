"""A table or an array gives the same numbers however it is packed."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import source

TEXT = b"time,power (W)\n2024-01-13 00:00,1.5\n2024-01-13 00:01,\n2024-01-13 00:02,1234.125\n"
FRAME = pd.read_csv(io.BytesIO(TEXT), parse_dates=["time"])
H = np.array([[1 + 1j, 2j], [3, 1 - 2j], [0.5, 1]])
GAINS = np.array([[2, 4], [9, 5], [0.25, 1]])


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def zipped(stream, members):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def workbook(stream, engine, **sheets):
    pytest.importorskip("python_calamine")
    pytest.importorskip(engine)
    with pd.ExcelWriter(stream, engine=engine) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)


def parquet(stream, frame):
    pytest.importorskip("pyarrow")
    frame.to_parquet(stream)


def matlab_hdf5(stream, variables):
    """MATLAB's -v7.3: HDF5 after a header of 512 bytes, transposed, with complex numbers as pairs."""
    with pytest.importorskip("h5py").File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            for path, array in (
                {f"{name}/{k}": v for k, v in value.items()} if isinstance(value, dict) else {name: value}
            ).items():
                kind = b"char" if isinstance(array, str) else b"double"
                array = np.atleast_2d(list(array.encode()) if isinstance(array, str) else array).T
                if np.iscomplexobj(array):
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                file.create_dataset(path, data=array, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                    kind
                )
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file")


TABLES = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: saved(
        zipped, {"d/": "", "d/log.csv": TEXT, "README.txt": "hi", "__MACOSX/._log.csv": "x"}
    ),
    "xlsx": lambda: saved(workbook, "openpyxl", empty=pd.DataFrame(), log=FRAME),
    "ods": lambda: saved(workbook, "odf", log=FRAME),
    "xlsx in a zip": lambda: saved(zipped, {"log.xlsx": saved(workbook, "openpyxl", log=FRAME)}),
    "parquet": lambda: saved(parquet, FRAME),
    "parquet with an index": lambda: saved(parquet, FRAME.set_index("time")),
    "npy with fields": lambda: saved(np.save, FRAME.to_records(index=False)),
}
ARRAYS = {
    "npz": lambda stream, variables: np.savez_compressed(stream, **variables),
    "mat v6": savemat,
    "mat v7": lambda stream, variables: savemat(stream, variables, do_compression=True),
    "mat v7.3": matlab_hdf5,
}


@pytest.mark.parametrize("name", TABLES)
def test_packed_tables(read, name):
    trace = read(TABLES[name]())
    assert np.array_equal(trace.values[:, 0], [1.5, np.nan, 1234.125], equal_nan=True)
    assert (trace.timeline.row_s, trace.timeline.start_of_day_s, trace.remarks.warnings) == (60, 0, [])


@pytest.mark.parametrize("name", ARRAYS)
def test_complex_coefficients_become_gains(read, name):
    trace = read(saved(ARRAYS[name], {"H": H, "carrier_hz": 2e9}))
    assert trace.values == pytest.approx(GAINS) and trace.unit.name == "linear"
    assert "|h|²" in " ".join(trace.remarks.notes) and not trace.remarks.warnings


@pytest.mark.parametrize("name", ARRAYS)
def test_several_arrays_lead_to_a_question_and_a_name_tells_the_unit(read, name):
    content = saved(ARRAYS[name], {"H": H.T, "snr_db": np.array([3.0, 5, 7]), "path_loss": np.full(3, 100.0)})
    with pytest.raises(UserError, match=r"3 arrays.*--table.*'snr_db'"):
        read(content)
    assert (read(content, table="snr_db").mean, read(content, table="path_loss", noise_dbm=-90).mean) == (
        5,
        20,
    )
    turned = read(content, table="H")
    assert turned.values == pytest.approx(GAINS) and "(users, slots)" in turned.remarks.warnings[0]
    with pytest.raises(UserError, match="path loss"):
        read(content, table="path_loss")


@pytest.mark.parametrize("name", [name for name in ARRAYS if name != "npz"])
def test_a_field_of_a_matlab_struct(read, name):
    content = saved(ARRAYS[name], {"run": {"H": H, "k": 2.0, "note": "indoors"}, "by": "the lab"})
    assert read(content, table="run.H").values == pytest.approx(GAINS)
    assert read(content).values == pytest.approx(GAINS)


def test_coefficients_with_their_path_loss_need_the_noise(read):
    content = saved(np.save, H * 1e-6)
    assert "--noise-dbm" in read(content).remarks.warnings[0]
    assert 10 ** (read(content, noise_dbm=-90).values / 10) == pytest.approx(GAINS)


def test_several_tables_lead_to_a_question(read):
    double = FRAME.assign(**{"power (W)": [1, 2, 3]})
    archive = saved(zipped, {"a": TEXT, "b": double.to_csv(index=False)})
    for content in (archive, saved(workbook, "openpyxl", a=FRAME, b=double)):
        for wrong in (None, "c"):
            with pytest.raises(UserError, match=r"--table.*'a', 'b'"):
                read(content, table=wrong)
        assert read(content, table="b").mean == 2
    with pytest.raises(UserError, match="no table 'b'"):
        read(TEXT, table="b")


def test_nothing_is_unpickled(read, monkeypatch):
    content = saved(np.savez, H=np.array([{"k": k} for k in range(9)]))
    monkeypatch.setattr("pickle.load", pytest.fail)
    with pytest.raises(UserError, match="Python objects"):
        read(content)


@pytest.mark.parametrize("name", [*TABLES, *ARRAYS])
def test_a_cut_container_is_refused(read, name):
    content = TABLES[name]() if name in TABLES else saved(ARRAYS[name], {"H": np.tile(H, (9, 1))})
    with pytest.raises(UserError, match="damaged"):
        read(content[:-20])


@pytest.mark.parametrize("name", ["gzip", "zip", "xlsx", "parquet", "struct", "npz", "mat v7", "mat v7.3"])
def test_the_limits_apply_to_what_is_unpacked(read, monkeypatch, name):
    ones = pd.DataFrame({"p_w": np.ones(1000 if name == "xlsx" else 20_000)})
    content = {
        "gzip": lambda: gzip.compress(ones.to_csv(index=False).encode()),
        "zip": lambda: saved(zipped, {"log.csv": ones.to_csv(index=False)}),
        "xlsx": lambda: saved(workbook, "openpyxl", log=ones),
        "parquet": lambda: saved(parquet, ones),
        "struct": lambda: saved(ARRAYS["mat v7"], {"run": {"H": H, "rest": ones.to_numpy()}}),
    }.get(name, lambda: saved(ARRAYS[name], {"H": ones.to_numpy()}))()
    monkeypatch.setattr(source, "MAX_BYTES", 30_000)
    assert len(content) < 30_000
    with pytest.raises(UserError, match="past the limit"):
        read(content, table="run.rest" if name == "struct" else None)
