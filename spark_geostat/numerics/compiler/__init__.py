"""Compiling kernels with numba, and caching and loading their machine code."""
