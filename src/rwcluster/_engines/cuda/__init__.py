"""The compiled engine on CuPy: CUDA kernels with one thread for each particle."""
