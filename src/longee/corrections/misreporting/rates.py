"""The false-positive and false-negative rates: known, per subject as published, or shared."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from longee.arrays import FloatArray, IntArray
from longee.corrections.misreporting.honesty import Honesty, fit_honesty
from longee.corrections.misreporting.mixture import Mixture, fit_mixture
from longee.corrections.misreporting.windows import Accuracy, false_negative_bounds
from longee.equations.stacking import Correction
from longee.errors import EstimationError
from longee.panel.layout import Layout

RATES = ("false_positive", "false_negative")

# The paper keeps its probabilities this far from 0 and 1.
_TAU = 0.001


@dataclass(frozen=True, eq=False)
class Rates:
    """Each subject's false-positive and false-negative rates, with how they were estimated.

    `rates` is (2, subjects), false positives first; or (2, rows) if it is given by row.

    `values` are the q reported rates and `influence` is (subjects, q). `gradient` is
    (2, q, subjects): how each subject's two rates move with the values, where they are shared.
    `effects` is (q, subjects, 2, window + 1): how the values move with each weighted count of windows.
    """

    rates: FloatArray
    _: KW_ONLY
    labels: Sequence[str] = ("",)
    values: FloatArray = field(default_factory=lambda: np.zeros(0))
    influence: FloatArray | None = None
    gradient: FloatArray | None = None
    mixtures: Sequence[Mixture | None] = ()
    honesties: Sequence[Honesty | None] = ()
    effects: FloatArray | None = None
    by_row: bool = False

    @property
    def are_individual(self) -> bool:
        """Whether each subject's rates come from their own reports, and so follow the residuals."""
        return self.influence is not None and self.gradient is None

    def corrections(self, layout: Layout, reads: Mapping[str, FloatArray]) -> list[Correction]:
        """The rates as a list of corrections, which is empty if the rates are known.

        A subject's own rates are reported, but move no shared input.
        """
        if self.influence is None:
            return []
        names = [f"{rate}[{label}]" if label else rate for label in self.labels for rate in RATES]
        moves = (
            {}
            if self.gradient is None
            else dict(zip(RATES, layout.repeat(self.gradient), strict=True))
        )
        return [
            Correction(
                names=names, values=self.values, influence=self.influence, moves=moves, reads=reads
            )
        ]


