"""Several float32 values as one value of a compiled loop, and prefetching.

LANES values stand for a warp on a GPU, and BATCH values for a float4. An octet has 8, and a tile is 8 rows of 8. LLVM
keeps such a value in vector registers on any processor. An array loop would go through memory at every step, because
Numba cannot promise that arrays do not overlap. Offsets count elements of a contiguous array.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

from ..._arrays.base import BATCH, LANES

AHEAD = 16  # edges between asking for a neighbour's data and using it: about the latency of memory
CACHED_NODES = 1 << 17  # the labels of more nodes than this do not stay in a core's cache

# Six rows of so many values take three quarters of the vector registers, with AVX-512, AVX2 or NEON.
_FEATURES = vars(config)["CPU_FEATURES"]
PANEL = 64 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 16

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


def _loaded(builder: Any, at: Any, kind: _Lanes) -> Any:
    return builder.load(builder.bitcast(at, kind.vector.as_pointer()), align=4)


def _loader(kind: _Lanes) -> Any:
    def load(typing: Any, array: Any, offset: Any) -> Any:
        return _operation(kind(array, _OFFSET), lambda b, at: _loaded(b, at, kind))

    return intrinsic(load)


def _load_like(typing: Any, array: Any, offset: Any, other: Any) -> Any:
    """As many values as the `other` has."""
    return _operation(other(array, _OFFSET, other), lambda b, at, _: _loaded(b, at, other))


def _filler(kind: _Lanes) -> Any:
    def filled(typing: Any, scalar: Any) -> Any:
        return _operation(kind(_SCALAR), lambda b, scalar: _spread(b, scalar, kind.vector))

    return intrinsic(filled)


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    signature = types.void(array, _OFFSET, value)
    return _operation(signature, lambda b, at, value: b.store(value, b.bitcast(at, value.type.as_pointer()), align=4))


def _add_widened(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Add to so many float64."""

    def build(b: Any, at: Any, value: Any) -> Any:
        wide = ir.VectorType(ir.DoubleType(), value.type.count)
        at = b.bitcast(at, wide.as_pointer())
        return b.store(b.fadd(b.load(at, align=8), b.fpext(value, wide)), at, align=8)

    return _operation(types.void(array, _OFFSET, value), build)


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


def _maximum(typing: Any, left: Any, right: Any) -> Any:
    return _operation(left(left, left), lambda b, left, right: b.select(b.fcmp_ordered(">", left, right), left, right))


def _where_positive(typing: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes where `test` is positive, and 0 in the others"""

    def build(b: Any, test: Any, value: Any) -> Any:
        return b.select(b.fcmp_ordered(">", test, test.type(None)), value, value.type(None))

    return _operation(value(value, value), build)


def _affine(typing: Any, value: Any, factor: Any, offset: Any) -> Any:
    """value * factor + offset"""

    def build(b: Any, value: Any, factor: Any, offset: Any) -> Any:
        scaled = b.fmul(value, _spread(b, factor, value.type), flags=_FAST)
        return b.fadd(scaled, _spread(b, offset, value.type), flags=_FAST)

    return _operation(value(value, _SCALAR, _SCALAR), build)


def _picked(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INT, len(lanes))([*lanes]))


def _joined(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    left, right = _joined(builder, parts[: len(parts) // 2]), _joined(builder, parts[len(parts) // 2 :])
    return _picked(builder, left, right, range(2 * left.type.count))


def _load_columns(typing: Any, array: Any, offset: Any, starts: Any) -> Any:
    """The transpose of the octets at eight int64 `starts` from the offset. Each shuffle is one instruction of AVX."""

    def generate(context: Any, b: Any, called: Any, values: Any) -> Any:
        data, places = (context.make_array(called.args[i])(context, b, values[i]).data for i in (0, 2))
        pointers = [b.gep(data, [b.add(values[1], b.load(b.gep(places, [_INT(i)])))]) for i in range(8)]
        rows = [_loaded(b, at, _Lanes(8)) for at in pointers]
        for apart, lanes, step in (
            (1, [0, 8, 1, 9, 4, 12, 5, 13], 2),
            (2, [0, 1, 8, 9, 4, 5, 12, 13], 2),
            (4, [0, 1, 2, 3, 8, 9, 10, 11], 4),
        ):
            rows = [
                _picked(b, rows[i & ~apart], rows[i | apart], [lane + step * bool(i & apart) for lane in lanes])
                for i in range(8)
            ]
        return _joined(b, [rows[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)])

    return _Lanes(64)(array, _OFFSET, starts), generate


def _repeated(typing: Any, octet: Any) -> Any:
    return _operation(_Lanes(8 * BATCH)(octet), lambda b, octet: _joined(b, [octet] * BATCH))


def _plus(typing: Any, left: Any, right: Any) -> Any:
    return _operation(left(left, left), lambda b, left, right: b.fadd(left, right, flags=_FAST))


def _load_bytes(typing: Any, array: Any, offset: Any) -> Any:
    """LANES signed bytes, as floats."""
    kind, pointer = _Lanes(LANES), ir.VectorType(ir.IntType(8), LANES).as_pointer()
    return _operation(
        kind(array, _OFFSET), lambda b, at: b.sitofp(b.load(b.bitcast(at, pointer), align=1), kind.vector)
    )


def _store_bytes(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Values within 127 of 0, rounded to signed bytes."""

    def build(b: Any, at: Any, value: Any) -> Any:
        integers, small = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 8))
        shifted = b.fadd(value, _spread(b, ir.FloatType()(1.5 * 2**23), value.type))  # its lowest bits are the integer
        return b.store(b.trunc(b.bitcast(shifted, integers), small), b.bitcast(at, small.as_pointer()), align=1)

    return _operation(types.void(array, _OFFSET, value), build)


