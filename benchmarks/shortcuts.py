"""What each special piece of arithmetic saves: .venv/bin/python benchmarks/shortcuts.py

Each is timed against the plain way in the same run. One that no longer pays should be deleted.
"""

import gc
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from statistics import median
from unittest.mock import patch

from longee_workflow.pipeline.worker import use_one_thread


def times_as_long(work: Callable[[], object], plainly: AbstractContextManager) -> float:
    """The two ways take turns, so that a busy machine slows both alike."""
    times = [[], []]
    for _ in range(8):
        for way, own in zip((plainly, nullcontext()), times, strict=True):
            with way:
                began = time.process_time()
                work()
                own.append(time.process_time() - began)
        gc.freeze()
    return median(times[0]) / median(times[1])


def diaries() -> float:
    """The misreport study with its diaries drawn day by day, against 63 days at a time."""
    from longee_studies.catalogue import STUDIES
    from longee_studies.misreport import simulations
    from longee_workflow.pipeline.replicates import replicate_rows

    def study() -> None:
        for one in STUDIES["misreport"].experiments:
            list(replicate_rows("misreport", one, one.scenarios, range(2), 1, None))

    sampler = cache(simulations._Sampler)
    plain = patch.object(simulations, "draw_counts", lambda t, _, rng: sampler(t).day_by_day(rng))
    return times_as_long(study, plain)


def odds_ratios() -> float:
    """An ordinal fit with each subject's system sent to LAPACK, against all solved side by side."""
    import longee

    trial = longee.simulate.categorical_responses(2000)
    return times_as_long(
        lambda: longee.gee("y ~ arm + time", trial, id="id", family="ordinal", corr="exchangeable"),
        patch("longee.numerics.cholesky._MOST_UNKNOWNS", 0),
    )


if __name__ == "__main__":
    use_one_thread()
    for shortcut in (diaries, odds_ratios):
        print(f"{shortcut.__doc__} {shortcut():.2f} times as long")
