"""The one way in which kernels are compiled.

Numba notices a stale cache only from the kernel's own file, so a kernel calls as little as it can
from others. Sums keep their order, so that results do not depend on the optimiser.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

from longee.core.inversion import invert_in_place

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(kernel: Kernel) -> Kernel:
    try:
        return cast(Kernel, numba.njit(kernel, cache=True, error_model="numpy"))
    except RuntimeError:
        # No folder for the cache is writable, so each process compiles for itself.
        return cast(Kernel, numba.njit(kernel, error_model="numpy"))


def inner(helper: Kernel) -> Kernel:
    """A helper that only kernels call. It may allocate nothing, and so compiles and runs much faster."""
    return register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(helper)


def inlined(helper: Kernel) -> Kernel:
    """A helper that calls large ones. Compiled alone, it would have them all optimised once more."""
    return cast(Kernel, numba.njit(helper, inline="always"))


inner(invert_in_place)
