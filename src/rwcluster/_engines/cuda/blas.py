"""cuBLAS's product of 8-bit integers, which CuPy does not offer."""

import cupy
import numpy as np

from ..._arrays.typing import Array

MULTIPLE = 4  # tensor cores want each factor's rows, and its columns, in multiples of this
_INT8, _INT32 = 3, 10  # as cudaDataType numbers them
_ONE, _ZERO = np.ones(1, np.int32), np.zeros(1, np.int32)


def integer_products(a: Array, b: Array) -> Array | None:
    """Return ``a[i] @ b[i].T`` in int32, or None if cuBLAS refuses, as it does on an old device.

    Both are contiguous int8, of shape (batch, rows, columns).
    """
    cublas = cupy.cuda.cublas  # which loads the library, and a fit in few columns does without
    (batch, m, k), n = a.shape, b.shape[1]
    found, handle = cupy.empty((batch, m, n), np.int32), cupy.cuda.device.get_cublas_handle()
    try:
        # Its matrices are in Fortran order, so to it this is the transpose of b, times a.
        cublas.gemmStridedBatchedEx(
            handle, cublas.CUBLAS_OP_T, cublas.CUBLAS_OP_N, n, m, k, _ONE.ctypes.data,
            b.data.ptr, _INT8, k, n * k, a.data.ptr, _INT8, k, m * k, _ZERO.ctypes.data,
            found.data.ptr, _INT32, n, m * n, batch, cublas.CUBLAS_COMPUTE_32I,
            cublas.CUBLAS_GEMM_DEFAULT,
        )  # fmt: skip
    except cublas.CUBLASError:
        return None
    return found
