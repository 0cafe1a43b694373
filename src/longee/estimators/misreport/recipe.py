"""The recipe that turns the arguments of `misreport_gee` into a model and the arrays to fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.choices import MisreportMethod
from longee.columns import binary
from longee.corrections.misreporting.rates import RATES, Pooling, no_information
from longee.corrections.misreporting.windows import Diary
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.correlations import is_independence
from longee.equations.families import FAMILIES
from longee.equations.links import LINKS
from longee.equations.task import Solution, Task
from longee.errors import InputError
from longee.estimators.misreport.checks import rate_checks
from longee.estimators.misreport.equations import (
    Dropout,
    MisreportData,
    MisreportFit,
    MisreportSettings,
    fit_misreport,
)
from longee.estimators.misreport.refits import batched_refit
from longee.estimators.misreport.result import (
    DiaryModel,
    MisreportResult,
    known_accuracy,
    mixture_notes,
)
from longee.estimators.shared.driver import Inputs, Recipe
from longee.estimators.shared.missingness import fill_ignored_rows, leaving_model
from longee.estimators.shared.missingness_checks import weight_checks
from longee.formula.terms import Formula, Terms
from longee.inference.checks import Checks
from longee.numerics.solver import Control
from longee.options import choose, number_between, whole_number
from longee.panel.panel import Panel
from longee.panel.schedule import Schedule
from longee.privacy import level_text
from longee.results.model import FittedModel

_LONGEST_WINDOW = 31

Rate = float | str | None


@dataclass(frozen=True, kw_only=True)
class MisreportRecipe(Recipe[MisreportResult]):
    test: str | None
    window: int
    false_positive: Rate
    false_negative: Rate
    corr: Any
    method: str
    strata: str | None
    dropout: str | None
    max_weight: float | None
    planned_end: Any
    test_sensitivity: float
    test_specificity: float

    result = MisreportResult

    @property
    def _rate_options(self) -> dict[str, Any]:
        return dict(zip(RATES, (self.false_positive, self.false_negative), strict=True))

    @property
    def _rates_are_known(self) -> bool:
        return self.false_positive is not None and self.false_negative is not None

    def formulas(self) -> Mapping[str, str | None]:
        return {"dropout": self.dropout}

    def columns(self) -> Mapping[str, Any]:
        named = {
            option: rate for option, rate in self._rate_options.items() if isinstance(rate, str)
        }
        return {**named, "strata": self.strata, "test": self.test, "planned_end": self.planned_end}

    def settings(self, control: Control) -> MisreportSettings:
        method = choose("method", self.method, get_args(MisreportMethod))
        if whole_number("window", self.window, 1) > _LONGEST_WINDOW:
            raise InputError(f"window can be at most {_LONGEST_WINDOW} days, not {self.window}.")
        _check_rates(self._rate_options, self.test, method, self.strata)
        for option in ("max_weight", "planned_end"):
            if self.dropout is None and getattr(self, option) is not None:
                raise InputError(f"{option}= applies only with a dropout= model.")
        is_perfect = known_accuracy(self.test_sensitivity, self.test_specificity).is_perfect
        if self._rates_are_known and not is_perfect:
            raise InputError(
                "test_sensitivity= and test_specificity= bear only on rates that are estimated, "
                "and both rates are given."
            )
        if (
            method == "published"
            and not self._rates_are_known
            and not (is_perfect and self.dropout is None)
        ):
            raise InputError(
                "method='published' estimates each subject's rates from their own tests, which it "
                "takes to be accurate and complete. With dropout=, test_sensitivity= or "
                "test_specificity=, use method='pooled' or 'varying'."
            )
        return MisreportSettings(corr=self.corr, method=method, control=control)

    def prepare(
        self, inputs: Inputs, settings: MisreportSettings
    ) -> tuple[FittedModel, Task[MisreportData, MisreportFit]]:
        formula = inputs.formula
        full_panel = inputs.panel
        columns = dict(inputs.columns)
        test = columns.pop("test", None)
        end = columns.pop("planned_end", None)
        due = None
        full_panel.require_distinct_times()
        panel = full_panel.complete([*formula.columns, *columns.values()])
        dropout = None
        needed = None
        leaving = inputs.terms.get("dropout")
        if leaving:
            schedule = self._schedule(full_panel, formula, leaving, [*columns.values()], test, end)
            hazard = leaving_model(schedule, leaving, self.max_weight)
            due = schedule.due.ravel()
            dropout = Dropout(model=hazard, stayed=schedule.stayed, cell=np.full(len(due), -1))
            if is_independence(self.corr):
                schedule = schedule.blank_where_undefined(formula.terms)
            panel = schedule.panel
            # Only under independence do the days without a report stay out of the equation.
            known = panel.present(formula.terms.columns)
            needed = known if is_independence(self.corr) else known | due
        report, level = _reports(panel, formula)
        design, rows = panel.design(formula.terms, needed)
        x = rows.x
        offset = rows.offset_or_none
        if needed is not None:
            x = fill_ignored_rows(x, needed)
            offset = None if offset is None else fill_ignored_rows(offset, needed)
        pooling = None
        if not self._rates_are_known and settings.method != "published":
            pooling = replace(
                _pooling(panel, columns.get("strata"), self._rate_options),
                honesty_varies=settings.method == "varying",
                accuracy=known_accuracy(self.test_sensitivity, self.test_specificity),
            )
        data = MisreportData(
            report=report,
            x=x,
            layout=panel.layout,
            names=design.names,
            offset=offset,
            counts=np.zeros((panel.layout.n_subjects, 2, self.window + 1)),
            report_share=np.zeros(panel.layout.n_subjects),
            pooling=pooling,
            known=np.nan_to_num(_known_rates(panel, self._rate_options))
            if self._rates_are_known
            else None,
            dropout=dropout,
        )
        diary = None
        details: dict[str, str] = {
            "Method": "known rates" if self._rates_are_known else settings.method
        }
        if test is not None:
            diary, tests, positive = _diary(full_panel, panel, formula, test)
            data = replace(data.with_window(diary, self.window), report_share=diary.report_share())
            details["Tests"] = (
                f"{data.counts.sum():.0f} of {tests} have a complete {self.window}-day window"
            )
            if positive is not None:
                details["Positive test"] = repr(positive)
        if pooling is not None and not pooling.accuracy.is_perfect:
            details["Test accuracy"] = (
                f"sensitivity {self.test_sensitivity:g}, specificity {self.test_specificity:g}"
            )
        if leaving is not None:
            details["Dropout model"] = str(leaving)
        model = DiaryModel(
            title="Mean-corrected GEE for misreported outcomes",
            formula=formula,
            panel=panel,
            design=design,
            family=FAMILIES["binomial"],
            link=LINKS["logit"],
            rows=rows,
            y=report,
            event_level=level,
            details=details,
            diary=diary,
            sampling_weights=None if end is None else due,
            other_designs=dropout.model.designs if dropout else (),
        )
        return model, Task(solve=fit_misreport, data=data, settings=settings, batched=batched_refit)

    def _schedule(
        self,
        panel: Panel,
        formula: Formula,
        leaving: Terms,
        columns: list[str],
        test: str | None,
        end: str | None,
    ) -> Schedule:
        """The schedule for a dropout model, which has a row for every subject on every day."""
        panel = panel.keep(
            panel.layout.repeat(panel.layout.sum(panel.present(formula.columns)) > 0)
        )
        if panel.time_name in panel.origins and np.ptp(panel.time[panel.layout.starts]):
            raise InputError(
                "With dropout=, everybody is due to report until the last day in the data, but "
                "subjects start on different dates. Give the day of the study as time=."
            )
        covariates = [*formula.terms.columns, *leaving.required, *columns]
        covariates = [name for name in covariates if name != test]
        return Schedule.of(
            panel, formula, covariates, [*leaving.lagged, *filter(None, [test])], end
        )

    def describe(
        self, model: FittedModel, solution: Solution[MisreportData, MisreportFit]
    ) -> FittedModel:
        data = solution.task.data
        fit = solution.fit
        details = {
            **model.details,
            "Working correlation": fit.marginal.state.problem.correlation.name,
        }
        nuisance = data.mean_rates | fit.estimates.named | fit.marginal.nuisance
        weights = data.day_weights
        if weights is not None:
            details = details | weights.details
            nuisance = nuisance | weights.named
        return replace(
            model,
            details=details,
            nuisance=nuisance,
            cautions=mixture_notes(data),
            inverse_probabilities=data.weights,
        )

    def checks(self, model: FittedModel, solution: Solution[MisreportData, MisreportFit]) -> Checks:
        assert isinstance(model, DiaryModel)
        data = solution.task.data

        def task_with(leaving: MissingnessModel) -> Task[MisreportData, MisreportFit]:
            assert data.dropout is not None
            return replace(
                solution.task, data=replace(data, dropout=replace(data.dropout, model=leaving))
            )

        weights = None if data.dropout is None else data.dropout.weights
        return {
            **rate_checks(model, data, model.diary),
            **weight_checks(model, solution, weights, task_with),
        }


def _check_rates(
    rate_options: dict[str, Rate], test: str | None, method: str, strata: str | None
) -> None:
    """Check that the options settle both rates."""
    for name, rate in rate_options.items():
        if rate is not None and not isinstance(rate, str):
            number_between(name, rate, 0, 1)
    known = [rate for rate in rate_options.values() if rate is not None]
    if strata is not None and (len(known) == 2 or method == "published"):
        raise InputError(
            "strata= applies only where method='pooled' or 'varying' estimates the rates."
        )
    if method == "varying" and rate_options["false_negative"] is not None:
        raise InputError("method='varying' estimates the false-negative rate, so do not give it.")
    if len(known) == 2:
        return
    if test is None:
        raise InputError(
            "Name the column of tests with test=, or give both false_positive= and false_negative=."
        )
    if known and (method == "published" or isinstance(known[0], str)):
        raise InputError(
            "Give both false_positive= and false_negative=, or neither. One alone must be a number, "
            "with method='pooled' or 'varying'."
        )


def _reports(panel: Panel, formula: Formula) -> tuple[FloatArray, str | None]:
    """The checked 0/1 reports, and the text that counts as 1 if they were text."""
    report, level = panel.response(formula, is_binary=True)
    panel.refuse(~np.isin(np.nan_to_num(report), (0, 1)), report, formula.response_name, "0 or 1")
    return report, level


def _diary(
    full_panel: Panel, fitted: Panel, formula: Formula, test: str
) -> tuple[Diary, int, str | None]:
    """The fitted subjects' diary, the number of their tests, and the text that marks a positive test.

    A day still counts in the diary if only a covariate is missing.
    """
    full_panel = full_panel.keep(full_panel.layout.repeat(full_panel.ids.isin(fitted.ids)))
    panel = full_panel.complete(formula.response_columns)
    panel.refuse(panel.time % 1 != 0, panel.time, str(panel.time_name), "a whole number of days")
    results, level = binary(panel.frame[test], test)
    tested = ~np.isnan(results)
    panel.refuse(tested & ~np.isin(results, (0, 1)), results, test, "0, 1 or empty")
    rows = np.flatnonzero(tested)
    diary = Diary(_reports(panel, formula)[0], panel.layout, rows, results[rows].astype(int))
    return diary, int(full_panel.present([test]).sum()), level


def _known_rates(panel: Panel, rate_options: dict[str, Any]) -> FloatArray:
    """The checked (2, rows) array of known rates, each from a number or a column."""
    rates = np.empty((2, panel.layout.n_rows))
    for row, rate in zip(rates, rate_options.values(), strict=True):
        row[:] = panel.numbers(rate) if isinstance(rate, str) else rate
        panel.refuse((row < 0) | (row > 1), row, str(rate), "between 0 and 1")
    useless = rates.sum(axis=0) >= 1 - 1e-12
    if useless.any():
        first = int(useless.argmax())
        place = "" if useless.all() else f" for {panel.where(first)}"
        raise InputError(no_information(rates[0, first], rates[1, first], place))
    return rates


def _pooling(panel: Panel, strata: str | None, rate_options: dict[str, Any]) -> Pooling:
    """Each subject's stratum for estimating the rates, together with any rate that is known."""
    layout = panel.layout
    if strata is None:
        return Pooling(np.zeros(layout.n_subjects, dtype=int), **rate_options)
    codes, levels = pd.factorize(panel.frame[strata], sort=True)
    stratum = np.maximum.reduceat(codes, layout.starts)
    changed = (codes != layout.repeat(stratum)) & (codes >= 0)
    if changed.any():
        raise InputError(
            f"strata={strata!r} must be constant within a subject, but it changes for "
            f"{panel.where(int(changed.argmax()))}."
        )
    return Pooling(
        stratum, [f"{strata}={level_text(level, [strata])}" for level in levels], **rate_options
    )
