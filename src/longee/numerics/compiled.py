"""The one way in which kernels are compiled and cached.

Sums keep their order, so that results do not depend on the optimiser.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

Kernel = TypeVar("Kernel", bound=Callable[..., object])

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# This file holds the compiler's options.
_COMPILER = numba.__version__, llvmlite.__version__, np.__version__, Path(__file__).read_bytes()


def _compilation_inputs(
    source: object, scope: dict[str, object], seen: set[FunctionType]
) -> Iterator[object]:
    """All that goes into compiling a function: its code, and each function and constant that it names."""
    source = getattr(source, "py_func", source)
    if isinstance(source, FunctionType):
        if source not in seen:
            seen.add(source)
            cells = [cell.cell_contents for cell in source.__closure__ or ()]
            for component in (source.__code__, source.__defaults__, *cells):
                yield from _compilation_inputs(component, source.__globals__, seen)
    elif isinstance(source, CodeType):
        yield source.co_code, source.co_names
        referenced = [scope[name] for name in source.co_names if name in scope]
        # Other libraries' functions are covered by their versions.
        our_modules = [
            value
            for value in referenced
            if isinstance(value, ModuleType) and not _is_library(value)
        ]
        referenced += [
            vars(module)[name]
            for module in our_modules
            for name in source.co_names
            if name in vars(module)
        ]
        for component in (*source.co_consts, *referenced):
            yield from _compilation_inputs(component, scope, seen)
    elif isinstance(source, np.ndarray):
        yield source.dtype.str, source.shape, source.tobytes()
    else:
        yield source.__name__ if isinstance(source, ModuleType) else source


def _is_library(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in ("math", "numba", "numpy")


class _KernelFiles:
    """A file for each compiled kernel, named by all that went into it and holding its own checksum.

    Numba's own files notice an edit only to the kernel's module, and a damaged one is an error.
    """

    def __init__(self, folder: str, kernel: Callable[..., object]) -> None:
        self.folder = Path(folder)
        self.kernel = kernel

    def _path(self, key: object) -> Path:
        inputs = repr([_COMPILER, key, *_compilation_inputs(self.kernel, {}, set())])
        digest = hashlib.sha256(inputs.encode()).hexdigest()
        return self.folder / f"{self.kernel.__name__}-{digest}.nbc"

    def load(self, key: object) -> object:
        path = self._path(key)
        with suppress(OSError):
            # Reading a pipe would wait for ever.
            stored = path.read_bytes() if path.is_file() else b""
            checksum = stored[:_CHECKSUM_BYTES]
            content = stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return pickle.loads(content)
        return None

    def save(self, key: object, data: object) -> None:
        content = dumps(data)
        with TemporaryDirectory(dir=self.folder) as scratch:
            complete_file = Path(scratch, "kernel")
            complete_file.write_bytes(hashlib.sha256(content).digest() + content)
            complete_file.replace(self._path(key))


class _KernelCache(FunctionCache):
    """Numba's cache of a function, stored in `_KernelFiles` in place of Numba's own files."""

    def __init__(self, kernel: Callable[..., object]) -> None:
        super().__init__(kernel)
        self._cache_file: Any = _KernelFiles(self.cache_path, kernel)

    def save_overload(self, sig: object, data: object) -> None:
        # A full disk costs the next process a compile, and nothing more.
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(kernel: Kernel) -> Kernel:
    """Compile a kernel with Numba when it is first called, and cache the result on disk."""
    dispatcher: Any = numba.njit(kernel, error_model="numpy")
    # Where no folder for the cache is writable, each process compiles for itself.
    with suppress(RuntimeError):
        dispatcher._cache = _KernelCache(kernel)
    return cast(Kernel, dispatcher)


def inner(helper: Kernel) -> Kernel:
    """Mark a function that only kernels call.

    It may allocate nothing, and so compiles and runs much faster.
    """
    return register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(helper)


def inlined(helper: Kernel) -> Kernel:
    """Mark a function that is to be inlined into the kernels that call it.

    This is for a function that calls large ones. Compiled alone, it would have them all optimised
    once more.
    """
    return cast(Kernel, numba.njit(helper, inline="always"))
