"""A strict stand-in for CuPy: NumPy behind a wall, with emulated kernels and a count of everything that crosses it.

It offers only the names and keywords in the tables below, which test_standin.py checks against the real CuPy.
"""

import operator
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext
from types import ModuleType, SimpleNamespace

import numpy as np

from . import build

# name: keywords
FUNCTIONS = {
    **dict.fromkeys(["diag", "diff", "einsum", "eye", "flatnonzero", "nonzero"], ()),
    **dict.fromkeys(["ones", "tile", "triu", "where", "zeros", "zeros_like"], ()),
    **dict.fromkeys(("concatenate", "partition", "sort", "stack", "take"), ("axis",)),
    "arange": ("dtype",),
    "argsort": ("axis", "kind"),
    "clip": (),
    "cumsum": ("axis", "dtype"),
    "full": (),
    "searchsorted": ("side",),
}
UFUNCS = ["abs", "cos", "exp", "isfinite", "log", "maximum", "minimum", "multiply", "rint", "sign", "sqrt"]
LINALG = {"cholesky": (), "eigh": (), "eigvalsh": (), "svd": ("full_matrices",)}
METHODS = {
    **dict.fromkeys(("all", "any", "argmax", "argmin", "var"), ("axis",)),
    **dict.fromkeys(("max", "mean", "min"), ("axis", "keepdims")),
    **dict.fromkeys(("copy", "diagonal", "ravel", "reshape", "transpose"), ()),
    "astype": ("order", "copy"),
    "sum": ("axis", "dtype", "keepdims"),
}
SCATTER_TYPES = (np.int32, np.uint32, np.uint64, np.float32, np.float64)
OTHERS = [
    "asarray", "ascontiguousarray", "empty", "from_dlpack", "ndarray.get", "ndarray.T", "ndarray.device",
    "ndarray.nbytes", "RawModule.get_function", "maximum.at", "minimum.at", "get_default_memory_pool",
    "cuda.MemoryPool.free_bytes", "cuda.MemoryPool.get_limit", "cuda.MemoryPool.used_bytes", "cuda.Device.attributes",
    "cuda.Device.mem_info", "cuda.Device.id", "cuda.get_current_stream", "cuda.Stream.synchronize",
    "cuda.runtime.getDevice", "cuda.runtime.getDeviceCount", "cuda.runtime.getDeviceProperties",
    "cuda.runtime.CUDARuntimeError",
]  # fmt: skip

counts = Counter()  # uploads, downloads, their bytes and largest, syncs, kernels, and calls (of array functions)
memory = {"free": 8 << 30, "total": 8 << 30}


def _bare(value, sequences=False):
    """The NumPy form of an argument. Host arrays are refused, and so are lists except where a sequence is expected."""
    if isinstance(value, ndarray):
        return value._array
    if isinstance(value, np.ndarray) or (isinstance(value, list) and not sequences):
        raise TypeError(f"host {type(value).__name__} mixed with device arrays")
    if isinstance(value, tuple | list):
        return type(value)(_bare(part) for part in value) if type(value) in (tuple, list) else tuple(value)
    return value


