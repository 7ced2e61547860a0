"""The compiled engine on CuPy: CUDA kernels in which a warp works as one."""
