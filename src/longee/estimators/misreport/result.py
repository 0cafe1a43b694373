"""The result of `misreport_gee`: the evidence on the rates, and how much they matter."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longee.arrays import BoolArray, FloatArray
from longee.corrections.misreporting.rates import no_information
from longee.corrections.misreporting.windows import Accuracy, Diary, false_negative_bounds
from longee.errors import (
    BoundaryWarning,
    EstimationError,
    InputError,
    LongeeWarning,
    SmallSampleWarning,
)
from longee.estimators.misreport.checks import mixture_checks, reports_before_negative_tests
from longee.estimators.misreport.equations import MisreportData
from longee.options import number_between, whole_number
from longee.results.arguments import as_list, sensitivity_table
from longee.results.marginal import MarginalResult
from longee.results.model import FittedModel
from longee.results.sensitivity import Target, chosen_rows, failed_rows, target_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def known_accuracy(sensitivity: float, specificity: float) -> Accuracy:
    """The test's checked sensitivity and specificity."""
    accuracy = Accuracy(
        number_between("test_sensitivity", sensitivity, 0, 1),
        number_between("test_specificity", specificity, 0, 1),
    )
    if sensitivity + specificity <= 1:
        raise InputError(
            "test_sensitivity and test_specificity must sum to more than 1, or the test holds no "
            f"information; they are {sensitivity:g} and {specificity:g}."
        )
    return accuracy


def _list_or_default(default: object, option: str, argument: object) -> list[Any]:
    return as_list(option, default if argument is None else argument, may_be_empty=True)


def mixture_notes(data: MisreportData) -> tuple[LongeeWarning, ...]:
    """A warning if a fitted mixture has no windows with a single day of use."""
    if not any(
        mixture is not None and mixture.proportions[0] == 0 for mixture in data.rates.mixtures
    ):
        return ()
    message = (
        "The mixture was constrained to have no window with a single day of use, and those are what "
        "determine the false-negative rate. It may be far off, and every interval is rough. See "
        "sensitivity()."
    )
    return (BoundaryWarning(message),)