def _wrapped(value):
    if isinstance(value, tuple):
        return tuple(map(_wrapped, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value  # 0-d, not a scalar


def _checked(function, name, keywords):
    def call(*arguments, **options):
        if not set(options) <= set(keywords) or options.get("kind", "stable") != "stable":
            raise TypeError(f"{name} with {options} is not known to work in CuPy")
        counts["calls"] += 1
        counts["syncs"] += name in ("flatnonzero", "nonzero", *LINALG)
        bare = [_bare(part, name in ("concatenate", "stack")) for part in arguments]
        with np.errstate(all="ignore"):
            result = function(*bare, **{key: _bare(part) for key, part in options.items()})
        same = [part for part in arguments if isinstance(part, ndarray) and part._array is result]
        return same[0] if same else _wrapped(result)

    return call


class ndarray:
    __array_ufunc__ = None  # NumPy's operators defer to ours, which refuse its arrays
    __hash__ = None
    device = SimpleNamespace(id=0)

    def __init__(self, array):
        self._array = array

    shape, dtype, ndim, size, nbytes = (
        property(operator.attrgetter(f"_array.{name}")) for name in ("shape", "dtype", "ndim", "size", "nbytes")
    )
    T = property(lambda self: ndarray(self._array.T))
    __cuda_array_interface__ = property(lambda self: {"standin": self._array})

    def __dlpack_device__(self):
        return 2, 0

    def __array__(self, *arguments, **options):
        raise TypeError("implicit conversion to a host array")

    def __len__(self):
        return len(self._array)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def _index(self, index):
        index = _bare(index)
        parts = index if isinstance(index, tuple) else (index,)
        masks = [part for part in parts if isinstance(part, np.ndarray) and part.dtype == bool]
        if masks and len(parts) > 1:
            raise IndexError("a mask beside other indices is not known to work in CuPy")
        counts["syncs"] += len(masks)
        counts["calls"] += any(isinstance(part, np.ndarray) for part in parts)
        return index

    def __getitem__(self, index):
        return _wrapped(self._array[self._index(index)])

    def __setitem__(self, index, value):
        self._array[self._index(index)] = _bare(value)

    def get(self):
        counts.update(downloads=1, syncs=1, downloaded=self.nbytes)
        counts["largest download"] = max(counts["largest download"], self.nbytes)
        return self._array.copy()


def _scalar(kind):
    def convert(self):
        if self.ndim:
            raise TypeError("only a 0-d array is a scalar")
        counts["syncs"] += 1
        return kind(self._array)

    return convert


def _reflected(function):
    return lambda mine, other: function(other, mine)


for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, _checked(getattr(np.ndarray, _name), _name, _keywords))
for _name in ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or", "xor", "rshift"]:
    setattr(ndarray, f"__{_name}__", _checked(getattr(operator, f"__{_name}__"), _name, ()))
    setattr(ndarray, f"__r{_name}__", _checked(_reflected(getattr(operator, f"__{_name}__")), _name, ()))
    setattr(ndarray, f"__i{_name}__", _checked(getattr(operator, f"__i{_name}__"), _name, ()))
for _name in ["lt", "le", "eq", "ne", "ge", "gt", "neg", "invert"]:
    setattr(ndarray, f"__{_name}__", _checked(getattr(operator, f"__{_name}__"), _name, ()))


def _scatter(ufunc):
    def at(target, index, values):
        if target.dtype.type not in SCATTER_TYPES:
            raise TypeError(f"CuPy has no {ufunc.__name__}.at for {target.dtype}")
        counts["calls"] += 1
        ufunc.at(_bare(target), _bare(index), _bare(values))

    return at


def asarray(value, dtype=None):
    if hasattr(value, "__cuda_array_interface__"):
        array = value if isinstance(value, ndarray) else ndarray(value.__cuda_array_interface__["standin"])
        return array if dtype is None else array.astype(dtype, copy=False)
    array = np.array(value, dtype, order="C")
    if not array.dtype.isnative or array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        raise TypeError(f"CuPy has no {array.dtype}")
    counts.update(uploads=1, uploaded=array.nbytes)
    return ndarray(array)


def empty(shape, dtype=float):
    """Filled with NaN or -1, so that a read before a write shows."""
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xFF
    return ndarray(array)


class RawModule:
    def __init__(self, *, code, options):
        self.code, self.options = code, options

    def get_function(self, name):
        built = build.library(self.code, self.options)

        def kernel(grid, block, arguments):
            counts["kernels"] += 1
            build.launch(built, name, grid, block, [_bare(part) for part in arguments])

        return kernel


class Device(nullcontext):
    attributes = {"MultiProcessorCount": 1}  # noqa: RUF012  (few warps, so that each takes several items)
    mem_info = property(lambda self: (memory["free"], memory["total"]))


class csr_matrix:
    """cupyx.scipy.sparse's, as far as `detect` touches it."""

    __module__ = "cupyx.scipy.sparse"
    has_canonical_format = True

    def __init__(self, host):
        self.shape, self.dtype, self.nnz = host.shape, host.dtype, host.nnz
        self.data, self.indices, self.indptr = map(asarray, (host.data, host.indices, host.indptr))

    def tocsr(self):
        return self


def _modules():
    cupy, cupyx = ModuleType("cupy"), ModuleType("cupyx")
    for name, keywords in {**FUNCTIONS, **dict.fromkeys(UFUNCS, ("out",)), "ascontiguousarray": ()}.items():
        setattr(cupy, name, _checked(getattr(np, name), name, keywords))
    cupy.maximum.at, cupy.minimum.at = _scatter(np.maximum), _scatter(np.minimum)
    cupy.linalg = SimpleNamespace(
        **{name: _checked(getattr(np.linalg, name), name, keys) for name, keys in LINALG.items()}
    )
    cupy.ndarray, cupy.asarray, cupy.empty, cupy.RawModule, cupy.__version__ = ndarray, asarray, empty, RawModule, "0"
    cupy.from_dlpack = lambda value: ndarray(value.__dlpack__())
    cupy.get_default_memory_pool = lambda: SimpleNamespace(free_bytes=int, get_limit=int, used_bytes=int)
    runtime = SimpleNamespace(
        getDevice=int,
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda index: {"name": b"stand-in"},
        CUDARuntimeError=type("CUDARuntimeError", (RuntimeError,), {}),
    )
    stream = SimpleNamespace(synchronize=lambda: counts.update(syncs=1))
    cupy.cuda = SimpleNamespace(Device=Device, runtime=runtime, get_current_stream=lambda: stream)
    cupyx.errstate = lambda *, linalg: nullcontext()
    return {"cupy": cupy, "cupyx": cupyx}


MODULES = _modules()


def install():
    sys.modules.update(MODULES)


@contextmanager
def installed():
    before = {name: sys.modules.pop(name, None) for name in MODULES}
    install()
    counts.clear()
    memory.update(free=8 << 30, total=8 << 30)
    try:
        yield MODULES["cupy"]
    finally:
        for name, module in before.items():
            sys.modules.pop(name)
            if module is not None:
                sys.modules[name] = module
