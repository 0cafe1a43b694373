"""The check of a mixed model's standard errors against a sandwich's, which need no right covariance."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from longee.arrays import FloatArray
from longee.equations.correlations.random_effects import WithRandomEffects
from longee.estimators.reml.fit import FittedLevel, RemlFit
from longee.inference.checks import LEVEL, TOO_LITTLE, Check, Checks
from longee.panel.subjects import never_varies
from longee.results.model import FittedModel

STANDARD_ERRORS = "the model's standard errors"

# A standard error that should be larger by this factor leaves a 95% interval covering 92.5%.
_MOST_RATIO = 1.1


class _Comparison(NamedTuple):
    """For each coefficient, the sandwich's standard error over the model's, and its one-sided p-value."""

    ratios: FloatArray
    p_values: FloatArray
    is_of_sites: bool


def standard_error_checks(model: FittedModel, fit: RemlFit) -> Checks:
    return {STANDARD_ERRORS: partial(_against_sandwich, model, fit)}


def _against_sandwich(model: FittedModel, fit: RemlFit) -> Check:
    """Fail if a coefficient's sandwich standard error exceeds the model's by a tenth, and beyond chance."""
    comparisons = list(_comparisons(model, fit))
    ratios = np.array([comparison.ratios for comparison in comparisons])
    p_values = np.array([comparison.p_values for comparison in comparisons]) * ratios.size
    if np.isnan(p_values).all():
        return Check.untestable(TOO_LITTLE)
    is_large = ratios > _MOST_RATIO
    ranked = np.where(is_large | ~is_large.any(), p_values, np.nan)
    level, coefficient = np.unravel_index(np.nanargmin(ranked), ranked.shape)
    ratio = float(ratios[level, coefficient])
    p_value = float(min(p_values[level, coefficient], 1))
    advice = (
        f"The sandwich's standard error of {model.labels.names[coefficient]!r} is {ratio:.2f} times the "
        f"model's, so intervals are too short. "
        + _remedy(model, fit, int(coefficient), comparisons[level].is_of_sites)
    )
    failed = p_value < LEVEL and ratio > _MOST_RATIO
    return Check(statistic=ratio, p_value=p_value, failed=failed, advice=advice)


def _comparisons(model: FittedModel, fit: RemlFit) -> Iterator[_Comparison]:
    """The comparison among the subjects, and then among the sites if those have effects."""
    covariance = fit.marginal.state.problem.correlation
    assert isinstance(covariance, WithRandomEffects)
    layout = covariance.layout
    x = model.labels.to_raw @ fit.likelihood.c @ model.x
    residuals = model.y - fit.marginal.state.problem.linear_predictor(fit.marginal.beta)
    columns = np.vstack([x, residuals])
    # A coefficient's error is the sum of these weights times the rows' errors.
    weights = covariance.inverse_times(x)
    variances = (weights * x).sum(axis=1)
    site = fit.levels[-1].effects if fit.likelihood.sites is not None else None
    within = columns
    if site is not None:
        within = columns - covariance.spread(site, site.z, covariance.predicted(site, columns))
    sums = layout.sum(weights * within[-1]), layout.sum(weights * within[:-1])
    yield _compared(*sums, variances, is_of_sites=False)
    if site is not None:
        errors, expected = (
            np.array([np.bincount(site.unit, row) for row in layout.sum(weights * values)])
            for values in (residuals, x)
        )
        yield _compared(errors, expected, variances, is_of_sites=True)


def _compared(
    errors: FloatArray, expected: FloatArray, variances: FloatArray, *, is_of_sites: bool
) -> _Comparison:
    """Compare the units' squared `errors`, as (coefficients, units), with their `expected` values."""
    total = expected.sum(axis=1)
    # The fit absorbs about a unit's share of its own error.
    by_unit = errors**2 / (1 - expected / total[:, None]).clip(0.1)
    squares = by_unit.sum(axis=1)
    # With heavy tails the squares vary more than a normal error's, and so have fewer degrees of freedom.
    spread = ((by_unit * (total / squares)[:, None] - expected) ** 2).sum(axis=1) / 2
    df = total**2 / np.maximum((expected**2).sum(axis=1), spread) - 1
    ratios = np.sqrt(1 + (squares - total) / variances)
    return _Comparison(ratios, special.chdtrc(df, df * squares / total), is_of_sites)


def _remedy(model: FittedModel, fit: RemlFit, coefficient: int, is_of_sites: bool) -> str:
    """Advice that names the random slope to add, if the coefficient's term suggests one."""
    panel = model.panel
    sandwich = "se='kauermann-carroll'"
    has_subject_terms = len(fit.levels) > (fit.likelihood.sites is not None)
    if not (is_of_sites or has_subject_terms):
        return f"The subjects' covariance misfits, so give it more terms, or use {sandwich}."
    fitted: FittedLevel = fit.levels[-1 if is_of_sites else 0]
    unit = panel.layout.repeat(fitted.effects.unit)
    present = [str(term) for random in fitted.level.terms for term in random.effects.terms]
    columns_by_term = model.design.term_columns
    terms = sorted(
        model.formula.terms.terms,
        key=lambda term: coefficient not in columns_by_term.get(str(term), ()),
    )
    factors = {factor.expression: factor for factor in model.design.factors}
    for expression in (expression for term in terms for expression in term.factors):
        slope = factors[expression].plain_column or expression.text
        is_visit_label = slope in model.design.levels and not never_varies(
            panel.frame[slope], panel.layout.subject
        )
        varies = not all(never_varies(panel.frame[name], unit) for name in expression.columns)
        if varies and slope not in present and not is_visit_label:
            term = f"({' + '.join([*present, slope])} | {':'.join(fitted.level.terms[0].group)})"
            return f"The slope of {slope} may vary, so add it, as in {term}; or use {sandwich}."
    return f"Use {sandwich}, or for planned visits mmrm, whose covariance is free."
