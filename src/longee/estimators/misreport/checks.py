"""What the tests say of the assumptions behind shared error rates.

Before a test with `c` reports in `h` days, `g = (a - 1)^c a^(h - c)` has mean zero whenever there was
any use, if `a` is the chance of reporting a day of use. Without use, so has `c - h f`. Neither depends
on how much a subject uses, so both can be compared between subjects and between groups.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from longee.arrays import FloatArray
from longee.corrections.misreporting.rates import Pooling
from longee.corrections.misreporting.windows import Diary
from longee.estimators.misreport.equations import MisreportData
from longee.inference.checks import TOO_LITTLE, Check, Checks, score_check
from longee.results.model import FittedModel

# A number with more values than this is compared by its ranks, and not level by level.
_MOST_LEVELS = 6
# The shares of the significance level for the false-positive and the false-negative rate. Denial is
# what usually differs between arms.
_LEVEL_SHARES = (0.1, 0.9)


def mixture_checks(model: FittedModel, data: MisreportData) -> pd.DataFrame:
    """A test of the mixture's fit in each stratum where one was fitted."""
    rows = _misfits(model, data)
    table = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "p_value"])
    return table.rename_axis("stratum")


def _misfits(model: FittedModel, data: MisreportData) -> dict[str, tuple[float, int, float]]:
    """The statistic, degrees of freedom and p-value of each fitted mixture, by stratum."""
    rows = {}
    rates = data.rates
    unit_totals = model.panel.unit_totals
    for number, mixture in enumerate(rates.mixtures):
        if mixture is not None and data.pooling is not None and rates.influence is not None:
            stratum_counts = data.true_counts[:, 1] * (data.pooling.stratum == number)[:, None]
            misfit = mixture.misfit(
                unit_totals(stratum_counts), unit_totals(rates.influence[:, 2 * number])
            )
            rows[data.pooling.labels[number] or "all"] = misfit
    return rows


def rate_checks(model: FittedModel, data: MisreportData, diary: Diary | None) -> Checks:
    """The checks of the error rates. There are none unless the rates are estimated and shared."""
    if data.pooling is None or diary is None:
        return {}
    checker = _RateChecks(model, data, data.pooling, diary)
    checks = {"equal rates between groups": checker.equal_rates}
    if any(data.rates.mixtures) and checker.window > 1:
        checks = {"equal honesty": checker.equal_honesty, **checks}
        checks["the mixture's fit"] = checker.mixture_fit
    return checks


