"""SIMD vectors: four numbers that a kernel handles in one instruction, added to numba as an extension.

The compiler does not find this by itself in loops over a few users. The functions' bodies are for plain
Python: compiled code has the instructions that their decorators emit.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, pack_array
from numba.extending import lower_builtin, models, register_model, type_callable

from eh_noma_gym.kernels.fingerprint import source_digest
from eh_noma_gym.kernels.numerics import Flags, Floats

F = TypeVar("F", bound=Callable[..., Any])

WIDTH = 4
_SOURCE = source_digest(__file__)
_DOUBLES, _BITS, _FLAGS = (
    ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


Mask = Flags


class Lanes(np.ndarray[Any, np.dtype[np.float64]]):
    """Arithmetic works lane by lane, and a plain number stands for four of itself."""

    if TYPE_CHECKING:

        def __add__(self, other: "Lanes | float") -> "Lanes": ...  # type: ignore[override]

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__  # type: ignore[assignment]
    else:  # lanes are values, which `+=` must not change under another name
        __iadd__ = __isub__ = __imul__ = __itruediv__ = lambda _self, _other: NotImplemented


class _VectorType(types.Type):
    pass


_LANES, _MASK = _VectorType("lanes"), _VectorType("mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _LANES else _FLAGS)


def _define(
    function: Any, result: Any, accepts: Callable[..., bool], emit: Callable[..., Any], arity: int
) -> None:
    """`emit(builder, *values)` gets floats as lanes, and an array as the address of its data."""
    typers: dict[int, Callable[..., Any]] = {
        1: lambda a: result if accepts(a) else None,
        2: lambda a, b: result if accepts(a, b) else None,
        3: lambda a, b, c: result if accepts(a, b, c) else None,
        4: lambda a, b, c, d: result if accepts(a, b, c, d) else None,
    }
    type_callable(function)(lambda _context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            given.append(_spread(builder, value) if kind == types.float64 else value)
        emitted = emit(builder, *given)
        return context.get_dummy_value() if result == types.none else emitted

    if function.__module__ == __name__:
        lower_builtin(function, *[types.Any] * arity)(lower)
    else:  # an operator, which has other meanings for other types
        for pair in ((_VectorType, _VectorType), (_VectorType, types.Float), (types.Float, _VectorType)):
            lower_builtin(function, *pair)(lower)


def _spread(builder: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, WIDTH)
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _operator(function: Any, result: Any, operand: Any, emit: Callable[..., Any]) -> None:
    _define(function, result, lambda a, b: operand in (a, b) and {a, b} <= {operand, types.float64}, emit, 2)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _operator(
            _function,
            _LANES,
            _LANES,
            lambda b, x, y, op=_instruction: getattr(b, op)(x, y, flags=["contract"]),
        )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operator(getattr(operator, _name), _MASK, _LANES, lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y))
_operator(operator.and_, _MASK, _MASK, lambda b, x, y: b.and_(x, y))
_operator(operator.or_, _MASK, _MASK, lambda b, x, y: b.or_(x, y))


def _primitive(result: Any, emit: Callable[..., Any]) -> Callable[[F], F]:
    def declare(function: F) -> F:
        _define(function, result, lambda *_kinds: True, emit, function.__code__.co_argcount)
        vars(function)["cache_key"] = _SOURCE, function.__name__
        return function

    return declare


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
        return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)

    return emit


def _address(builder: Any, data: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(data, [first]), _DOUBLES.as_pointer())


def _pack(builder: Any, *values: Any) -> Any:
    packed = _DOUBLES(ir.Undefined)
    for lane, value in enumerate(values):
        value = builder.extract_element(value, ir.IntType(32)(0)) if value.type == _DOUBLES else value
        packed = builder.insert_element(packed, value, ir.IntType(32)(lane))
    return packed


def _gather(builder: Any, data: Any, first: Any) -> Any:
    # Atomic only so that the compiler does not join them into one load.
    places = (builder.gep(data, [builder.add(first, first.type(lane))]) for lane in range(WIDTH))
    return _pack(builder, *(builder.load_atomic(place, "monotonic", 8) for place in places))


def _unpack(builder: Any, lanes: Any) -> Any:
    return pack_array(
        builder, [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(WIDTH)]
    )


def _sum(builder: Any, lanes: Any) -> Any:
    a, b, c, d = (builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(WIDTH))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _exponent_bits(builder: Any, lanes: Any) -> Any:
    above_root_half = builder.sub(builder.bitcast(lanes, _BITS), _BITS([_BITS_OF_ROOT_HALF] * WIDTH))
    return builder.ashr(above_root_half, _BITS([_MANTISSA_BITS] * WIDTH))


def _times_power_of_two(builder: Any, lanes: Any, exponents: Any) -> Any:
    shifted = builder.shl(exponents, _BITS([_MANTISSA_BITS] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(lanes, _BITS), shifted), _DOUBLES)


def _as_lanes(values: Any) -> Lanes:
    return np.full(WIDTH, values, np.float64).view(Lanes)


@_primitive(_LANES, lambda b, value: value)
def spread(value: float) -> Lanes:
    return _as_lanes(value)


@_primitive(_LANES, lambda b, data, first: b.load(_address(b, data, first), align=8))
def load(row: Floats, first: int) -> Lanes:
    """The row must have room for all four."""
    return _as_lanes(row[first : first + WIDTH])


@_primitive(_LANES, _gather)
def gather(row: Floats, first: int) -> Lanes:
    """`load`, of numbers that were just written one by one: there one load stalls the processor."""
    return load(row, first)


@_primitive(_LANES, _pack)
def pack(a: float, b: float, c: float, d: float) -> Lanes:
    return _as_lanes((a, b, c, d))


@_primitive(types.UniTuple(types.float64, WIDTH), _unpack)
def unpack(lanes: Lanes) -> tuple[float, float, float, float]:
    return lanes[0], lanes[1], lanes[2], lanes[3]


@_primitive(types.none, lambda b, data, first, lanes: b.store(lanes, _address(b, data, first), align=8))
def store(row: Floats, first: int, lanes: Lanes) -> None:
    """The row must have room for all four."""
    row[first : first + WIDTH] = lanes


@_primitive(_MASK, lambda b, count: b.icmp_signed("<", _BITS(list(range(WIDTH))), _spread(b, count)))
def first_lanes(count: int) -> Mask:
    return np.arange(WIDTH) < count


@_primitive(_MASK, lambda b, lane: b.icmp_signed("==", _BITS(list(range(WIDTH))), _spread(b, lane)))
def one_lane(lane: int) -> Mask:
    return np.arange(WIDTH) == lane


@_primitive(_LANES, lambda b, mask, chosen, other: b.select(mask, chosen, other))
def where(mask: Mask, chosen: Lanes | float, other: Lanes | float) -> Lanes:
    return _as_lanes(np.where(mask, chosen, other))


@_primitive(
    types.boolean,
    lambda b, mask: b.icmp_unsigned("!=", b.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)),
)
def any_lane(mask: Mask) -> bool:
    return bool(mask.any())


@_primitive(types.float64, _sum)
def total(lanes: Lanes) -> float:
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])


@_primitive(_LANES, _llvm("sqrt"))
def sqrt(lanes: Lanes) -> Lanes:
    return _as_lanes(np.sqrt(lanes))


@_primitive(_LANES, _llvm("fabs"))
def magnitude(lanes: Lanes) -> Lanes:
    return _as_lanes(np.abs(lanes))


@_primitive(_LANES, _llvm("floor"))
def floor(lanes: Lanes) -> Lanes:
    return _as_lanes(np.floor(lanes))


@_primitive(_LANES, lambda b, lanes: b.sitofp(_exponent_bits(b, lanes), _DOUBLES))
def exponent(lanes: Lanes) -> Lanes:
    """The e of x = m 2^e, with m between √½ and √2."""
    return _as_lanes((np.asarray(lanes).view(np.int64) - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)


@_primitive(_LANES, lambda b, x: _times_power_of_two(b, x, b.sub(_BITS([0] * WIDTH), _exponent_bits(b, x))))
def mantissa(lanes: Lanes) -> Lanes:
    """The m that goes with `exponent`."""
    return ldexp(lanes, 0.0 - exponent(lanes))


@_primitive(_LANES, lambda b, lanes, powers: _times_power_of_two(b, lanes, b.fptosi(powers, _BITS)))
def ldexp(lanes: Lanes, powers: Lanes) -> Lanes:
    """x 2^n for whole n, without a check for overflow."""
    return _as_lanes(np.ldexp(lanes, powers.astype(np.int32)))
