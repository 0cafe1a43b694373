"""The recipe that turns the arguments of `mean_covariance_gee` into a model and the arrays to fit."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from longee.choices import MeanCovarianceMethod, VarianceCorrelation
from longee.design.matrix import Design
from longee.equations.links import LINKS
from longee.equations.task import Solution, Task
from longee.errors import InputError
from longee.estimators.mean_covariance.data import GrowthData, GrowthSettings
from longee.estimators.mean_covariance.equations import GrowthFit, fit_growth
from longee.estimators.mean_covariance.grid import LAG, VisitGrid
from longee.estimators.mean_covariance.result import CurveModel, MeanCovarianceResult
from longee.estimators.shared.driver import Inputs, Recipe
from longee.estimators.shared.missingness import DropoutArguments
from longee.estimators.shared.missingness_checks import weight_checks
from longee.formula.terms import Terms
from longee.inference.checks import Checks
from longee.numerics.solver import Control
from longee.options import choose, number_between, whole_number
from longee.panel.schedule import Schedule
from longee.results.model import FittedModel


@dataclass(frozen=True, kw_only=True)
class MeanCovarianceRecipe(Recipe[MeanCovarianceResult], DropoutArguments):
    lag_degree: int
    variance_degree: int
    rho: float
    method: str
    link: str
    lag_formula: str | None
    variance_formula: str | None
    variance_corr: str

    result = MeanCovarianceResult

    def formulas(self) -> Mapping[str, str | None]:
        curves = {"lag_formula": self.lag_formula, "variance_formula": self.variance_formula}
        return {**curves, "dropout": self.dropout}

    def columns(self) -> Mapping[str, Any]:
        return {"planned_end": self.planned_end}

    def table(self, frame: pd.DataFrame, used: Collection[object]) -> pd.DataFrame:
        """The table with a placeholder column `lag`, so that `lag_formula` can name it."""
        is_used = LAG in used or re.search(
            rf"\b{LAG}\b(?!\()", f"{self.variance_formula} {self.dropout}"
        )
        if self.lag_formula is None or (LAG in frame and is_used):
            return frame
        return frame.assign(**{LAG: 0.0})

    def settings(self, control: Control) -> GrowthSettings:
        settings = GrowthSettings(
            link=LINKS[choose("link", self.link, ["identity", "log"])],
            rho=number_between("rho", self.rho, 0, 0.999),
            variance_corr=choose(
                "variance_corr", self.variance_corr, get_args(VarianceCorrelation)
            ),
            method=choose("method", self.method, get_args(MeanCovarianceMethod)),
            control=control,
        )
        if settings.variance_corr == "independence" and self.rho:
            raise InputError("rho must be 0 with variance_corr='independence'.")
        if self.planned_end is not None and settings.method == "published":
            raise InputError(
                "method='published' takes every subject to have the whole schedule. With planned_end=, "
                "use method='innovation'."
            )
        self.check_dropout()
        return settings

    def prepare(
        self, inputs: Inputs, settings: GrowthSettings
    ) -> tuple[FittedModel, Task[GrowthData, GrowthFit]]:
        formula = inputs.formula
        leaving = inputs.terms.get("dropout")
        lags = _curve_model(self.lag_degree, inputs.terms, "lag")
        variances = _curve_model(self.variance_degree, inputs.terms, "variance")
        needed = list(formula.terms.columns)
        if isinstance(lags, Terms):
            needed += [name for name in lags.columns if name != LAG]
        if isinstance(variances, Terms):
            needed += variances.columns
        if leaving is None:
            panel = inputs.panel.complete([*formula.response_columns, *needed])
            missingness = None
            panel.require_distinct_times()
        else:
            end = inputs.columns.get("planned_end")
            schedule = Schedule.of(inputs.panel, formula, [*needed, *leaving.columns], (), end)
            schedule, missingness = self.dropout_model(
                schedule.planned_visits(),
                leaving,
                without_gaps="mean_covariance_gee with dropout=",
            )
            panel = schedule.panel.keep(schedule.due.ravel())
            panel.require_values(needed, np.ones(len(panel.frame), dtype=bool), "The model")

        y, _ = panel.response(formula)
        if settings.link.name == "log" and not np.nanmean(y) > 0:
            raise InputError(f"link='log' needs {formula.response_name!r} to have a positive mean.")
        design, rows = panel.design(formula.terms)
        grid = VisitGrid.of(panel)
        lag_curve, z = grid.lag_design(lags)
        variance_curve, h = grid.variance_design(variances)
        data = GrowthData(
            np.where(grid.filled, grid.spread(y), np.nan),
            grid.spread(rows.x),
            z,
            h,
            (design.names, lag_curve.names, variance_curve.names),
            offset=grid.spread(np.asarray(rows.offset)) if design.offsets else None,
            dropout=missingness,
        )
        squares = f"{settings.variance_corr}, rho {self.rho:g}" if self.rho else "independence"
        details = {
            "Method": "unweighted" if leaving is None else settings.method,
            "Link": settings.link.name,
            "Lag model": f"degree {lags}" if isinstance(lags, int) else str(lags),
            "Variance model": f"degree {variances}"
            if isinstance(variances, int)
            else str(variances),
            "Squared innovations": squares,
            **({} if leaving is None else {"Dropout model": str(leaving)}),
        }
        curve_designs = [
            curve for curve in (lag_curve, variance_curve) if isinstance(curve, Design)
        ]
        model = CurveModel(
            title="Joint mean-covariance GEE",
            formula=formula,
            panel=panel,
            design=design,
            link=settings.link,
            rows=rows,
            y=y,
            details=details,
            other_designs=[*curve_designs, *(missingness.designs if missingness else ())],
            grid=grid,
            curves=(lag_curve, variance_curve),
        )
        return model, Task(solve=fit_growth, data=data, settings=settings)

    def describe(
        self, model: FittedModel, solution: Solution[GrowthData, GrowthFit]
    ) -> FittedModel:
        assert isinstance(model, CurveModel)
        fit = solution.fit
        details = dict(model.details)
        if fit.weights is not None:
            details |= fit.weights.details
        if fit.converged:
            details["Log-likelihood"] = f"{fit.log_likelihood:.2f}"
        stacked = fit.estimates.values[len(model.x) :]
        raw = model.curves_to_raw(len(stacked)) @ stacked
        return replace(
            model, details=details, nuisance=dict(zip(fit.estimates.names, raw, strict=True))
        )

    def checks(self, model: FittedModel, solution: Solution[GrowthData, GrowthFit]) -> Checks:
        task = solution.task
        return weight_checks(
            model,
            solution,
            solution.fit.weights,
            lambda dropout: replace(task, data=task.data.with_dropout(dropout)),
        )


def _curve_model(degree: int, terms: Mapping[str, Terms], name: str) -> int | Terms:
    """The lag or variance model: its formula's terms if it has a formula, and otherwise its degree."""
    formula_terms = terms.get(f"{name}_formula")
    if formula_terms is None:
        return whole_number(f"{name}_degree", degree, 0)
    if formula_terms.lagged:
        raise InputError(
            f"lag() belongs in dropout=. In lag_formula=, {LAG} is the time between two visits."
        )
    return formula_terms
