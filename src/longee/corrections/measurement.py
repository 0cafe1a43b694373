"""The covariates' error variances: given, estimated from replicates, or by the paper's rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.equations.stacking import Correction
from longee.errors import EstimationError
from longee.panel.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorCorrection(Correction):
    """The correction for measurement error, which reports each noisy covariate's error variance.

    The `variances` may be given or estimated.
    """

    variances: Mapping[str, float]

    @property
    def named(self) -> dict[str, float]:
        return {f"error_variance[{name}]": variance for name, variance in self.variances.items()}

    @property
    def details(self) -> dict[str, str]:
        return {"Measured with error": ", ".join(self.variances)}


@dataclass(frozen=True, eq=False)
class MeasurementErrors:
    """The error variances of a design's terms, known or estimated from replicates.

    `known` is (2, p): each term's error variance, and the part that a subject's visits share.

    `replicated` holds, by term, each subject's sums for estimating those two instead, as (2, 2, subjects):
    for each, a numerator and a denominator. The estimates are `values`, two for each such term.
    """

    known: FloatArray
    subjects: int
    replicated: Mapping[int, FloatArray] = field(default_factory=dict)

    def _ratios(self) -> tuple[FloatArray, FloatArray]:
        """The estimates from the replicates, before any bounds, and each subject's influence on them."""
        sums = np.concatenate([np.zeros((0, 2, self.subjects)), *self.replicated.values()])
        totals = sums.sum(axis=2)
        if not totals[::2, 1].all():
            raise EstimationError(
                "No row has replicate measurements, so the error cannot be estimated."
            )
        counts = np.maximum(totals[:, 1], 1e-300)
        ratios = totals[:, 0] / counts
        return ratios, (sums[:, 0].T - ratios * sums[:, 1].T) / counts

    @cached_property
    def values(self) -> FloatArray:
        if not self.replicated:
            return np.zeros(0)
        values = self._ratios()[0]
        values[1::2] = values[1::2].clip(0, values[::2])
        return values

    @cached_property
    def influence(self) -> FloatArray:
        return self._ratios()[1] if self.replicated else np.zeros((self.subjects, 0))

    @cached_property
    def directions(self) -> FloatArray:
        """For each of the values, the cell of `matrix` that it fills."""
        directions = np.zeros((2 * len(self.replicated), *self.known.shape))
        for number, term in enumerate(self.replicated):
            directions[2 * number, 0, term] = directions[2 * number + 1, 1, term] = 1
        return directions

    @cached_property
    def matrix(self) -> FloatArray:
        """(2, p): the error variances and their shared parts, with the estimates filled in."""
        return np.ascontiguousarray(self.known + np.tensordot(self.values, self.directions, 1))

    def correction(self, terms: Sequence[str], noisy: Sequence[str] = ()) -> "ErrorCorrection":
        """The correction that supplies and moves "errors", which is `matrix`, not a value for each row."""
        kinds = ("variance", "covariance")
        return ErrorCorrection(
            names=[f"error_{kind}[{terms[term]}]" for term in self.replicated for kind in kinds],
            values=self.values,
            influence=self.influence,
            supplies={"errors": self.matrix},
            moves={"errors": self.directions},
            refit=partial(self._refitted, terms, noisy),
            variances={name: self.matrix[0, terms.index(name)] for name in noisy},
        )

    def _refitted(
        self, terms: Sequence[str], noisy: Sequence[str], subjects: IntArray
    ) -> Correction:
        return self.take(subjects).correction(terms, noisy)

    def take(self, subjects: IntArray) -> "MeasurementErrors":
        replicated = {term: sums[..., subjects] for term, sums in self.replicated.items()}
        return replace(self, subjects=len(subjects), replicated=replicated)


def replicate_sums(measurements: FloatArray, layout: Layout) -> FloatArray:
    """Each subject's sums for estimating a term's error, from its (replicates, N) measurements.

    The first replicate is never missing.

    Each replicate is taken to have an error of its own, with the same variance and the same correlation
    between visits. Its difference from the first then has twice their variance and covariance.
    """
    differences = measurements[1:] - measurements[0]
    filled = np.nan_to_num(differences)
    present = np.isfinite(differences)
    squares = layout.sum(filled**2)
    counts = layout.sum(present)
    products = layout.sum(filled) ** 2 - squares
    pairs = counts * (counts - 1)
    return np.array([[squares / 2, counts], [products / 2, pairs]]).sum(axis=2)


def within_subject(values: FloatArray, layout: Layout) -> tuple[float, float]:
    """The paper's estimates of a covariate's error variance, and of its correlation between visits.

    They are the mean squared deviation within subjects, and the size of the deviations'
    correlation.

    That correlation is -1 / (visits - 1) for any data.
    """
    deviations = values - layout.repeat(layout.sum(values) / layout.counts)
    return float((deviations**2).mean()), 1 / max(float(layout.counts.mean()) - 1, 1)
