"""Tests set against the reports in the days that they look back over."""

from dataclasses import dataclass

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.panel.layout import Layout


@dataclass(frozen=True, eq=False)
class Diary:
    """Every reported day in order of subject and day, and the tests taken on those days."""

    report: FloatArray
    layout: Layout
    test_rows: IntArray
    test_results: IntArray

    def windows(self, window: int) -> tuple[IntArray, IntArray]:
        """The row of each test with a complete window, and its cell of a (2, window + 1) table.

        A window is the day of the test and the `window - 1` days before. It counts only if each of
        its days has a report. Where two windows overlap, a shared day counts in both.
        """
        layout = self.layout
        last = self.test_rows
        results = self.test_results
        assert layout.time is not None
        subject = layout.subject[last]
        first = last - (window - 1)
        complete = first >= layout.starts[subject]
        complete &= layout.time[last] - layout.time.take(first, mode="clip") == window - 1
        if not complete.all():
            last = last[complete]
            first = first[complete]
            results = results[complete]
        cell = results.astype(np.intp) * (window + 1)
        for day in range(window):
            cell += self.report[first + day].astype(int)
        return last, cell

    def window_counts(self, window: int) -> FloatArray:
        """(subjects, 2, window + 1): tests by their result and the number of reports of use."""
        rows, cell = self.windows(window)
        return tally(self.layout, rows, cell, window)

    def report_share(self) -> FloatArray:
        """Each subject's share of days with a report of use."""
        return self.layout.sum(self.report) / self.layout.counts


def tally(
    layout: Layout, rows: IntArray, cell: IntArray, window: int, weights: FloatArray | None = None
) -> FloatArray:
    """(subjects, 2, window + 1): each subject's count of the tests in these rows and cells."""
    size = 2 * (window + 1)
    counts = np.bincount(layout.subject[rows] * size + cell, weights, layout.n_subjects * size)
    return counts.reshape(-1, 2, window + 1).astype(float)


@dataclass(frozen=True)
class Accuracy:
    """The test's known chances of being right, given use in its window and given none."""

    sensitivity: float = 1.0
    specificity: float = 1.0

    @property
    def is_perfect(self) -> bool:
        return self.sensitivity == self.specificity == 1

    @property
    def results(self) -> FloatArray:
        """The chance of a negative and a positive result, by row, without and with use."""
        return np.array(
            [[self.specificity, 1 - self.sensitivity], [1 - self.specificity, self.sensitivity]]
        )

    def true_counts(self, counts: FloatArray) -> FloatArray:
        """Unbiased counts of the windows without and with use, from the counts by the test's result."""
        return counts if self.is_perfect else np.linalg.inv(self.results) @ counts

    def by_result(self, effects: FloatArray) -> FloatArray:
        """Turn derivatives by the true counts into derivatives by the counts by the test's result."""
        return effects if self.is_perfect else np.linalg.inv(self.results).T @ effects


def false_negative_bounds(positive: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The paper's lower and upper bounds on the false-negative rate.

    `positive` counts the positive tests by their number of reports, on the last axis.

    The lower bound is the share of windows with no report. The upper is the share of their days
    with none, which is the rate if every day was a day of use.
    """
    window = positive.shape[-1] - 1
    tests = np.maximum(positive.sum(axis=-1), 1)
    return positive[..., 0] / tests, positive @ np.arange(window, -1, -1.0) / (window * tests)
