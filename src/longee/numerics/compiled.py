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


def _parts(thing: Any, scope: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    """All that goes into compiling a function: its code, and each function and constant that it names."""
    thing = getattr(thing, "py_func", thing)
    if isinstance(thing, FunctionType):
        if thing not in seen:
            seen.add(thing)
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            for part in (thing.__code__, thing.__defaults__, *cells):
                yield from _parts(part, thing.__globals__, seen)
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        named = [scope[name] for name in thing.co_names if name in scope]
        # Other libraries' functions are covered by their versions.
        ours = [one for one in named if isinstance(one, ModuleType) and not _is_library(one)]
        named += [vars(one)[name] for one in ours for name in thing.co_names if name in vars(one)]
        for part in (*thing.co_consts, *named):
            yield from _parts(part, scope, seen)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype.str, thing.shape, thing.tobytes()
    else:
        yield thing.__name__ if isinstance(thing, ModuleType) else thing


def _is_library(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in ("math", "numba", "numpy")


class _Files:
    """A file for each compiled kernel, named by all that went into it and holding its own checksum.

    Numba's own files notice an edit only to the kernel's module, and a damaged one is an error.
    """

    def __init__(self, folder: str, kernel: Any) -> None:
        self.folder = Path(folder)
        self.kernel = kernel

    def _path(self, key: Any) -> Path:
        inputs = repr([_COMPILER, key, *_parts(self.kernel, {}, set())])
        digest = hashlib.sha256(inputs.encode()).hexdigest()
        return self.folder / f"{self.kernel.__name__}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            content = stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return pickle.loads(content)
        return None

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        with TemporaryDirectory(dir=self.folder) as scratch:
            whole = Path(scratch, "kernel")
            whole.write_bytes(hashlib.sha256(content).digest() + content)
            whole.replace(self._path(key))


class _Cache(FunctionCache):
    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel)
        self._cache_file: Any = _Files(self.cache_path, kernel)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the next process a compile, and nothing more.
        with suppress(OSError):
            super().save_overload(sig, data)


def compiled(kernel: Kernel) -> Kernel:
    dispatcher: Any = numba.njit(kernel, error_model="numpy")
    # Where no folder for the cache is writable, each process compiles for itself.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(kernel)
    return cast(Kernel, dispatcher)


def inner(helper: Kernel) -> Kernel:
    """A helper that only kernels call. It may allocate nothing, and so compiles and runs much faster."""
    return register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(helper)


def inlined(helper: Kernel) -> Kernel:
    """A helper that calls large ones. Compiled alone, it would have them all optimised once more."""
    return cast(Kernel, numba.njit(helper, inline="always"))
