"""The solver, differences, small matrices, and the cache of compiled kernels."""
