"""What a file holds once it is unpacked: the text of a table, or an array. Nothing is ever unpickled."""

import bz2
import gzip
import io
import lzma
import math
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError, require
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.published import json_as_table
from eh_noma_gym.traces.remarks import Remarks, listed, quoted
from eh_noma_gym.traces.source import HEAD_BYTES, Opener, Source, check_lines, check_size, text_source

_DECOMPRESSORS = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NO_TABLE = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e|metadat)|\.(pdf|html?|md|png|jpe?g)$", re.I)
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_LONE_NUMBER_NPY_BYTES = 144


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers of shape (rows, columns), with the name that their file gives them."""

    format: str
    name: str
    numbers: NDArray


class Unpacker:
    """Opens one file, container within container."""

    def __init__(self, options: ReadOptions, remarks: Remarks) -> None:
        self._options, self._remarks = options, remarks
        self._taken: list[str] = []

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
        if self._options.table not in (None, *self._taken):
            raise UserError(f"it has no table {quoted(str(self._options.table))}: leave out `table`")
        return content

    def _content(self, opener: Opener) -> Source | Array:
        with opener() as stream:
            start = stream.read(HEAD_BYTES)
        if not start:
            raise UserError("the file is empty: export or download it again")
        for signature, decompress in _DECOMPRESSORS.items():
            if start.startswith(signature):
                return self._content(lambda: decompress(opener()))  # type: ignore[operator]  # noqa: B023
        for signature, read in {
            b"PK\x03\x04": self._zip,
            b"\xd0\xcf\x11\xe0": self._workbook,
            b"PAR1": self._parquet,
            b"\x93NUMPY": self._npy,
            b"MATLAB 5.0 MAT": self._matlab,
            b"MATLAB 7.3 MAT": self._matlab_hdf5,
        }.items():
            if start.startswith(signature):
                return read(opener)
        source = text_source(opener, start, self._options.encoding, self._remarks)
        if re.match(r'\s*(\{\s*"|\[\s*[\[{\d])', start[:400].decode(source.encoding, errors="replace")):
            return json_as_table(source)
        check_lines(opener, start)
        return source

    def _pick(self, names: Collection[str], what: str) -> str:
        if not names:
            raise UserError(f"it holds no {what} that can be read: save the series as CSV or a plain array")
        name = str(self._options.table) if self._options.table in names else next(iter(names))
        if len(names) > 1 and name != self._options.table:
            raise UserError(f"it holds {len(names)} {what}s: set `table` to one of {listed(names)}")
        self._remarks.note(f"took the {what} {quoted(name)}")
        self._taken.append(name)
        return name

    def _zip(self, opener: Opener) -> Source | Array:
        with opener() as stream:
            sizes = {member.filename: member.file_size for member in zipfile.ZipFile(stream).infolist()}
        if sizes.keys() & _WORKBOOK_PARTS:
            check_size(0, sum(sizes.values()))
            return self._workbook(opener)
        names = {name: name for name, size in sizes.items() if size and not _NO_TABLE.search(name)}
        if is_npz := all(name.endswith(".npy") for name in names):
            arrays = [name for name in names if sizes[name] > _LONE_NUMBER_NPY_BYTES] or names
            names = {name.removesuffix(".npy"): name for name in arrays}
        member = names[self._pick(names, "array" if names and is_npz else "file")]
        check_size(0, sizes[member])
        return self._content(lambda: zipfile.ZipFile(opener()).open(member))

    def _workbook(self, opener: Opener) -> Source:
        with opener() as stream:
            book = require("python_calamine", "traces").load_workbook(stream)
            filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height > 1]
            sheet = self._pick(filled, "sheet")
            return _as_text(pd.read_excel(stream, sheet, header=None, engine="calamine"), header=False)

    def _parquet(self, opener: Opener) -> Source:
        with opener() as stream:
            about = require("pyarrow.parquet", "traces").read_metadata(stream)
            unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
            check_size(about.num_rows, max(unpacked, 8 * about.num_rows * about.num_columns))
            frame = pd.read_parquet(stream)
        return _as_text(frame.reset_index(drop=frame.index.dtype.kind == "i" and not frame.index.name))

    def _npy(self, opener: Opener) -> Source | Array:
        with opener() as stream:
            npy = np.lib.format
            is_old = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
            if dtype.hasobject:
                raise UserError("the array holds Python objects, which are never loaded: save plain numbers")
            _check_shape(shape, dtype.itemsize)
            stream.seek(0)
            array = npy.read_array(stream, allow_pickle=False)
        return _as_text(pd.DataFrame(array)) if dtype.names else self._array(array, "npy")

    def _matlab(self, opener: Opener) -> Array:
        from scipy.io import loadmat, whosmat

        with opener() as stream:
            shapes = {name: shape for name, shape, kind in whosmat(stream) if _MATLAB_NUMBERS.fullmatch(kind)}
            structs = [name for name, _, kind in whosmat(stream) if kind == "struct"]
            loaded = loadmat(stream, variable_names=structs, simplify_cells=True)
            fields = pd.json_normalize(loaded).iloc[0].to_dict()
            shapes |= {name: field.shape for name, field in fields.items() if isinstance(field, np.ndarray)}
            name = self._pick(
                [key for key in shapes if math.prod(shapes[key]) > 1 and key[0] != "_"], "array"
            )
            _check_shape(shapes[name])
            array = fields[name] if name in fields else loadmat(stream, variable_names=[name])[name]
        return self._array(array, "MATLAB")

    def _matlab_hdf5(self, opener: Opener) -> Array:
        with opener() as stream, require("h5py", "traces").File(stream) as file:
            paths: list[str] = []
            file.visit(paths.append)
            arrays = {
                path.replace("/", "."): file[path]
                for path in paths
                if _MATLAB_NUMBERS.search(str(file[path].attrs.get("MATLAB_class"))) and path[0] != "#"
            }
            stored = arrays[
                self._pick([key for key in arrays if getattr(arrays[key], "size", 0) > 2], "array")
            ]
            _check_shape(stored.shape, stored.dtype.itemsize)
            array = stored[()].T  # MATLAB stores column by column
        return self._array(array["real"] + 1j * array["imag"] if array.dtype.names else array, "MATLAB")

    def _array(self, array: NDArray, file_format: str) -> Array:
        array = array.squeeze() if array.ndim > 2 else array
        if array.dtype.kind not in "fiuc" or array.ndim not in (1, 2) or not array.size:
            raise UserError(
                f"the array holds {array.dtype} in shape {array.shape}: "
                "save numbers of shape (slots,) or (slots, users)"
            )
        array, name = array.reshape(len(array), -1), self._taken[-1] if self._taken else ""
        if name and len(array) < array.shape[1]:
            self._remarks.note(f"its shape {array.shape} is read as (users, slots)", doubtful=len(array) > 1)
            array = array.T
        return Array("npz" if name and file_format == "npy" else file_format, name, array)


def _check_shape(shape: tuple[int, ...], item_bytes: int = 8) -> None:
    check_size(max(shape, default=1), max(item_bytes, 8) * math.prod(shape))


def _as_text(frame: pd.DataFrame, header: bool = True) -> Source:
    """A table from a container is judged like any other, as text."""
    text = frame.to_csv(sep="\t", header=header, index=False, lineterminator="\n").encode()
    return Source(partial(io.BytesIO, text))
