"""32 float32 values as one value of a compiled loop, as a warp holds them on a GPU, and prefetching.

LLVM keeps such a value in vector registers on any processor. An array loop of 32 steps would go through memory at
every step, because Numba cannot promise that arrays do not overlap. Offsets count elements of a contiguous array.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ..base import LANES

AHEAD = 16  # edges between asking for a neighbour's data and using it: about the latency of memory

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
_FAST = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("sparcode_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()
_SCALAR = types.float32
_OFFSET = types.int64


def _operation(signature: Any, build: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """`build(builder, *values)` gets an array and its offset as one pointer."""

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        if isinstance(called.args[0], types.Array):
            data = context.make_array(called.args[0])(context, builder, values[0]).data
            values = [builder.gep(data, [values[1]]), *values[2:]]
        result = build(builder, *values)
        return context.get_dummy_value() if called.return_type == types.void else result

    return signature, generate


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _load(typing: Any, array: Any, offset: Any) -> Any:
    return _operation(_LANES(array, _OFFSET), lambda b, at: b.load(b.bitcast(at, _VECTOR.as_pointer()), align=4))


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    signature = types.void(array, _OFFSET, _LANES)
    return _operation(signature, lambda b, at, value: b.store(value, b.bitcast(at, _VECTOR.as_pointer()), align=4))


def _filled(typing: Any, scalar: Any) -> Any:
    return _operation(_LANES(_SCALAR), _spread)


def _add_scaled(typing: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor * value"""

    def build(b: Any, total: Any, factor: Any, value: Any) -> Any:
        return b.fadd(total, b.fmul(_spread(b, factor), value, flags=_FAST), flags=_FAST)

    return _operation(_LANES(_LANES, _SCALAR, _LANES), build)


def _squared(typing: Any, value: Any) -> Any:
    return _operation(_LANES(_LANES), lambda b, value: b.fmul(value, value))


def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start loading a cache line. It is harmless at any address."""

    def build(b: Any, at: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0")
        b.call(function, [b.bitcast(at, cgutils.voidptr_t), _INT(0), _INT(3), _INT(1)])

    return _operation(types.void(array, _OFFSET), build)


# Each is called without its typing context.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
filled: Any = intrinsic(_filled)
add_scaled: Any = intrinsic(_add_scaled)
squared: Any = intrinsic(_squared)
prefetch: Any = intrinsic(_prefetch)
