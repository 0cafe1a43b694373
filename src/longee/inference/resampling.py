"""The bootstrap and the jackknife, of whole subjects or of whole clusters."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.errors import InputError, LongeeError
from longee.inference.sandwich import Estimates
from longee.limits import MAX_JACKKNIFE_SUBJECTS

# From how often each sample uses each subject, (samples, subjects), to a row of estimates for each
# sample; NaN if it fails.
Refit = Callable[[IntArray], FloatArray]

# Called with the numbers of samples done and wanted. The command line draws a bar with it.
on_progress: ContextVar[Callable[[int, int], None] | None] = ContextVar("on_progress", default=None)

_BATCH_CELLS = 20_000


def one_at_a_time(fit: Callable[[IntArray], Estimates], size: int) -> Refit:
    """A `Refit` from a function that fits one sample and estimates `size` values."""

    def refit(uses: IntArray) -> FloatArray:
        draws = np.full((len(uses), size), np.nan)
        for draw, counts in zip(draws, uses, strict=True):
            try:
                estimates = fit(np.repeat(np.arange(len(counts)), counts))
            except (LongeeError, np.linalg.LinAlgError):
                continue
            if estimates.converged and len(estimates.values) == size:
                draw[:] = estimates.values
        return draws

    return refit


def of_clusters(refit: Refit, of_subject: IntArray) -> Refit:
    """Turn a refit of samples of subjects into one of samples of whole clusters."""

    def refit_clusters(uses: IntArray) -> FloatArray:
        size = max(1, _BATCH_CELLS // len(of_subject))
        batches = (uses[first : first + size] for first in range(0, len(uses), size))
        return np.concatenate([refit(batch[:, of_subject]) for batch in batches])

    return refit_clusters


def counted(total: int) -> Iterator[int]:
    """The numbers of `range(total)`, with the progress reported to `on_progress` after each."""
    report = on_progress.get()
    for number in range(total):
        yield number
        if report is not None:
            report(number + 1, total)


def _batches(total: int, subjects: int) -> Iterator[IntArray]:
    """The numbers of `total` samples, in batches of bounded size, with the progress reported."""
    size = max(1, _BATCH_CELLS // subjects)
    report = on_progress.get()
    for first in range(0, total, size):
        stop = min(first + size, total)
        yield np.arange(first, stop)
        if report is not None:
            report(stop, total)


def bootstrap(refit: Refit, subjects: int, resamples: int, rng: np.random.Generator) -> FloatArray:
    """Estimates from resamples of whole subjects. A failed resample stays, as a row of NaN."""
    draws = []
    for batch in _batches(resamples, subjects):
        cells = rng.integers(subjects, size=(len(batch), subjects))
        cells += subjects * np.arange(len(batch))[:, None]
        draws.append(refit(np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape)))
    return np.concatenate(draws)


def jackknife(refit: Refit, subjects: int, unit: str = "subject") -> FloatArray:
    """Estimates with each subject, or other `unit`, left out in turn."""
    if subjects > MAX_JACKKNIFE_SUBJECTS:
        raise InputError(
            f"se='jackknife' refits once per {unit}, and allows {MAX_JACKKNIFE_SUBJECTS}; there "
            f"are {subjects}. se='mancl-derouen' is its one-step form, and is immediate."
        )
    everyone = np.arange(subjects)
    return np.concatenate(
        [refit((everyone != batch[:, None]).astype(int)) for batch in _batches(subjects, subjects)]
    )


def with_fallback(fast: Refit, careful: Refit) -> Refit:
    """A refit that tries `fast`, and gives the samples that it leaves as NaN to `careful`."""

    def refit(uses: IntArray) -> FloatArray:
        draws = fast(uses)
        has_failed = np.isnan(draws).any(axis=1)
        if has_failed.any():
            draws[has_failed] = careful(uses[has_failed])
        return draws

    return refit
