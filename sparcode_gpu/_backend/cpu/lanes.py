"""Several float32 values as one value of a compiled loop, and prefetching.

LANES values stand for a warp on a GPU, and BATCH values for a float4. LLVM keeps such a value in vector registers on
any processor. An array loop would go through memory at every step, because Numba cannot promise that arrays do not
overlap. Offsets count elements of a contiguous array.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ..._arrays.base import BATCH, LANES

AHEAD = 16  # edges between asking for a neighbour's data and using it: about the latency of memory

_INT = ir.IntType(32)
_FAST = ("contract",)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"sparcode_lanes{width}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType(), self.width)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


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


def _spread(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), scalar, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, vector.count)(None))


def _loader(kind: _Lanes) -> Any:
    def load(typing: Any, array: Any, offset: Any) -> Any:
        pointer = kind.vector.as_pointer()
        return _operation(kind(array, _OFFSET), lambda b, at: b.load(b.bitcast(at, pointer), align=4))

    return intrinsic(load)


def _filler(kind: _Lanes) -> Any:
    def filled(typing: Any, scalar: Any) -> Any:
        return _operation(kind(_SCALAR), lambda b, scalar: _spread(b, scalar, kind.vector))

    return intrinsic(filled)


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    signature = types.void(array, _OFFSET, value)
    return _operation(signature, lambda b, at, value: b.store(value, b.bitcast(at, value.type.as_pointer()), align=4))


def _add_scaled(typing: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor * value"""

    def build(b: Any, total: Any, factor: Any, value: Any) -> Any:
        return b.fadd(total, b.fmul(_spread(b, factor, value.type), value, flags=_FAST), flags=_FAST)

    return _operation(total(total, _SCALAR, total), build)


def _add_where_equal(typing: Any, total: Any, weight: Any, left: Any, right: Any) -> Any:
    """total + weight, in the lanes where `left` and `right` have the same bits"""

    def build(b: Any, total: Any, weight: Any, left: Any, right: Any) -> Any:
        integers = ir.VectorType(_INT, total.type.count)
        equal = b.icmp_signed("==", b.bitcast(left, integers), b.bitcast(right, integers))
        return b.select(equal, b.fadd(total, _spread(b, weight, total.type)), total)

    return _operation(total(total, _SCALAR, total, total), build)


def _product(typing: Any, left: Any, right: Any) -> Any:
    return _operation(left(left, left), lambda b, left, right: b.fmul(left, right))


def _squared(typing: Any, value: Any) -> Any:
    return _operation(value(value), lambda b, value: b.fmul(value, value))


def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start loading a cache line. It is harmless at any address."""

    def build(b: Any, at: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0")
        b.call(function, [b.bitcast(at, cgutils.voidptr_t), _INT(0), _INT(3), _INT(1)])

    return _operation(types.void(array, _OFFSET), build)


# Each is called without its typing context.
load, load_batch = _loader(_Lanes(LANES)), _loader(_Lanes(BATCH))
filled, filled_batch = _filler(_Lanes(LANES)), _filler(_Lanes(BATCH))
store: Any = intrinsic(_store)
add_scaled: Any = intrinsic(_add_scaled)
add_where_equal: Any = intrinsic(_add_where_equal)
product: Any = intrinsic(_product)
squared: Any = intrinsic(_squared)
prefetch: Any = intrinsic(_prefetch)
