"""Structures with named fields that kernels and Python share. A kernel is handed one as a single pointer."""

import inspect
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar, cast, get_args, get_origin, overload

import numpy as np

R_co = TypeVar("R_co", covariant=True)

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}
_dtype_of = vars(np.void)["dtype"].__get__


class Table(Protocol[R_co]):
    """A one-dimensional array of records."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[R_co]: ...
    @overload
    def __getitem__(self, index: int) -> R_co: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...


class FirstOf(str):
    """`Annotated[record, FirstOf(name)]` declares a second name for the first record of that table."""


class _Fields(np.record):  # type: ignore[misc]
    """One record in Python. Numpy's own class would hide a field named `size`, and is slower."""

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in _dtype_of(self).fields else object.__getattribute__(self, name)

    __getitem__, __setattr__ = np.void.__getitem__, np.void.__setitem__  # type: ignore[assignment]


class Record:
    """Subclasses declare their fields: `float`, `int`, `bool`, a record, or `Annotated[array, shape]`."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        kinds = inspect.get_annotations(cls)
        tables = {name: arg for name, kind in kinds.items() for arg in get_args(kind) if type(arg) is FirstOf}
        own = np.dtype(
            [(name, *_field_type(kinds[name])) for name in kinds if name not in tables], align=True
        )
        fields: Any = dict(own.fields or {})
        fields |= {name: (fields[table][0].base, fields[table][1]) for name, table in tables.items()}
        cls.dtype = np.dtype((_Fields, np.dtype(fields, align=True)))

    @classmethod
    def table(cls, length: int) -> Table[Self]:
        return cast(Table[Self], np.zeros(length, cls.dtype))

    @classmethod
    def packed(cls, *shape: int, **fields: Any) -> np.ndarray[Any, Any]:
        """Records as flat rows of float64, which `row.view(dtype)[0]` reads. Fields not given are 0."""
        records = np.zeros(shape, cls.dtype)
        for name, value in fields.items():
            records[name] = value
        return records[..., None].view(np.float64)


def element_type(declared: Any) -> np.dtype[Any]:
    """Of a scalar, a record, an `NDArray` or a `Table`."""
    if declared in _SCALARS:
        return np.dtype(_SCALARS[declared])
    if get_origin(declared) is None:
        return declared.dtype
    inner = get_args(declared)[-1]
    return inner.dtype if get_origin(declared) is Table else np.dtype((get_args(inner) or (inner,))[0])


def _field_type(declared: Any) -> tuple[Any, ...]:
    if get_origin(declared) is Annotated:
        array, shape = get_args(declared)
        return element_type(array), shape if isinstance(shape, tuple) else (shape,)
    return (element_type(declared),)
