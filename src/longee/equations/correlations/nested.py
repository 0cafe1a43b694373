"""One correlation within subjects and another between subjects of a cluster.

A cluster's matrix is `E + between * 11'`, where `E` has an exchangeable block for each subject. Both
steps invert in closed form, so that no matrix of a cluster's size is made.
"""

import numpy as np

from longee.arrays import FloatArray
from longee.equations.correlations.base import (
    MARGIN,
    Constrained,
    Correlation,
    constrained,
    lowest_exchangeable,
    moment_divisor,
)
from longee.errors import BoundaryWarning, InputError, LongeeWarning, Remark
from longee.panel.layout import Block, Layout, OneBlock


class Nested(Correlation):
    name = "nested"

    def __init__(self, layout: Layout) -> None:
        if layout.cluster is None:
            raise InputError(
                "corr='nested' needs the sites, named with cluster=, and is for gee alone: the "
                "other estimators correct each subject's equation on its own. There, use "
                "corr='exchangeable' with cluster=."
            )
        super().__init__(OneBlock.of(layout))
        self.cluster = layout.cluster

    def _by_cluster(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.cluster, values)

    def products(self, block: Block, residual: FloatArray) -> FloatArray:
        subjects = block.layout.sum(residual)
        clusters = self._by_cluster(subjects)
        return np.diff([residual @ residual, subjects @ subjects, clusters @ clusters]) / 2

    def estimate(self, products: FloatArray, pairs: FloatArray, ddof: int) -> Constrained:
        within, between = estimate = products / np.maximum(moment_divisor(pairs, ddof), 1)
        counts = self.layout.counts
        notes = list[LongeeWarning]()
        if pairs[1] == 0:
            between = estimate[1] = 0.0
            notes.append(BoundaryWarning("No cluster has two subjects, so alpha[cluster] is 0."))
        if pairs[0] == 0:
            within = estimate[0] = between
        within = np.clip(within, lowest_exchangeable(counts), 1 - MARGIN)
        # A negative value would heap weight on the largest cluster, and shorten the intervals.
        if between < 0:
            message = f"alpha[cluster] was estimated at {between:.3g}, and is held at 0."
            between = estimate[1] = 0.0
            notes.append(Remark(message))
        between = min(between, (1 - MARGIN) * (within + (1 - within) / counts.max()))
        held = np.array([within, between])
        for name, free, value in zip(self.named(held), estimate, held, strict=True):
            if free != value:
                notes.append(constrained(f"nested correlation {name}", free, value))
        return held, tuple(notes)

    def named(self, alpha: FloatArray) -> dict[str, float]:
        return {"alpha[subject]": float(alpha[0]), "alpha[cluster]": float(alpha[1])}

    def solve(self, block: Block, alpha: FloatArray, rows: FloatArray) -> FloatArray:
        within, between = alpha
        layout = block.layout
        # `E^-1` turns a subject's column of ones into this multiple of it.
        row_weight = 1 / (1 - within + layout.counts * (within - between))
        totals = layout.sum(rows) * row_weight
        shrinkage = between / (1 + between * self._by_cluster(layout.counts * row_weight))
        shared = np.array([self._by_cluster(total) for total in totals]) * shrinkage
        subtracted = (
            totals * (within - between) / (1 - within) + shared[:, self.cluster] * row_weight
        )
        return rows / (1 - within) - layout.repeat(subtracted)

    def matrix(self, alpha: FloatArray, times: FloatArray) -> FloatArray:
        """The correlation matrix of one subject's visits at these times."""
        return alpha[0] + (1 - alpha[0]) * np.eye(len(times))
