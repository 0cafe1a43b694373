"""Making a folder ready for a run, whatever the last one left behind."""

import atexit
import fcntl
import secrets
import shutil
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

_STATE = Path(".snakemake")
_LOCKS = _STATE / "locks"
_RUNS = _STATE / "runs"

_HOUR = 3600
# A cluster's jobs outlive a killed run, but no job goes this long without writing to its file.
_ABANDONED_SECONDS = 7 * 24 * _HOUR


def register_run() -> None:
    """Keep a file that is named for this host, and that stays locked while this process lives."""
    _RUNS.mkdir(parents=True, exist_ok=True)
    record = (_RUNS / f"{secrets.token_hex(4)}@{socket.gethostname()}").resolve()
    # Locked before it has its name, so that no other run can take it for a dead run's.
    unnamed = record.with_name(secrets.token_hex(4))
    file = unnamed.open("wb")
    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_EX)
    unnamed.rename(record)
    atexit.register(file.close)
    atexit.register(record.unlink, missing_ok=True)


def clear_dead_locks() -> None:
    """Remove Snakemake's lock if every run that could hold it is known to be dead."""
    is_locked = any(_LOCKS.glob("*"))
    live_hosts = []
    for record in _RUNS.glob("*@*"):
        with suppress(FileNotFoundError):
            # A live run takes Snakemake's lock as soon as it has made its plan.
            if _has_ended(record) or (not is_locked and _age(record) > _HOUR):
                record.unlink()
            else:
                live_hosts.append(_host(record))
    if is_locked and not live_hosts:
        shutil.rmtree(_LOCKS, ignore_errors=True)
    elif is_locked:
        print(
            f"A run in this folder may be alive on {', '.join(sorted(set(live_hosts)))}. "
            "If it has ended, clear its lock with --unlock.",
            file=sys.stderr,
        )


def remove_abandoned_files() -> None:
    for folder in ("data", "results", "reports", "stored"):
        for leftover in Path(folder).rglob(".*.partial"):
            with suppress(FileNotFoundError):
                if _age(leftover) > _ABANDONED_SECONDS:
                    leftover.unlink()


def _has_ended(record: Path) -> bool:
    # On some shared file systems, one host cannot see the locks of another.
    if _host(record) != socket.gethostname():
        return False
    try:
        with record.open("rb+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _host(record: Path) -> str:
    return record.name.partition("@")[2]


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime
