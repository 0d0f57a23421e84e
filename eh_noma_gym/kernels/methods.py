"""Kernel methods: calls from one kernel to another that is bound to a record at run time.

So the transition, the experts and the optimal policies are each compiled once, whatever the scheme, and a
scheme is compiled only if a scenario uses it.
"""

import contextlib
import ctypes
import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eh_noma_gym.kernels import plain
from eh_noma_gym.kernels.compiler import compile_method
from eh_noma_gym.kernels.fingerprint import described_types, digest, reached_from, source_digest
from eh_noma_gym.kernels.records import Record, element_type

P = ParamSpec("P")
T = TypeVar("T")

_SOURCE = source_digest(__file__)
_ADDRESS = ir.IntType(64)
_ONE_ADDRESS_EACH = threading.Lock()
# In plain Python, a kernel's address is its `id`.
_PLAIN_KERNELS: dict[int, Callable[..., Any]] = {}
_bindings: ContextVar[list[tuple[Any, Any]]] = ContextVar("bindings")


def kernel_method(declaration: Callable[P, T]) -> Callable[P, T]:
    """Declare a kernel method: a call that goes to whichever kernel was bound to its first argument.

    That is a record with an `int` field of the declaration's name. Arrays must have one dimension.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any, address: Any) -> Any:
        kinds, convention = (signature.return_type, signature.args), context.call_conv
        callee = builder.inttoptr(address, convention.get_function_type(*kinds).as_pointer())
        status, result = convention.call_function(builder, callee, *kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    method = _through_field(declaration, emit, lambda address, *given: _PLAIN_KERNELS[address](*given))
    vars(method)["is_kernel_method"] = True
    return method


def attachment(declaration: Callable[P, T]) -> Callable[P, T]:
    """Declare a call that gives the record whose address is in a field of its only argument.

    The field is an `int` of the declaration's name.
    """
    dtype = element_type(inspect.signature(declaration).return_annotation)

    def emit(context: Any, builder: Any, signature: Any, _values: Any, address: Any) -> Any:
        return builder.inttoptr(address, context.get_value_type(signature.return_type))

    def view(address: int, _holder: Record) -> Any:
        return np.frombuffer(memoryview((ctypes.c_char * dtype.itemsize).from_address(address)), dtype)[0]

    return _through_field(declaration, emit, view)


def bind(record: Record, into: Callable[P, T], kernel: Callable[P, T]) -> None:
    """Make `into(record, ...)` call `kernel`, which is compiled now."""
    _bindings.get([]).append((into, kernel))
    if plain.IS_ON:
        _PLAIN_KERNELS[address := id(kernel)] = kernel
    else:
        with _ONE_ADDRESS_EACH:
            address, _ = _compiled(vars(kernel)["py_func"], vars(into)["call_types"])
    setattr(record, into.__name__, address)


def unused(*methods: Callable[..., Any]) -> None:
    """Tell `checking_methods` that this scenario never calls these. Any call would raise an error."""
    _bindings.get([]).extend((method, None) for method in methods)


@contextlib.contextmanager
def checking_methods(owner: str, *callers: Callable[..., Any]) -> Iterator[None]:
    """The block must bind every kernel method that `callers`, or the kernels that it binds, can reach."""
    outer, token = _bindings.get([]), _bindings.set(bindings := list[tuple[Any, Any]]())
    try:
        yield
    finally:
        _bindings.reset(token)
    outer += bindings
    for caller in (*callers, *(kernel for _, kernel in bindings if kernel is not None)):
        for method in _methods_reached_from(caller):
            if not any(method is bound for bound, _ in bindings):
                raise NotImplementedError(
                    f"{owner} binds no kernel to the method {method.__name__!r}, which {caller.__name__!r} "
                    "can call: bind one, or pass the method to unused() if this scenario never calls it"
                )


@functools.cache
def _methods_reached_from(kernel: Callable[..., Any]) -> list[Any]:
    return [each for each in reached_from(kernel) if hasattr(each, "is_kernel_method")]


@functools.cache  # which also keeps the machine code alive
def _compiled(function: Callable[..., Any], signature: Any) -> tuple[int, object]:
    return compile_method(function, signature)


def _through_field(
    declaration: Callable[P, T], emit: Callable[..., Any], interpret: Callable[..., Any]
) -> Callable[P, T]:
    """A call that reads an address from its first argument, and raises an error if that is 0."""
    name, declared = declaration.__name__, inspect.signature(declaration)
    arguments = [_numba_type(parameter.annotation) for parameter in declared.parameters.values()]
    signature = _numba_type(declared.return_annotation)(*arguments)
    unbound = f"a kernel called {name!r}, but nothing is bound to it in this scenario"

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        field = builder.add(builder.ptrtoint(values[0], _ADDRESS), _ADDRESS(arguments[0].offset(name)))
        address = builder.load(builder.inttoptr(field, _ADDRESS.as_pointer()))
        with builder.if_then(builder.icmp_unsigned("==", address, _ADDRESS(0)), likely=False):
            context.call_conv.return_user_exc(builder, NotImplementedError, (unbound,))
        return emit(context, builder, signature, values, address)

    def typer(_context: Any, *_given: Any) -> Any:
        return signature, lower

    def in_python(*given: Any) -> Any:
        if not (address := int(given[0][name])):
            raise NotImplementedError(unbound)
        return interpret(address, *given)

    context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typer)["__signature__"] = declared.replace(parameters=[context, *declared.parameters.values()])
    typer.__name__ = name
    call: Any = functools.wraps(declaration)(in_python) if plain.IS_ON else typer
    vars(call).update(call_types=signature, cache_key=digest(_SOURCE, name, described_types(signature)))
    return call if plain.IS_ON else intrinsic(call)


@functools.cache  # describing a large record to numba takes milliseconds
def _numba_type(declared: Any) -> Any:
    if declared is None:
        return types.none
    if get_origin(declared) is tuple:
        return types.Tuple([_numba_type(each) for each in get_args(declared)])
    element = numba.from_dtype(element_type(declared))
    return element if get_origin(declared) is None else element[::1]
