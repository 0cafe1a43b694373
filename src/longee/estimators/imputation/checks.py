"""Doubts about an imputation model: its response's skew, its control arm, and what an analysis adds."""

import numpy as np
import pandas as pd

from longee.arrays import BoolArray
from longee.equations.reml.likelihood import VisitsLikelihood
from longee.errors import InputError
from longee.estimators.imputation.table import ImputationTable
from longee.inference.checks import Check
from longee.options import listed
from longee.panel.enrolment import can_be_predicted
from longee.panel.subjects import never_varies
from longee.results.model import FittedModel

SYMMETRY = "a symmetric response"

# Dropout that selects on the response leaves normal data well short of this skewness.
_MOST_SKEWNESS = 0.75
_NORMAL_QUANTILE = 2.58


def skewness_check(fit: VisitsLikelihood, response: str) -> Check:
    """The check that the residuals' skewness is small, or within chance of zero for normal responses."""
    data = fit.covariance.data
    matrices = fit.covariance.matrices
    sd = np.sqrt(matrices.diagonal(0, 1, 2))
    is_seen = data.by_subject(data.patterns.seen)
    residuals = (fit.residuals / data.by_subject(sd[data.patterns.group]))[is_seen]
    skewness = float(np.mean((residuals - residuals.mean()) ** 3) / residuals.std() ** 3)
    correlations = matrices / (sd[:, :, None] * sd[:, None])
    cubes = sum(
        (data.pairs(group) * correlation**3).sum()
        for group, correlation in zip(data.groups, correlations, strict=True)
    )
    chance = _NORMAL_QUANTILE * np.sqrt(6 * cubes) / len(residuals)
    advice = (
        f"The residuals of {response} have a skewness of {skewness:.2g}, but the imputed values are normal. "
        "That biases a share of responders, or anything else but the mean. Impute a transformed column, "
        "such as the logarithm, and undo that in the analysis's formula; or use ipw_gee."
    )
    failed = abs(skewness) > max(_MOST_SKEWNESS, chance)
    return Check(statistic=skewness, failed=failed, advice=advice)


def columns_of_one_arm(
    model: FittedModel, table: ImputationTable, setting: dict[str, object], jumps: BoolArray
) -> list[str]:
    """Warnings of covariates that mark an arm, and keep their values in the cells that `jumps` marks.

    Such a covariate is the same for all subjects of one side at each time, and not for all subjects.
    """
    panel = table.schedule.panel
    frame = panel.frame
    due = table.schedule.due.ravel()
    is_control = np.all([frame[name] == level for name, level in setting.items()], axis=0)
    jumps = jumps & ~is_control

    def follows_time(name: str, cells: BoolArray) -> bool:
        return never_varies(frame[name][cells & due], panel.time[cells & due])

    names = [
        name
        for name in model.predictors
        if jumps.any()
        and name not in setting
        and not follows_time(name, is_control | jumps)
        and (follows_time(name, is_control) or follows_time(name, ~is_control))
        and min(is_control.sum(), (~is_control).sum()) > len(table.schedule.times)
    ]
    return [
        f"{name!r} seems to follow from the arm, but it keeps its value, and so its effect, when a subject "
        "is given the control's mean. Write it in the formula in terms of "
        f"{listed(setting)}, or give its value in control= too."
        for name in names
    ]


def mismatches(imputation: FittedModel, analysis: FittedModel, table: ImputationTable) -> list[str]:
    """Warnings of what the analysis needs, but the imputation left empty or ignored."""
    if not table.imputed.any():
        return []
    formula = analysis.formula
    response = imputation.formula.response_name
    empty = [
        name
        for name in dict.fromkeys((*formula.left_columns, *formula.terms.columns))
        if name != response and name in table.cells and table.cells[name][table.imputed].hasnans
    ]
    doubts = []
    if empty:
        doubts.append(
            f"The analysis loses imputed visits, where {listed(empty)} is missing. Only {response!r} was "
            "imputed: write whatever follows from it in the formula."
        )
    clusters = analysis.panel.clusters
    if (
        formula.terms.random
        and clusters
        and not {*clusters.labels.names} <= {*imputation.predictors}
    ):
        doubts.append(
            f"The imputation model takes the subjects of a {clusters.name} to be independent, so the "
            "variance between those comes out too small, and intervals too short. A mixed model needs no "
            "imputation for visits that are missed at random."
        )
    try:
        lacking = _terms_not_spanned(imputation, analysis, table)
    except InputError:
        # The analysis's terms have no value on the table's cells, so only its columns can be compared.
        lacking = [
            name
            for name in formula.terms.columns
            if name in table.cells
            and name not in (*imputation.formula.columns, *empty)
            and not table.follows_time(name)
        ]
    if lacking:
        doubts.append(
            f"The imputation model lacks {listed(lacking)}, which the analysis has, so its effect "
            "is biased towards zero. Add it to the imputation model."
        )
    return doubts


def _terms_not_spanned(
    imputation: FittedModel, analysis: FittedModel, table: ImputationTable
) -> list[str]:
    """The analysis's terms with a column that is no combination of the imputation model's columns."""
    panel = table.schedule.panel
    cells: pd.DataFrame = analysis.prepare(table.cells)
    is_used = table.schedule.due.ravel() & cells.notna().all(axis=1).to_numpy()
    # An analysis of some visits alone has no value at the others.
    visit = np.unique(panel.time, return_inverse=True)[1]
    is_used[is_used] = can_be_predicted(analysis.design, cells[is_used], visit[is_used])
    if not (is_used & table.imputed).any():
        raise InputError("The analysis has no value at any imputed visit.")
    with np.errstate(all="ignore"):
        needed = analysis.design.matrix(cells[is_used]).T
        offered = imputation.design.matrix(panel.frame[is_used]).T
    # In the formula's own columns, a lack is laid to the term that has it.
    needed = np.linalg.solve(analysis.design.to_raw.T, needed.T).T
    offered = offered / np.linalg.norm(offered, axis=0).clip(1e-300)
    left_over = needed - offered @ np.linalg.lstsq(offered, needed)[0]
    spread = np.linalg.norm(needed - needed.mean(axis=0), axis=0)
    tolerance = 1e-6 * spread + 1e-10 * np.linalg.norm(needed, axis=0)
    is_lacking = np.linalg.norm(left_over, axis=0) > tolerance
    # A spline learns slightly other knots from the completed table than from the visits attended.
    shared = [{factor.text for factor in term.factors} for term in imputation.formula.terms.terms]
    written_alike = {
        str(term)
        for term in analysis.formula.terms.terms
        if {factor.text for factor in term.factors} in shared
    }
    return [
        term
        for term, columns in analysis.design.term_columns.items()
        if is_lacking[columns].any() and term not in {*written_alike, "Intercept"}
    ]