@dataclass(frozen=True, eq=False)
class _RateChecks:
    """The tests of the assumptions behind shared error rates, and the arrays that they have in common."""

    model: FittedModel
    data: MisreportData
    pooling: Pooling
    diary: Diary

    @property
    def window(self) -> int:
        return self.data.counts.shape[-1] - 1

    @cached_property
    def _true_counts_by_result(self) -> FloatArray:
        """What a negative and a positive test, by column, count for as a window without and with use."""
        return self.pooling.accuracy.true_counts(np.eye(2))

    @cached_property
    def _g(self) -> tuple[FloatArray, FloatArray]:
        """The statistic `g` of the module's docstring and its derivative by `a`, by stratum and reports."""
        a = 1 - self.data.rates.values[1::2, None]
        c = np.arange(self.window + 1)
        rest = self.window - c
        slope = c * (a - 1) ** (c - 1).clip(0) * a**rest + rest * (a - 1) ** c * a ** (rest - 1.0)
        return (a - 1) ** c * a**rest, slope

    def mixture_fit(self) -> Check:
        """Check the mixture's fit in the worst stratum, with Bonferroni's bound for their number."""
        misfits = _misfits(self.model, self.data).values()
        statistic, _, smallest = min(misfits, key=lambda misfit: misfit[2])
        advice = (
            "The mixture fits the reports before positive tests poorly. Honesty may differ between "
            "subjects or persist across days, or the window may be wrong: see look_back(). Try "
            "method='varying' or strata=, and see how much it matters with sensitivity()."
        )
        return Check.tested(statistic, min(smallest * len(misfits), 1), advice)

    def equal_honesty(self) -> Check:
        """A one-sided test that all subjects are equally likely to report a day of use.

        Unequal honesty makes `g` alike in a subject's windows that share no day.
        """
        layout = self.diary.layout
        rows, cell = self.diary.windows(self.window)
        subject = layout.subject[rows]
        result, reports = np.divmod(cell, self.window + 1)
        g = (
            self._true_counts_by_result[1, result]
            * self._g[0][self.pooling.stratum[subject], reports]
        )
        # Every day of a complete window is a row, so two share no day if their rows are this far apart.
        running = np.append(0, g.cumsum())
        first = rows.searchsorted(layout.starts)[subject]
        stop = np.maximum(rows.searchsorted(rows - self.window, "right"), first)
        products = g * (running[stop] - running[first]) * self.data.test_weights(self.diary, rows)
        totals = self.model.panel.unit_totals(np.bincount(subject, products, layout.n_subjects))
        if np.count_nonzero(np.abs(totals) > 1e-12) < 2:
            return Check.untestable("Too few subjects have two positive tests that bear on it.")
        statistic = float(totals.mean() / totals.std(ddof=1) * len(totals) ** 0.5)
        advice = (
            "Some subjects deny their use more than others, which biases this estimate of the "
            "false-negative rate, and so the coefficients. Use method='varying'."
        )
        return Check.tested(statistic, float(special.stdtr(len(totals) - 1, -statistic)), advice)

    def _scores(self) -> list[tuple[float, FloatArray, FloatArray, FloatArray]]:
        """For each estimated rate: its share of the level, and each subject's score, slope and variance."""
        data = self.data
        pooling = self.pooling
        stratum = self.pooling.stratum
        reports = np.arange(self.window + 1)
        member = np.eye(len(pooling.labels))[stratum]
        equations = []
        if pooling.false_positive is None:
            excess = reports - self.window * data.rates.values[::2, None]
            equations.append((0, excess, np.ones_like(excess)))
        if pooling.false_negative is None:
            equations.append((1, *self._g))
        scores = []
        for with_use, value, slope in equations:
            counts = data.true_counts[:, with_use]
            by_subject = value[stratum]
            score = np.einsum("ij,ij->i", counts, by_subject)
            slopes = np.einsum("ij,ij->i", counts, slope[stratum])
            windows = counts.sum(axis=1)
            squares = np.einsum("ij,ij->i", counts, by_subject**2)
            if with_use and any(data.rates.honesties):
                assert data.rates.influence is not None
                score = data.rates.influence[:, 1::2].sum(axis=1)
                slopes = windows
                squares = score**2
            spread = member @ (squares @ member / (windows @ member))
            scores.append((_LEVEL_SHARES[with_use], score, slopes, np.abs(windows * spread)))
        return scores

    def equal_rates(self) -> Check:
        """Check that the error rates do not differ with any covariate that is constant within subjects.

        There is a score test for each rate and covariate. Bonferroni's bound joins them, with most
        of the level spent on the false-negative rate.
        """
        member = np.eye(len(self.pooling.labels))[self.pooling.stratum]
        scores = self._scores()
        checks = []
        covariates = _subject_covariates(self.model)
        for name, (columns, has_levels) in covariates.items():
            means = member.T @ columns / member.sum(axis=0)[:, None]
            if np.abs(columns - member @ means).max() < 1e-9:
                continue  # The strata already separate these groups.
            for share, score, slope, variance in scores:
                weighted = member.T * slope
                net = columns - member @ (weighted @ columns / weighted.sum(axis=1)[:, None])
                totals = self.model.panel.unit_totals(net * score[:, None])
                advice = self._advice(name, has_levels)
                checks.append((share, score_check(totals, advice, (net.T * variance) @ net)))
        if not covariates:
            return Check.untestable("The model compares no groups of subjects.")
        if not checks:
            return Check(statistic=0.0, failed=False, advice="")
        tested = [(share, check) for share, check in checks if not np.isnan(check.p_value)]
        if not tested:
            return Check.untestable(TOO_LITTLE)
        share, worst = min(tested, key=lambda pair: pair[1].p_value / pair[0])
        p_value = min(worst.p_value * sum(tested_share for tested_share, _ in tested) / share, 1)
        return Check.tested(worst.statistic, p_value, worst.advice)

    def _advice(self, name: str, has_levels: bool) -> str:
        remedy = f"strata={name!r}" if has_levels else f"strata= with a column of bands of {name!r}"
        if len(self.pooling.labels) > 1:
            remedy = f"strata= with a column that crosses the present strata with {name!r}"
        return (
            f"The error rates differ with {name!r}, so a difference in reporting would pass for a "
            f"difference in use. Use {remedy}."
        )


def _subject_covariates(model: FittedModel) -> dict[str, tuple[FloatArray, bool]]:
    """The covariates that are constant within subjects, as columns with a row for each subject.

    Each comes with whether its columns are indicators of levels, and not one column of ranks.
    """
    layout = model.panel.layout
    covariates = {}
    for name in model.formula.terms.covariates:
        column = model.panel.frame[name]
        is_number = column.dtype.kind in "iuf"
        values = column.to_numpy(float) if is_number else pd.factorize(column)[0].astype(float)
        if not is_number:
            values[values < 0] = np.nan
        highest = np.fmax.reduceat(values, layout.starts)
        levels, codes = np.unique(highest, return_inverse=True)
        if len(levels) < 2 or (values < layout.repeat(highest)).any():
            continue
        has_levels = len(levels) <= _MOST_LEVELS or not is_number
        columns = codes[:, None] == np.arange(1, len(levels)) if has_levels else codes[:, None]
        covariates[name] = columns.astype(float), has_levels
    return covariates


def reports_before_negative_tests(
    model: FittedModel, data: MisreportData, diary: Diary, days: int
) -> FloatArray:
    """For each day before a negative test: the tests, the share with a report, and its variance."""
    layout = diary.layout
    rows = diary.test_rows[diary.test_results == 0]
    assert layout.time is not None
    subject = layout.subject[rows]
    weights = data.test_weights(diary, rows)
    clock = layout.subject * (np.ptp(layout.time) + days + 1) + layout.time
    table = np.full((days, 3), np.nan)
    for days_before in range(days):
        earlier = clock.searchsorted(clock[rows] - days_before)
        known = clock[earlier] == clock[rows] - days_before
        table[days_before, 0] = known.sum()
        if known.any():
            shares = weights * known / (weights @ known)
            share = shares @ diary.report[earlier]
            subject_influence = np.bincount(
                subject, shares * (diary.report[earlier] - share), layout.n_subjects
            )
            table[days_before, 1:] = share, (model.panel.unit_totals(subject_influence) ** 2).sum()
    return table
