"""One thread per worker: jobs are what runs in parallel, and sums keep one order."""

import os

_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")


def use_one_thread() -> None:
    """Call this before NumPy is imported."""
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _VARIABLES})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
