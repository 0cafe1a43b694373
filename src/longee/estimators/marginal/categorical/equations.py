"""Solving for ordinal and nominal responses, with or without weights."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from longee.arrays import FloatArray
from longee.choices import canonical_name, is_statsmodels
from longee.equations.categorical import CategoricalFit, CategoricalProblem
from longee.equations.correlations.odds_ratios import ASSOCIATIONS, OddsRatios
from longee.equations.identification import refuse_separation, require_full_rank
from longee.equations.stacking import Correction, supplied
from longee.errors import EstimationError, InputError
from longee.estimators.marginal.equations import GeeData
from longee.mean_models.categories import CategoryMean, Ordinal
from longee.numerics.solver import DEFAULT_CONTROL, Control
from longee.options import listed

# This tolerance is enough for starting values, and for separation to show.
_ROUGH = Control(tol=1e-5)


@dataclass(frozen=True, eq=False)
class CategoricalSettings:
    mean: CategoryMean
    corr: Any = "independence"
    _: KW_ONLY
    control: Control = DEFAULT_CONTROL


def association_name(corr: Any) -> str:
    """The name of the odds-ratio structure that the `corr` option chooses."""
    is_named = corr is None or isinstance(corr, str) or is_statsmodels(corr)
    name = canonical_name("corr", corr).casefold() if is_named else ""
    if name not in ASSOCIATIONS:
        raise InputError(
            "Categories at two visits are tied by odds ratios, not by a correlation, so corr must be "
            f"one of {listed(ASSOCIATIONS)}{f', not {name!r}' if name else ''}."
        )
    return name


def fit_categorical(
    data: GeeData,
    settings: CategoricalSettings,
    start: FloatArray | None = None,
    corrections: Sequence[Correction] = (),
) -> CategoricalFit:
    """Solve under independence, where separation shows most plainly, and then with the association.

    `data.y` numbers the categories from 0. For an ordinal fit, `data.x` starts with a constant.
    """
    problem = CategoricalProblem(
        y=data.y,
        x=data.x,
        layout=data.layout,
        mean=settings.mean,
        loadings=settings.mean.loadings(len(data.x)),
        offset=data.offset,
        precision=data.precision,
        weights=supplied(corrections, "weight"),
        corrections=corrections,
    )
    mean = settings.mean
    corr = association_name(settings.corr)
    seen = ~np.isnan(problem.y)
    x = problem.x if seen.all() else problem.x.compress(seen, axis=1)
    y = problem.y[seen].astype(np.intp)
    require_full_rank(x, data.names)
    counts = np.bincount(y, minlength=mean.size)
    if not counts.all():
        raise EstimationError("A category of the response is empty.")
    if start is None:
        offset = 0.0 if problem.offset is None else float(problem.offset[seen].mean())
        start = mean.start(counts / len(y), x, offset)
    control = settings.control if corr == "independence" else _ROUGH
    fit = problem.solve(start[: len(problem.loadings)], control)
    if fit.may_be_separated():
        _refuse_separation(mean, x, y, data.names)
    if corr == "independence" or not fit.root.converged:
        return fit
    association = OddsRatios.estimate(
        corr, problem.y, mean.size, problem.layout, is_ordinal=isinstance(mean, Ordinal)
    )
    associated_fit = None
    with suppress(EstimationError):  # Some subject's covariance is not positive definite.
        associated_fit = replace(problem, association=association).solve(fit.beta, settings.control)
    if associated_fit is not None and associated_fit.root.converged:
        return associated_fit
    weaker = association.weakened(problem.layout, problem.chances(fit.beta))
    if associated_fit is not None and weaker is association:
        return associated_fit
    return replace(problem, association=weaker).solve(fit.beta, settings.control)


def _refuse_separation(
    mean: CategoryMean, x: FloatArray, y: FloatArray, names: Sequence[str]
) -> None:
    """Raise an error if, in some direction of the coefficients, no row's category gets less likely."""
    distinct = np.unique(np.vstack([x, y]), axis=1)
    loadings = mean.loadings(len(x))
    x = distinct[:-1]
    y = distinct[-1].astype(np.intp)
    gains = np.einsum("jkn,pkn->pjn", mean.improvements(y), loadings @ x).reshape(len(loadings), -1)
    gains = gains[:, gains.any(axis=0)]
    terms = [names[column] for column in np.abs(loadings).sum(axis=1).argmax(axis=1)]
    # As a binary response: each gain either raises a 1 or lowers a 0.
    binary_y = np.arange(gains.shape[1]) % 2
    try:
        refuse_separation(gains * (2 * binary_y - 1), binary_y, (0, 1), terms, "the response")
    except EstimationError as error:
        raise EstimationError(
            f"{error} With categories, this happens where a group never has one of them, or only "
            "ever has the highest or the lowest. Merging categories may help."
        ) from error
