"""How a process that computes results sets itself up."""

import atexit
import gc
import json
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from longee.errors import LongeeError

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")


def run_step(*steps: Callable[..., None]) -> None:
    """Run the step that the command line names, with the JSON that follows as its arguments."""
    collect_garbage_rarely()
    skip_iri_grammar()
    use_one_thread()
    use_local_kernel_cache()
    try:
        {step.__name__: step for step in steps}[sys.argv[1]](**json.loads(sys.argv[2]))
    except LongeeError as error:
        sys.exit(f"Error: {error}")


def use_one_thread() -> None:
    """Limit the numerical libraries to one thread. Call this before NumPy loads.

    Jobs are what runs in parallel, and with one thread sums keep one order.
    """
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in _THREAD_POOLS})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"


def skip_iri_grammar() -> None:
    """Keep jsonschema from spending over a second on a format that nothing uses.

    It does so whenever rfc3987-syntax is installed, which JupyterLab requires. Call this before
    jsonschema loads.
    """
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def collect_garbage_rarely() -> None:
    """Make garbage collection rare, for a process that is about to import much.

    Imports make many objects that live until exit, and scanning them is a fifth of a short job.
    """
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)


def collect_garbage_promptly() -> None:
    """Restore frequent garbage collection, once the imports are done.

    A fit's arrays sit in reference cycles, and would otherwise pile up.
    """
    gc.freeze()
    gc.set_threshold(700, 10, 10)


def use_local_kernel_cache() -> None:
    """Keep compiled code on this node's own disk.

    On a shared file system, nodes with different processors would race for the same cache files.
    """
    if not hasattr(os, "getuid"):
        # Windows gives each user a temporary folder of their own.
        os.environ["NUMBA_CACHE_DIR"] = str(Path(tempfile.gettempdir(), "longee-kernels"))
        return
    folder = Path(tempfile.gettempdir(), f"longee-kernels-{os.getuid()}-{os.uname().nodename}")
    if not _is_private_folder(folder):
        folder = Path(tempfile.mkdtemp(prefix="longee-kernels-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = str(folder)


def _is_private_folder(folder: Path) -> bool:
    """Make the folder if possible, and return whether only this user can write there.

    Cached code is run, so nobody else may be able to change it.
    """
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    is_users_folder = status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode)
    return is_users_folder and not status.st_mode & 0o022
