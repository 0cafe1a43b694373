"""The false-positive and false-negative rates: known, per subject as published, or pooled."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.core.stacking import Correction
from longee.corrections.misreporting.mixture import Mixture, fit_mixture
from longee.corrections.misreporting.windows import false_negative_bounds
from longee.errors import EstimationError
from longee.panel.layout import Layout

RATES = ("false_positive", "false_negative")

# The paper keeps its probabilities this far from 0 and 1.
_TAU = 0.001


@dataclass(frozen=True, eq=False)
class Rates:
    """`rates` is (2, subjects), false positives first; or (2, rows) if it is given by row.

    `values` are the q reported rates and `influence` is (subjects, q). `gradient` is
    (2, q, subjects): how each subject's two rates move with the values, where they are shared.
    """

    rates: FloatArray
    _: KW_ONLY
    labels: Sequence[str] = ("",)
    values: FloatArray = field(default_factory=lambda: np.zeros(0))
    influence: FloatArray | None = None
    gradient: FloatArray | None = None
    mixtures: Sequence[Mixture | None] = ()
    by_row: bool = False

    @property
    def are_individual(self) -> bool:
        """Whether each subject's rates come from their own reports, and so follow the residuals."""
        return self.influence is not None and self.gradient is None

    def corrections(self, layout: Layout) -> list[Correction]:
        """Nothing for known rates. A subject's own rates are reported, but move no shared input."""
        if self.influence is None:
            return []
        names = [f"{rate}[{label}]" if label else rate for label in self.labels for rate in RATES]
        moves = (
            {}
            if self.gradient is None
            else dict(zip(RATES, layout.repeat(self.gradient), strict=True))
        )
        return [Correction(names=names, values=self.values, influence=self.influence, moves=moves)]


def published_rates(counts: FloatArray, report_share: FloatArray) -> Rates:
    """Eq. 7 and 8 for each subject, with eq. 8 clipped to its two bounds.

    A subject with no negative test has `p0 = 0`, and one with no positive test `p1 = 0`. The
    false-positive rate is `p0` and the false-negative rate `p0 + p1`.
    """
    window = counts.shape[-1] - 1
    negatives, positives = (counts @ np.ones(window + 1)).T
    p0 = counts[:, 0] @ np.arange(window + 1.0) / (window * np.maximum(negatives, 1))
    unused = ((negatives / np.maximum(negatives + positives, 1)) ** (1 / window)).clip(
        _TAU, 1 - _TAU
    )
    missed = 1 - (report_share.clip(_TAU, 1 - _TAU) - p0 * unused) / (1 - unused)
    missed = np.maximum(missed.clip(*false_negative_bounds(counts[:, 1])), p0)
    rates = np.array([p0, np.where(positives > 0, missed, p0)])
    means = rates.mean(axis=1)
    return Rates(rates, values=means, influence=(rates.T - means) / len(p0))


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which subjects share their rates, and either rate that is known."""

    stratum: IntArray
    labels: Sequence[str] = ("",)
    false_positive: float | None = None
    false_negative: float | None = None


def pooled_rates(counts: FloatArray, pooling: Pooling, *, with_influence: bool = True) -> Rates:
    """Rates shared within each stratum. The values are the two rates of each stratum in turn."""
    size = 2 * len(pooling.labels)
    values, influence = np.zeros(size), np.zeros((len(counts), size))
    gradient, mixtures = np.zeros((2, size, len(counts))), []
    for number, label in enumerate(pooling.labels):
        inside = pooling.stratum == number
        own, place = counts * inside[:, None, None], f" where {label}" if label else ""
        f, on_f = _false_positive(own[:, 0], pooling.false_positive, place)
        mixture, missed, on_missed = None, pooling.false_negative, 0.0 * on_f
        if missed is None:
            mixture = _mixture(own[:, 1].sum(axis=0), f, place)
            missed = 1 - mixture.sensitivity
            if with_influence:
                on_missed = -mixture.widened(own[:, 1], mixture.influence(own[:, 1], on_f))
        elif f + missed >= 1:
            raise EstimationError(no_information(f, missed, place))
        pair = slice(2 * number, 2 * number + 2)
        values[pair], influence[:, pair] = (f, missed), np.column_stack([on_f, on_missed])
        gradient[0, 2 * number], gradient[1, 2 * number + 1] = inside, inside
        mixtures.append(mixture)
    return Rates(
        values @ gradient,
        labels=pooling.labels,
        values=values,
        influence=influence,
        gradient=gradient,
        mixtures=mixtures,
    )


def no_information(false_positive: float, false_negative: float, place: str = "") -> str:
    return (
        f"The false_positive rate {false_positive:.3g} and the false_negative rate "
        f"{false_negative:.3g}{place} sum to 1 or more, so the reports hold no information on use."
    )


def require_positive_test(positives: float, place: str = "") -> None:
    if positives == 0:
        raise EstimationError(
            f"There is no positive test with a complete window{place}, so the false-negative rate "
            "cannot be estimated. Give it as false_negative=."
        )


def _false_positive(
    negative: FloatArray, known: float | None, place: str
) -> tuple[float, FloatArray]:
    if known is not None:
        return known, np.zeros(len(negative))
    window = negative.shape[1] - 1
    reports, days = negative @ np.arange(window + 1.0), window * negative.sum(axis=1)
    if not days.any():
        raise EstimationError(
            f"There is no negative test with a complete window{place}, so the false-positive rate "
            "cannot be estimated. Give it as false_positive=."
        )
    rate = float(reports.sum() / days.sum())
    return rate, (reports - rate * days) / days.sum()


def _mixture(positive: FloatArray, f: float, place: str) -> Mixture:
    require_positive_test(positive.sum(), place)
    missed = float(false_negative_bounds(positive)[1])
    if f + missed >= 1 - 1e-12:
        raise EstimationError(
            f"Use is reported no more often before a positive test ({1 - missed:.3g} of days) than "
            f"before a negative one ({f:.3g}){place}, so the reports hold no information on use."
        )
    return fit_mixture(positive, f)
