"""The compiled CPU engine: Numba kernels on a tree whose leaves are one SIMD value wide."""