@dataclass(frozen=True, eq=False, kw_only=True)
class DiaryModel(FittedModel):
    """A fitted model that also keeps the diary of reports and tests, if there are tests."""

    diary: Diary | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MisreportResult(MarginalResult):
    """A fit to misreported outcomes, with the evidence on the error rates and their effect.

    Predictions are probabilities of real use. Residuals compare the reports with their own mean.
    """

    _model: DiaryModel

    @property
    def _data(self) -> MisreportData:
        return self._solution.task.data

    @property
    def _diary(self) -> Diary | None:
        return self._model.diary

    @property
    def _window(self) -> int:
        return self._data.counts.shape[-1] - 1

    def _strata(self) -> Iterator[tuple[str, BoolArray]]:
        """Yield each stratum's label, and which subjects are in it."""
        if self._diary is None:
            raise InputError("This needs the tests. Name their column with test=.")
        pooling = self._data.pooling
        if pooling is None:
            yield "all", np.ones(self.n_subjects, dtype=bool)
            return
        for number, label in enumerate(pooling.labels):
            yield label or "all", pooling.stratum == number

    def agreement(self) -> pd.DataFrame:
        """Tests with a complete window, by their result and the number of days with a report."""
        total = sum(self._data.counts[inside].sum(axis=0) for _, inside in self._strata())
        index = pd.Index(["negative", "positive"], name="test")
        return pd.DataFrame(total, index, pd.RangeIndex(self._window + 1, name="reports"), int)

    def look_back(self, days: int | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The `share` of days with a report of use, by the number of days before a negative test.

        It stays at the false-positive rate for as long as the test really looks back, and then
        rises. Day 0 is that of the test, so the first day with a higher share is the right
        `window`.

        Parameters
        ----------
        days
            The number of days to show. By default, four more than the fit's window.
        alpha
            One minus the confidence level.
        """
        table = self._look_back(days, alpha)
        if table.isna().any(axis=None):
            message = (
                "Some of these days precede too few negative tests to have a share with limits."
            )
            warnings.warn(SmallSampleWarning(message), stacklevel=2)
        return table

    def _look_back(self, days: int | None, alpha: float) -> pd.DataFrame:
        if self._diary is None:
            raise InputError("This needs the tests. Name their column with test=.")
        days = self._window + 4 if days is None else whole_number("days", days, 1)
        tests, share, variance = reports_before_negative_tests(
            self._model, self._data, self._diary, days
        ).T
        index = pd.RangeIndex(days, name="days_before")
        limits = self._table(share, variance, index, alpha)[["lower", "upper"]].clip(0, 1)
        return pd.DataFrame({"tests": tests.astype(int), "share": share}, index).join(limits)

    def plot_look_back(self, days: int | None = None, *, alpha: float = 0.05) -> "Figure":
        """Plot the shares of `look_back`, with the assumed window shaded.

        Parameters
        ----------
        days
            The number of days to show. By default, four more than the fit's window.
        alpha
            One minus the confidence level.
        """
        from longee.plots.misreport import look_back

        table = self._look_back(days, alpha)
        return look_back(table, self._window, self._data.mean_rates["false_positive"])

    def bounds(self) -> pd.DataFrame:
        """The paper's `lower` and `upper` bounds on the false-negative rate, from pooled counts."""
        rows = {}
        for label, inside in self._strata():
            positive = self._data.true_counts[inside, 1].sum(axis=0).clip(0)
            rows[label] = false_negative_bounds(positive) if positive.any() else (np.nan, np.nan)
        table = pd.DataFrame(list(rows.values()), list(rows), ["lower", "upper"], float)
        return table.rename_axis("stratum")

    def weight_summary(self) -> pd.Series:
        """With `dropout`, the weights' range, Kish's `effective_sample_size`, and their counts."""
        if self._data.day_weights is None:
            raise InputError("This fit has no weights. Give it a dropout= model.")
        return pd.Series(self._data.day_weights.summary())

    def mixture_check(self) -> pd.DataFrame:
        """A test of the mixture's fit per stratum. With `df` 0 it fits exactly, and cannot fail."""
        return mixture_checks(self._model, self._data)

    def honesty(self) -> pd.DataFrame:
        """With method="varying", the fitted spread of honesty in each stratum.

        `median` is the middle subject's chance of reporting a day of use, and `sd` the standard
        deviation of its log odds. `gain` is the `log_likelihood` less that for equal honesty.
        """
        rows = {}
        for (label, _), honesty in zip(self._strata(), self._data.rates.honesties, strict=False):
            if honesty is not None:
                gain = honesty.log_likelihood - honesty.log_likelihood_if_equal()
                rows[label] = honesty.median, honesty.spread, honesty.log_likelihood, gain
        if not rows:
            raise InputError("This needs method='varying', and a window of two days or more.")
        table = pd.DataFrame(
            list(rows.values()), list(rows), ["median", "sd", "log_likelihood", "gain"]
        )
        return table.assign(gain=table["gain"].clip(0)).rename_axis("stratum")

    def _rate_grid(self) -> tuple[float, FloatArray]:
        """The average false-positive rate, and false-negative rates that span the plausible range."""
        f, missed = self._data.mean_rates.values()
        limits = [missed - 0.1, missed + 0.1]
        if self._diary is not None:
            limits += list(self.bounds().to_numpy().ravel())
        return float(f), np.linspace(max(np.nanmin(limits), 0), min(np.nanmax(limits), 0.98 - f), 9)

    def sensitivity(
        self,
        false_negative: Sequence[float] | None = None,
        false_positive: Sequence[float] | None = None,
        windows: Sequence[int] | None = None,
        *,
        test_sensitivity: Sequence[float] | None = None,
        test_specificity: Sequence[float] | None = None,
        target: Target | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Refit under other assumptions, with a row for each assumption and term.

        Rows with `assumed` "rates" take each pair of the two rates as known. Rows with `assumed`
        "window" estimate the rates again for each window, and rows with `assumed` "test" do so for
        each pair of the test's accuracies. Where a refit fails its estimates are NaN, and `note`
        says why.

        Parameters
        ----------
        false_negative
            The false-negative rates to assume. By default they span the fit's rate plus or minus
            0.1, and its `bounds` if there are tests.
        false_positive
            The false-positive rates to assume. By default, only the fit's average.
        windows
            The windows to assume, in days, if the rates are estimated from tests. By default, those
            within two days of the fit's.
        test_sensitivity
            The test's sensitivities to assume. By default, only the fit's.
        test_specificity
            The test's specificities to assume. By default, only the fit's. If neither accuracy is
            given, there are no rows for the test.
        target
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default there
            are rows for every coefficient.
        alpha
            One minus the confidence level.
        """
        data = self._data
        fitted_f, grid = self._rate_grid()
        estimated = self._diary is not None and data.known is None
        if windows is None:
            windows = range(max(self._window - 2, 1), self._window + 3) if estimated else ()
        else:
            windows = as_list("windows", windows, may_be_empty=True)
            if windows and not estimated:
                raise InputError("windows= applies only where the rates are estimated from tests.")
        cases = []
        negatives = _list_or_default(grid, "false_negative", false_negative)
        for f in _list_or_default(fitted_f, "false_positive", false_positive):
            for missed in negatives:
                rates = [
                    number_between("false_positive", f, 0, 1),
                    number_between("false_negative", missed, 0, 1),
                ]
                known = np.broadcast_to(np.array(rates)[:, None], (2, len(data.report)))
                cases.append(("rates", replace(data, known=known)))
        for window in windows:
            assert self._diary is not None
            cases.append(
                ("window", data.with_window(self._diary, whole_number("windows", window, 1)))
            )
        if test_sensitivity is not None or test_specificity is not None:
            if data.pooling is None:
                raise InputError("The test's accuracy bears only on method='pooled' and 'varying'.")
            accuracy = data.pooling.accuracy
            for pair in product(
                _list_or_default(accuracy.sensitivity, "test_sensitivity", test_sensitivity),
                _list_or_default(accuracy.specificity, "test_specificity", test_specificity),
            ):
                pooling = replace(data.pooling, accuracy=known_accuracy(*pair))
                cases.append(("test", replace(data, pooling=pooling)))
        if not cases:
            raise InputError("The arguments leave no assumption to refit under.")
        return pd.concat(
            [self._rows_assuming(*case, target, alpha) for case in cases], ignore_index=True
        )

    def _rows_assuming(
        self, assumed: str, data: MisreportData, target: Target | None, alpha: float
    ) -> pd.DataFrame:
        """Refit to `data`, which holds another assumption, and return the sensitivity table's rows."""
        try:
            rates = np.array([*data.mean_rates.values()])
            if data.known is not None and rates.sum() >= 1:
                raise EstimationError(no_information(*rates))
            table = target_rows(self._refitted(data=data), target, alpha)
        except EstimationError as error:
            rates = np.full(2, np.nan) if data.known is None else data.known.mean(axis=1)
            table = failed_rows(self, target, error)
        settings = {"assumed": assumed, "window": data.counts.shape[-1] - 1}
        settings |= {"false_positive": rates[0], "false_negative": rates[1]}
        accuracy = Accuracy() if data.pooling is None else data.pooling.accuracy
        table = pd.DataFrame(settings, index=table.index).join(table)
        return table.assign(
            test_sensitivity=accuracy.sensitivity, test_specificity=accuracy.specificity
        )

    def plot_sensitivity(
        self, term: Target | None = None, table: pd.DataFrame | None = None
    ) -> "Figure":
        """Plot a coefficient or a contrast, with its interval, under the assumptions of `sensitivity`.

        Parameters
        ----------
        term
            A coefficient's name, or the pair `(setting, versus)` of a `contrast`. By default, the
            first coefficient after the intercept, or else the table's target.
        table
            A table that `sensitivity` gave. By default it is computed.
        """
        from longee.plots.misreport import sensitivity

        if table is None:
            table = self.sensitivity(target=term)
        name, rows = chosen_rows(self, term, sensitivity_table(table, ["assumed"]))
        bounds = [] if self._diary is None else list(self.bounds().to_numpy().ravel())
        return sensitivity(rows[rows["term"] == name], name, bounds)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        figures = super()._figures()
        if self._diary is not None:
            figures["Reports by day before a negative test"] = self.plot_look_back
        return figures | {"The effect under other rates and windows": self.plot_sensitivity}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = super()._tables(alpha)
        if self._diary is not None:
            tables["Tests, by the number of days in their window with a report"] = self.agreement()
            tables["Reports before a negative test, which should be level within the window"] = (
                self._look_back(None, alpha)
            )
            tables["Bounds on the false-negative rate"] = self.bounds()
            if any(self._data.rates.honesties):
                tables[
                    "Honesty: the median probability of reporting use, and the SD of its log odds"
                ] = self.honesty()
            tables["Fit of the mixture (df 0: an exact fit)"] = self.mixture_check()
        return tables
