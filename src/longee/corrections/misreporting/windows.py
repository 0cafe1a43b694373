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

    def window_counts(self, window: int) -> FloatArray:
        """(subjects, 2, window + 1): tests by their result and the number of reports of use.

        A window is the day of the test and the `window - 1` days before. It counts only if each of
        its days has a report. Where two windows overlap, a shared day counts in both.
        """
        layout, last, results = self.layout, self.test_rows, self.test_results
        assert layout.time is not None
        subject, first = layout.subject[last], last - (window - 1)
        complete = first >= layout.starts[subject]
        complete &= layout.time[last] - layout.time.take(first, mode="clip") == window - 1
        if not complete.all():
            subject, first, results = subject[complete], first[complete], results[complete]
        cell = (2 * subject + results) * (window + 1)
        for day in range(window):
            cell += self.report[first + day].astype(int)
        counts = np.bincount(cell, minlength=layout.n_subjects * 2 * (window + 1))
        return counts.reshape(-1, 2, window + 1).astype(float)

    def report_share(self) -> FloatArray:
        """Each subject's share of days with a report of use."""
        return self.layout.sum(self.report) / self.layout.counts


def false_negative_bounds(positive: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The paper's bounds, from positive tests counted by their number of reports on the last axis.

    The lower one is the share of windows with no report. The upper one is the share of their days
    with none, which is the rate if every day was a day of use.
    """
    window = positive.shape[-1] - 1
    tests = np.maximum(positive.sum(axis=-1), 1)
    return positive[..., 0] / tests, positive @ np.arange(window, -1, -1.0) / (window * tests)