def published_rates(counts: FloatArray, report_share: FloatArray) -> Rates:
    """Each subject's own rates, by the paper's eq. 7 and 8, with eq. 8 clipped to its two bounds.

    A subject with no negative test has `p0 = 0`, and one with no positive test `p1 = 0`. The
    false-positive rate is `p0` and the false-negative rate `p0 + p1`.
    """
    window = counts.shape[-1] - 1
    negatives, positives = (counts @ np.ones(window + 1)).T
    p0 = counts[:, 0] @ np.arange(window + 1.0) / (window * np.maximum(negatives, 1))
    chance_of_no_use = ((negatives / np.maximum(negatives + positives, 1)) ** (1 / window)).clip(
        _TAU, 1 - _TAU
    )
    missed = 1 - (report_share.clip(_TAU, 1 - _TAU) - p0 * chance_of_no_use) / (
        1 - chance_of_no_use
    )
    missed = np.maximum(missed.clip(*false_negative_bounds(counts[:, 1])), p0)
    rates = np.array([p0, np.where(positives > 0, missed, p0)])
    means = rates.mean(axis=1)
    return Rates(rates, values=means, influence=(rates.T - means) / len(p0))


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which subjects share their rates, either rate that is known, and how the others are estimated.

    `starts` are earlier fits of the model for honesty, from which those to resamples can begin.
    """

    stratum: IntArray
    labels: Sequence[str] = ("",)
    _: KW_ONLY
    false_positive: float | None = None
    false_negative: float | None = None
    honesty_varies: bool = False
    accuracy: Accuracy = field(default_factory=Accuracy)
    starts: Sequence[Honesty | None] = ()

    def take(self, subjects: IntArray, fitted: "Rates") -> "Pooling":
        return replace(self, stratum=self.stratum[subjects], starts=fitted.honesties)


class _Rate(NamedTuple):
    """One rate in a stratum, with its derivative by each weighted count, and the influence on it."""

    value: float
    effects: FloatArray
    influence: FloatArray


def pooled_rates(
    counts: FloatArray,
    pooling: Pooling,
    weighted: FloatArray | None = None,
    *,
    with_influence: bool = True,
) -> Rates:
    """Rates shared within each stratum. The values are the two rates of each stratum in turn.

    Under dropout, `weighted` has the counts in which each window stands for those that were lost.
    """
    size = 2 * len(pooling.labels)
    subjects = len(counts)
    values = np.zeros(size)
    influence = np.zeros((subjects, size))
    gradient = np.zeros((2, size, subjects))
    effects = np.zeros((size, *counts.shape))
    mixtures = []
    honesties = []
    for number, label in enumerate(pooling.labels):
        inside = pooling.stratum == number if size > 2 else slice(None)
        stratum = _Stratum(
            counts=counts[inside],
            weighted=(counts if weighted is None else weighted)[inside],
            pooling=pooling,
            place=f" where {label}" if label else "",
            start=pooling.starts[number] if pooling.starts else None,
        )
        f = stratum.false_positive()
        missed, fitted = stratum.false_negative(f, with_influence)
        for kind, rate in enumerate((f, missed)):
            position = 2 * number + kind
            values[position] = rate.value
            influence[inside, position] = rate.influence
            gradient[kind, position, inside] = 1
            effects[position, inside] = rate.effects
        mixtures.append(fitted if isinstance(fitted, Mixture) else None)
        honesties.append(fitted if isinstance(fitted, Honesty) else None)
    return Rates(
        values @ gradient,
        labels=pooling.labels,
        values=values,
        influence=influence,
        gradient=gradient,
        mixtures=mixtures,
        honesties=honesties,
        effects=effects,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stratum:
    """The counts of the subjects who share their rates. `place` names the stratum in a message."""

    counts: FloatArray
    weighted: FloatArray
    pooling: Pooling
    place: str
    start: Honesty | None

    @cached_property
    def _total(self) -> FloatArray:
        """The windows without and with use, by their number of reports."""
        return self.pooling.accuracy.true_counts(self.weighted.sum(axis=0))

    def _rate(self, value: float, effects: FloatArray | None = None) -> _Rate:
        """A rate with the influence that follows from its `effects`, or with none if they are None."""
        if effects is None:
            return _Rate(value, np.zeros(self._total.shape), np.zeros(len(self.counts)))
        return _Rate(value, effects, (self.weighted * effects).sum(axis=(1, 2)))

    def false_positive(self) -> _Rate:
        if self.pooling.false_positive is not None:
            return self._rate(self.pooling.false_positive)
        without_use = self._total[0]
        window = len(without_use) - 1
        reports = np.arange(len(without_use))
        if not without_use.sum() > 0:
            raise EstimationError(
                f"There is no negative test with a complete window{self.place}, so the false-positive "
                "rate cannot be estimated. Give it as false_positive=."
            )
        rate = float(without_use @ reports / (window * without_use.sum()))
        effects = np.array([(reports / window - rate) / without_use.sum(), 0 * without_use])
        return self._rate(max(rate, 0.0), self.pooling.accuracy.by_result(effects))

    def false_negative(
        self, f: _Rate, with_influence: bool
    ) -> tuple[_Rate, Mixture | Honesty | None]:
        """The false-negative rate given the false-positive rate `f`, and any model fitted to find it."""
        known = self.pooling.false_negative
        with_use = self._total[1]
        if known is not None:
            if f.value + known >= 1:
                raise EstimationError(no_information(f.value, known, self.place))
            return self._rate(known), None
        _require_information(with_use, f.value, self.place, self.pooling.accuracy)
        # In one day there is one day of use, so differences in honesty change nothing.
        if self.pooling.honesty_varies and len(with_use) > 2:
            return self._false_negative_with_varying_honesty(f, with_influence)
        mixture = fit_mixture(with_use.clip(0), f.value)
        if not with_influence:
            return self._rate(1 - mixture.sensitivity), mixture
        by_count, by_f = mixture.effects(with_use.clip(0))
        effects = (
            self.pooling.accuracy.by_result(np.array([0 * with_use, by_count])) + by_f * f.effects
        )
        rate = self._rate(1 - mixture.sensitivity, -effects)
        counts_with_use = self.pooling.accuracy.true_counts(self.weighted)[:, 1]
        windows_per_count = self.counts[:, 1].sum() / self.weighted[:, 1].sum()
        return rate._replace(
            influence=-mixture.widened(counts_with_use, -rate.influence, windows_per_count)
        ), mixture

    def _false_negative_with_varying_honesty(
        self, f: _Rate, with_influence: bool
    ) -> tuple[_Rate, Honesty]:
        accuracy = self.pooling.accuracy
        shape = self.counts.shape
        results = None
        first = shape[2]
        if accuracy.specificity < 1:
            # Negative tests say how many of a subject's positive ones are false, so they join in.
            results = accuracy.results[:, np.minimum(np.arange(shape[2]), 1)]
            first = 0
        counts, weighted = (
            table.reshape(shape[0], -1)[:, first:] for table in (self.counts, self.weighted)
        )
        honesty = fit_honesty(counts, weighted, f.value, results, self.start)
        if not with_influence:
            return self._rate(1 - honesty.sensitivity), honesty
        by_count, by_subject, by_f = honesty.effects()
        effects = np.pad(by_count, ((0, 0), (first, 0))).reshape(shape) + by_f * f.effects
        rate = self._rate(1 - honesty.sensitivity, -effects)
        return rate._replace(influence=rate.influence - by_subject), honesty


def no_information(false_positive: float, false_negative: float, place: str = "") -> str:
    """The error message for two rates that sum to 1 or more."""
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


def _require_information(with_use: FloatArray, f: float, place: str, accuracy: Accuracy) -> None:
    if with_use.sum() <= 0 and accuracy.specificity < 1:
        raise EstimationError(
            f"test_specificity={accuracy.specificity:g} alone would give as many positive tests as "
            f"there are{place}, so it is too low for these data."
        )
    require_positive_test(with_use.sum(), place)
    missed = float(false_negative_bounds(with_use.clip(0))[1])
    if f + missed >= 1 - 1e-12:
        raise EstimationError(
            f"Use is reported no more often before a positive test ({1 - missed:.3g} of days) than "
            f"before a negative one ({f:.3g}){place}, so the reports hold no information on use."
        )
