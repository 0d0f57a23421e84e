"""What a file holds once it is unpacked: the text of a table, or an array. Nothing is ever unpickled."""

import bz2
import gzip
import io
import lzma
import math
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError, require
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.published import json_as_table
from eh_noma_gym.traces.remarks import Remarks, listed, quoted, spaced
from eh_noma_gym.traces.source import HEAD_BYTES, Opener, Source, check_size, text_source

_COMPRESSIONS = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7z": lzma}
_NO_TABLE = re.compile(r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e|metadat)|\.(pdf|html?|md|png|jpe?g)$")
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_JSON = re.compile(rb'[\s\x80-\xff]*(\{\s*"|\[\s*[\[{\d])')
_LONE_NPY_BYTES = 144  # an array of one number


class Array(NamedTuple):
    format: str
    name: str
    numbers: np.ndarray


class Unpacker:
    """Opens one file, container within container."""

    def __init__(self, options: ReadOptions, remarks: Remarks) -> None:
        self._options, self._remarks, self._taken = options, remarks, [""]
        # `table` is a path through the containers, as in "logs.xlsx/May": its part so far, and the rest.
        self._path, self._wanted = "", spaced(options.table or "")

    def unpack(self, path: Path) -> Source | Array:
        if not path.is_file():
            problem = "not a regular file" if path.exists() else f"no such file in {path.absolute().parent}"
            raise UserError(f"{problem}: check the path")
        check_size(0, path.stat().st_size)
        try:
            content = self._content(lambda: path.open("rb"))
        except (UserError, MemoryError, PermissionError):
            raise
        except Exception as error:  # each library has errors of its own for a damaged file
            raise UserError(f"the file is damaged ({quoted(str(error))}): save it again") from None
        if self._wanted:
            fix = f"set `table` to {listed([self._path[:-1]])}" if self._path else "leave out `table`"
            raise UserError(f"the file has no table {quoted(self._wanted)}: {fix}")
        return content

    def _content(self, opener: Opener) -> Source | Array:
        with opener() as stream:
            start = stream.read(HEAD_BYTES)
            stream.seek(0)
            if compression := _COMPRESSIONS.get(start[:3]):
                return self._content(lambda: _inside(opener, compression.open))
            if start.startswith(b"PK\x03\x04"):
                return self._zip(stream, opener)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                return self._workbook(stream)
            if start.startswith(b"PAR1"):
                return _parquet(stream)
            if start.startswith(b"\x93NUMPY"):
                return self._npy(stream)
            if version := re.match(rb"MATLAB (\d)\.\d MAT", start):
                array = self._matlab_hdf5(stream) if version[1] == b"7" else self._matlab(stream)
                return Array("MATLAB", self._taken[-1], array)
        if _JSON.match(start[:400].replace(b"\0", b"")):
            return json_as_table(opener)
        return text_source(opener, start, self._options.encoding, self._remarks)

    def _pick(self, names: Collection[str], what: str) -> str:
        if not names:
            raise UserError(f"the file holds no {what} that can be read: save the data as CSV or .npy")
        fits = [name for name in names if spaced(name) == self._wanted]
        fits = fits or [name for name in names if self._wanted.startswith(f"{spaced(name)}/")]
        fits = fits or [name for name in names if spaced(name).endswith(f"/{self._wanted}")]
        if len(fits) == 1:
            self._path, self._wanted = f"{self._path}{fits[0]}/", self._wanted[len(spaced(fits[0])) + 1 :]
        elif len(names) > 1:
            choices = listed(self._path + name for name in fits or names)
            raise UserError(f"the file holds {len(names)} {what}s: set `table` to one of {choices}")
        self._taken += fits or names
        self._remarks.note(f"took the {what} {quoted(self._taken[-1])}")
        return self._taken[-1]

    def _zip(self, stream: IO[bytes], opener: Opener) -> Source | Array:
        sizes = {member.filename: member.file_size for member in zipfile.ZipFile(stream).infolist()}
        check_size(0, sum(sizes.values()))
        if sizes.keys() & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
            return self._workbook(stream)
        names = {name: name for name, size in sizes.items() if size and not _NO_TABLE.search(name)}
        if is_npz := all(name.endswith(".npy") for name in names):
            names = {name[:-4]: name for name in names if sizes[name] > _LONE_NPY_BYTES} or names
        member = names[self._pick(names, "array" if is_npz else "file")]
        return self._content(lambda: _inside(opener, lambda outer: zipfile.ZipFile(outer).open(member)))

    def _workbook(self, stream: IO[bytes]) -> Source:
        require("python_calamine", "traces")
        sheets = pd.read_excel(stream, None, header=None, na_filter=False, engine="calamine")
        filled = [name for name, sheet in sheets.items() if len(sheet) > 1]
        return _as_text(sheets[self._pick(filled, "sheet")], header=False)

    def _npy(self, stream: IO[bytes]) -> Source | Array:
        npy = np.lib.format
        is_old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise UserError("the array holds Python objects, which are never loaded: save plain numbers")
        _check_shape(shape, dtype.itemsize)
        stream.seek(0)
        array, name = npy.read_array(stream, allow_pickle=False), self._taken[-1]
        return _as_text(pd.DataFrame(array)) if dtype.names else Array("npz" if name else "npy", name, array)

    def _matlab(self, stream: IO[bytes]) -> np.ndarray:
        from scipy.io import loadmat, whosmat

        shapes = {name: shape for name, shape, kind in whosmat(stream) if _MATLAB_NUMBERS.fullmatch(kind)}
        structs = [name for name, _, kind in whosmat(stream) if kind == "struct"]
        fields = pd.json_normalize(loadmat(stream, variable_names=structs, simplify_cells=True)).iloc[0]
        shapes |= {name: field.shape for name, field in fields.items() if isinstance(field, np.ndarray)}
        name = self._pick([key for key in shapes if math.prod(shapes[key]) > 1 and key[0] != "_"], "array")
        _check_shape(shapes[name])
        return fields[name] if name in fields else loadmat(stream, variable_names=[name])[name]

    def _matlab_hdf5(self, stream: IO[bytes]) -> np.ndarray:
        with require("h5py", "traces").File(stream) as file:
            paths: list[str] = []
            file.visit(paths.append)
            plain = (p for p in paths if _MATLAB_NUMBERS.search(str(file[p].attrs.get("MATLAB_class"))))
            found = {path.replace("/", "."): file[path] for path in plain if not path.startswith("#")}
            stored = found[self._pick([key for key in found if getattr(found[key], "size", 0) > 2], "array")]
            _check_shape(stored.shape, stored.dtype.itemsize)
            array = stored[()].T  # MATLAB stores column by column
        return array["real"] + 1j * array["imag"] if array.dtype.names else array


@contextmanager
def _inside(opener: Opener, unpack: Callable[[IO[bytes]], IO[bytes]]) -> Iterator[IO[bytes]]:
    with opener() as outer, unpack(outer) as inner:
        yield inner


def _parquet(stream: IO[bytes]) -> Source:
    about = require("pyarrow.parquet", "traces").read_metadata(stream)
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(about.num_rows, max(unpacked, 8 * about.num_rows * about.num_columns))
    frame = pd.read_parquet(stream)
    return _as_text(frame.reset_index(drop=frame.index.dtype.kind == "i" and not frame.index.name))


def _check_shape(shape: tuple[int, ...], item_bytes: int = 8) -> None:
    check_size(max(shape, default=1), max(item_bytes, 8) * math.prod(shape))


def _as_text(frame: pd.DataFrame, header: bool = True) -> Source:
    """A table from a container is judged like any other, as text."""
    text = frame.to_csv(sep="\t", header=header, index=False, lineterminator="\n").encode()
    return Source(lambda: io.BytesIO(text))
