"""Numerical building blocks: compiled kernels, neighbour search, linear algebra and fast sums."""
