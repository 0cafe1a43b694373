"""From `misreport_gee`'s arguments to its arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.arrays import FloatArray
from longee.core.links import LINKS
from longee.core.solver import Control
from longee.core.task import Solution, Task
from longee.corrections.misreporting.rates import RATES, Pooling, no_information
from longee.corrections.misreporting.windows import Diary
from longee.errors import InputError
from longee.estimators.driver import Inputs, Recipe
from longee.estimators.misreport.equations import (
    MisreportData,
    MisreportMethod,
    MisreportSettings,
    fit_misreport,
)
from longee.estimators.misreport.resampling import batched_refit
from longee.estimators.misreport.result import DiaryModel, MisreportResult, mixture_notes
from longee.options import choose, number_between, whole_number
from longee.panel.columns import binary
from longee.panel.formula import Formula
from longee.panel.panel import Panel
from longee.results.model import Model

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

    result = MisreportResult

    @property
    def _given(self) -> dict[str, Any]:
        return dict(zip(RATES, (self.false_positive, self.false_negative), strict=True))

    @property
    def _are_known(self) -> bool:
        return self.false_positive is not None and self.false_negative is not None

    def columns(self) -> Mapping[str, Any]:
        named = {option: rate for option, rate in self._given.items() if isinstance(rate, str)}
        return {**named, "strata": self.strata, "test": self.test}

    def settings(self, control: Control) -> MisreportSettings:
        method = choose("method", self.method, get_args(MisreportMethod))
        if whole_number("window", self.window, 1) > _LONGEST_WINDOW:
            raise InputError(f"window can be at most {_LONGEST_WINDOW} days, not {self.window}.")
        _check_rates(self._given, self.test, method, self.strata)
        return MisreportSettings(corr=self.corr, method=method, control=control)

    def prepare(self, inputs: Inputs, settings: MisreportSettings) -> tuple[Model, Task[Any, Any]]:
        formula, whole, columns = inputs.formula, inputs.panel, dict(inputs.columns)
        test = columns.pop("test", None)
        whole.require_distinct_times()
        panel = whole.complete([*formula.columns, *columns.values()])
        report, level = _reports(panel, formula)
        design, rows = panel.design(formula.terms)

        details: dict[str, str] = {"Method": "known rates" if self._are_known else settings.method}
        diary, counts = None, np.zeros((panel.layout.n_subjects, 2, self.window + 1))
        if test is not None:
            diary, tests, positive = _diary(whole, panel, formula, test)
            counts = diary.window_counts(self.window)
            details["Tests"] = (
                f"{counts.sum():.0f} of {tests} have a complete {self.window}-day window"
            )
            details |= {} if positive is None else {"Positive test": repr(positive)}
        is_pooled = not self._are_known and settings.method != "published"
        data = MisreportData(
            report=report,
            x=rows.x,
            layout=panel.layout,
            names=design.names,
            offset=rows.any_offset,
            counts=counts,
            report_share=np.zeros(len(counts)) if diary is None else diary.report_share(),
            pooling=_pooling(panel, columns.get("strata"), self._given) if is_pooled else None,
            known=_known(panel, self._given) if self._are_known else None,
        )
        model = DiaryModel(
            title="Mean-corrected GEE for misreported outcomes",
            formula=formula,
            panel=panel,
            design=design,
            link=LINKS["logit"],
            rows=rows,
            y=report,
            event_level=level,
            details=details,
            diary=diary,
        )
        return model, Task(solve=fit_misreport, data=data, settings=settings, batched=batched_refit)

    def describe(self, model: Model, solution: Solution[Any, Any]) -> Model:
        data, fit = solution.task.data, solution.fit
        correlation = fit.marginal.state.problem.correlation.name
        # With strata, the plain names hold the average over subjects.
        rates = dict(zip(RATES, data.rates.rates.mean(axis=1), strict=True))
        return replace(
            model,
            details={**model.details, "Working correlation": correlation},
            nuisance=rates | fit.estimates.named | fit.marginal.nuisance,
            cautions=mixture_notes(data),
        )


def _check_rates(given: dict[str, Rate], test: str | None, method: str, strata: str | None) -> None:
    """Check that the options settle both rates."""
    for name, rate in given.items():
        if rate is not None and not isinstance(rate, str):
            number_between(name, rate, 0, 1)
    known = [rate for rate in given.values() if rate is not None]
    if strata is not None and (len(known) == 2 or method != "pooled"):
        raise InputError("strata= applies only where method='pooled' estimates the rates.")
    if len(known) == 2:
        return
    if test is None:
        raise InputError(
            "Name the column of tests with test=, or give both false_positive= and false_negative=."
        )
    if known and (method != "pooled" or isinstance(known[0], str)):
        raise InputError(
            "Give both false_positive= and false_negative=, or neither. One alone must be a number, "
            "with method='pooled'."
        )


def _reports(panel: Panel, formula: Formula) -> tuple[FloatArray, str | None]:
    report, level = panel.response(formula, is_binary=True)
    panel.refuse(~np.isin(report, (0, 1)), report, formula.response_name, "0 or 1")
    return report, level


def _diary(
    whole: Panel, fitted: Panel, formula: Formula, test: str
) -> tuple[Diary, int, str | None]:
    """The diary of the fitted subjects, in which a day still counts if only a covariate is missing.

    Also the number of their tests, and the text that marks a positive one.
    """
    whole = whole.keep(whole.layout.repeat(whole.ids.isin(fitted.ids)))
    panel = whole.complete(formula.response_columns)
    panel.refuse(panel.time % 1 != 0, panel.time, str(panel.time_name), "a whole number of days")
    results, level = binary(panel.frame[test], test)
    tested = ~np.isnan(results)
    panel.refuse(tested & ~np.isin(results, (0, 1)), results, test, "0, 1 or empty")
    rows = np.flatnonzero(tested)
    diary = Diary(_reports(panel, formula)[0], panel.layout, rows, results[rows].astype(int))
    return diary, int(whole.present([test]).sum()), level


def _known(panel: Panel, given: dict[str, Any]) -> FloatArray:
    rates = np.empty((2, panel.layout.n_rows))
    for row, rate in zip(rates, given.values(), strict=True):
        row[:] = panel.numbers(rate) if isinstance(rate, str) else rate
        panel.refuse((row < 0) | (row > 1), row, str(rate), "between 0 and 1")
    useless = rates.sum(axis=0) >= 1 - 1e-12
    if useless.any():
        first = int(useless.argmax())
        place = "" if useless.all() else f" for {panel.where(first)}"
        raise InputError(no_information(rates[0, first], rates[1, first], place))
    return rates


def _pooling(panel: Panel, strata: str | None, given: dict[str, Any]) -> Pooling:
    layout = panel.layout
    if strata is None:
        return Pooling(np.zeros(layout.n_subjects, dtype=int), **given)
    codes, levels = pd.factorize(panel.frame[strata], sort=True)
    changed = codes != layout.repeat(codes[layout.starts])
    if changed.any():
        raise InputError(
            f"strata={strata!r} must be constant within a subject, but it changes for "
            f"{panel.where(int(changed.argmax()))}."
        )
    return Pooling(codes[layout.starts], [f"{strata}={level}" for level in levels], **given)
