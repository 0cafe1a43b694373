"""Making a folder ready for a run, whatever the last one left behind."""

import fcntl
import shutil
from pathlib import Path
from typing import IO

_STATE = Path(".snakemake")

# Snakemake's record of what made each file is in its state folder, and an unpacked artifact has
# none. Every step but the simulations, whose paths hold a fingerprint, is redone if it is older
# than this file.
RECORD_STARTED = _STATE / "record-started"


def start_record() -> None:
    _STATE.mkdir(exist_ok=True)
    if not RECORD_STARTED.exists():
        RECORD_STARTED.touch()


def clear_after_a_kill() -> IO[str]:
    """Remove a dead run's lock and half-written files. Keep the returned file open while running.

    Every run holds a lock of the operating system, which ends with its process however that ends.
    """
    alive = (_STATE / "alive").open("a+")
    try:
        fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        pass  # Another run is alive, and Snakemake's own lock deals with that.
    except OSError:
        return alive  # This file system has no such locks, so --unlock is left to the user.
    else:
        shutil.rmtree(_STATE / "locks", ignore_errors=True)
        for folder in ("data/prepared", "results", "reports"):
            for leftover in Path(folder).rglob(".*.partial"):
                leftover.unlink(missing_ok=True)
    fcntl.flock(alive, fcntl.LOCK_SH)
    return alive
