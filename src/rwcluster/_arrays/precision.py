"""Types of floats across array libraries, and products that keep their precision."""

import sys
from typing import Any

import numpy as np

from .basics import namespace
from .libraries import is_cupy, is_torch
from .typing import Array


def cast(values: Array, dtype: Any) -> Array:
    """Convert to the namesake of a NumPy type, with no copy if it has that type."""
    if isinstance(values, np.ndarray) or is_cupy(values):
        return values.astype(dtype, copy=False)
    xp = namespace(values)
    return xp.astype(values, getattr(xp, np.dtype(dtype).name), copy=False)


def precision(values: Array) -> np.dtype[Any]:
    """Return the NumPy type of an array of floats."""
    if isinstance(values, np.ndarray) or is_cupy(values):
        return values.dtype
    return np.dtype(f"f{namespace(values).finfo(values.dtype).bits // 8}")


_LACK_FLOAT64 = ("mps",)  # Apple's GPUs


def lacks_float64(device: Any) -> bool:
    return getattr(device, "type", "") in _LACK_FLOAT64


def widest(like: Array) -> Any:
    """Return float64, or float32 on a device that lacks it."""
    xp = namespace(like)
    return xp.float32 if lacks_float64(like.device) else xp.float64


def matmul(a: Array, b: Array) -> Array:
    """Multiply in full precision, even where the caller has allowed TF32 or bfloat16 products."""
    if not _products_are_rough(a):
        return a @ b
    xp = namespace(a)
    return xp.astype(xp.astype(a, widest(a)) @ xp.astype(b, widest(a)), a.dtype)


def squared_norms(rows: Array) -> Array:
    xp = namespace(rows)
    # On other libraries vecdot is a matrix product, which may be rough.
    return xp.vecdot(rows, rows) if isinstance(rows, np.ndarray) else xp.sum(rows * rows, axis=1)


def _products_are_rough(values: Array) -> bool:
    # Those settings are global, so switching them off would disturb the caller's other threads.
    if is_cupy(values):
        # CuPy reads CUPY_TF32 only once, and can be set in other ways, so ask it.
        linalg = sys.modules["cupy"]._core._routines_linalg
        rough = linalg.COMPUTE_TYPE_TF32, linalg.COMPUTE_TYPE_BF16, linalg.COMPUTE_TYPE_FP16
        return linalg.get_compute_type(values.dtype) in rough
    if not is_torch(values):
        return False
    torch = sys.modules["torch"]
    library = torch.backends.cuda if values.is_cuda else torch.backends.mkldnn
    if setting := getattr(getattr(library, "matmul", None), "fp32_precision", None):
        return setting not in ("ieee", "none")
    return bool(torch.get_float32_matmul_precision() != "highest")
