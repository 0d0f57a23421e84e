"""Calls from one kernel to another that is chosen at run time: the methods of a record.

So the transition, the experts and the yardsticks are each compiled once, whatever the scheme, and a scheme
is compiled only if a scenario uses it.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast, get_args, get_origin

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eh_noma_gym.kernels import jit, jit_cache
from eh_noma_gym.kernels.fingerprint import described_types, digest, source_digest
from eh_noma_gym.kernels.records import Record, element_type

P = ParamSpec("P")
T = TypeVar("T")


def socket(declaration: Callable[P, T]) -> Callable[P, T]:
    """Declare a call that goes to whichever kernel was plugged into its first argument.

    That is a record with an `int` field of the declaration's name. Arrays must have one dimension.
    """
    name, declared = declaration.__name__, inspect.signature(declaration)
    arguments = [_numba_type(parameter.annotation) for parameter in declared.parameters.values()]
    signature = _numba_type(declared.return_annotation)(*arguments)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        callee = ir.FunctionType(context.get_value_type(signature.return_type), [v.type for v in values])
        return builder.call(
            _load_pointer(builder, values[0], arguments[0].offset(name), callee.as_pointer()), values
        )

    return _intrinsic(declaration, signature, emit)


def attachment(declaration: Callable[P, T]) -> Callable[P, T]:
    """Declare a call that gives the record whose address is in a field of its only argument.

    The field is an `int` of the declaration's name. Declare it in the file of the record that it gives, so
    that a change to that record compiles its users anew.
    """
    name, declared = declaration.__name__, inspect.signature(declaration)
    (holder,) = (_numba_type(parameter.annotation) for parameter in declared.parameters.values())
    signature = _numba_type(declared.return_annotation)(holder)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _load_pointer(
            builder, values[0], holder.offset(name), context.get_value_type(signature.return_type)
        )

    return _intrinsic(declaration, signature, emit)


def plug(record: Record, into: Callable[P, T], kernel: Callable[P, T]) -> None:
    """Make `into(record, ...)` call `kernel`, which is compiled now."""
    with _ONE_CALLBACK_EACH:
        callback = _callback(vars(kernel)["py_func"], vars(into)["plug_signature"])
    setattr(record, into.__name__, callback.address)


_SOURCE = source_digest(__file__)
_ADDRESS = ir.IntType(64)
_ONE_CALLBACK_EACH = threading.Lock()


def _load_pointer(builder: Any, record: Any, offset: int, pointer_type: Any) -> Any:
    field = builder.add(builder.ptrtoint(record, _ADDRESS), _ADDRESS(offset))
    return builder.load(builder.inttoptr(field, pointer_type.as_pointer()))


def _intrinsic(declaration: Callable[P, T], signature: Any, emit: Callable[..., Any]) -> Callable[P, T]:
    def typer(_context: Any, *_given: Any) -> Any:
        return signature, emit

    declared = inspect.signature(declaration)
    context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typer)["__signature__"] = declared.replace(parameters=[context, *declared.parameters.values()])
    typer.__name__ = declaration.__name__
    call = intrinsic(typer)
    key = digest(_SOURCE, declaration.__name__, described_types(signature))
    vars(call).update(cache_key=key, plug_signature=signature)
    return cast(Callable[P, T], call)


@functools.cache  # which also keeps the machine code alive
def _callback(function: Callable[..., Any], signature: Any) -> Any:
    return jit_cache.compile_callback(function, signature, jit.OPTIONS)


@functools.cache  # describing a large record to numba takes milliseconds
def _numba_type(declared: Any) -> Any:
    if declared is None:
        return types.none
    if get_origin(declared) is tuple:
        return types.Tuple([_numba_type(each) for each in get_args(declared)])
    element = numba.from_dtype(element_type(declared))
    return element if get_origin(declared) is None else element[::1]