def _summed(typing: Any, value: Any) -> Any:
    def build(b: Any, value: Any) -> Any:
        for _ in range(value.type.count.bit_length() - 1):
            half = value.type.count // 2
            value = b.fadd(_picked(b, value, value, range(half)), _picked(b, value, value, range(half, 2 * half)))
        return b.extract_element(value, _INT(0))

    return _operation(_SCALAR(value), build)


def _count_below(typing: Any, array: Any, offset: Any, counts: Any, keys: Any) -> Any:
    """counts + (array[offset] < keys), where all are the bits of int32 values."""

    def build(b: Any, at: Any, counts: Any, keys: Any) -> Any:
        integers = ir.VectorType(_INT, keys.type.count)
        below = b.icmp_signed("<", _spread(b, b.load(at), integers), b.bitcast(keys, integers))
        return b.bitcast(b.sub(b.bitcast(counts, integers), b.sext(below, integers)), keys.type)

    return _operation(keys(array, _OFFSET, keys, keys), build)


def _prefetcher(level: int) -> Any:
    """Start loading a line into a level of the cache, or with 4 for one use only. It is harmless at any address."""

    def build(b: Any, at: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0")
        b.call(function, [b.bitcast(at, cgutils.voidptr_t), _INT(0), _INT(4 - level), _INT(1)])

    def prefetch(typing: Any, array: Any, offset: Any) -> Any:
        return _operation(types.void(array, _OFFSET), build)

    return intrinsic(prefetch)


# Each is called without its typing context.
load, load_batch = _loader(_Lanes(LANES)), _loader(_Lanes(BATCH))
filled, filled_batch = _filler(_Lanes(LANES)), _filler(_Lanes(BATCH))
load_octet, filled_octet = _loader(_Lanes(8)), _filler(_Lanes(8))
load_panel, filled_panel = _loader(_Lanes(PANEL)), _filler(_Lanes(PANEL))
filled_half = _filler(_Lanes(LANES // 2))
load_like: Any = intrinsic(_load_like)
store: Any = intrinsic(_store)
add_widened: Any = intrinsic(_add_widened)
add_scaled: Any = intrinsic(_add_scaled)
add_where_equal: Any = intrinsic(_add_where_equal)
product: Any = intrinsic(_product)
squared: Any = intrinsic(_squared)
plus: Any = intrinsic(_plus)
maximum: Any = intrinsic(_maximum)
where_positive: Any = intrinsic(_where_positive)
affine: Any = intrinsic(_affine)
load_columns: Any = intrinsic(_load_columns)
repeated: Any = intrinsic(_repeated)
load_bytes: Any = intrinsic(_load_bytes)
store_bytes: Any = intrinsic(_store_bytes)
summed: Any = intrinsic(_summed)
count_below: Any = intrinsic(_count_below)
prefetch, prefetch_far, prefetch_once = _prefetcher(1), _prefetcher(2), _prefetcher(4)
