"""Section 5, repeated over many random deletion patterns, since the paper does not give its own."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from scipy.special import ndtr

from longee.corrections.weights import Weights, fit_weights
from longee.corrections.weights.chances import MissingnessModel
from longee.equations.families import resolve_family
from longee.errors import InputError
from longee.estimators.ipw.equations import IpwData, IpwSettings, PublishedFit, fit_ipw
from longee.panel.layout import Layout
from longee_studies.ipw.terms import CORRELATIONS, MASKED, TERMS
from longee_workflow.declare import Settings
from longee_workflow.pipeline.replicates import (
    Context,
    Outcome,
    Replicate,
    Values,
    attempt,
    converged,
    leading,
)

_FAMILY = resolve_family("binomial")


def _published_fit(data: IpwData, weights: Callable[[], Weights], corr: str) -> Values:
    """The published estimator's numbers for one deletion pattern, in the order of `_published_terms`."""
    fit = fit_ipw(data, IpwSettings(*_FAMILY, corr, method="published"), None, [weights()])
    estimates = converged(fit.estimates)
    assert isinstance(fit, PublishedFit)
    beta = estimates.values
    se = estimates.robust_se
    p = 2 * ndtr(-np.abs(beta / se))
    other_numbers = [se, p, p < 0.05, weights().values, fit.independence]
    values = np.concatenate([beta, *other_numbers, fit.state.alpha])
    errors = np.append(se, np.full(len(values) - len(se), np.nan))
    return Values(values, errors, bool(estimates.notes))


def _residual_fit(data: IpwData, weights: Callable[[], Weights]) -> Values:
    fit = fit_ipw(data, IpwSettings(*_FAMILY, "exchangeable"), None, [weights()])
    return leading(fit.estimates, len(TERMS))


def _published_terms(n_correlations: int) -> dict[str, float]:
    """The names of the numbers that are stored for a published fit. None has a true value."""
    quantities = ("se", "p", "significant", "gamma", "independence")
    by_term = [f"{kind}[{term}]" for kind in quantities for term in TERMS]
    return dict.fromkeys(
        [*TERMS, *by_term, *(f"alpha[{j + 1}]" for j in range(n_correlations))], np.nan
    )


def setup(settings: Settings, context: Context) -> Replicate:
    """Each replicate deletes 50 responses and fits the rest, or only counts a Bernoulli deletion."""
    wide = context.data.assign(Intercept=1).pivot(index="id", columns="time")
    y = wide["response"].to_numpy(float)
    if np.isnan(y).any():
        raise InputError("ichs_250.csv must have a row for every child at every time.")
    x = np.array([wide[term].to_numpy(float) for term in TERMS])
    times = wide["response"].columns.to_numpy(float)
    names = list(TERMS)
    model = MissingnessModel(x, np.ones(y.shape, dtype=bool), names, is_dropout=False)
    terms = dict(
        zip(CORRELATIONS, (_published_terms(len(times) - 1), _published_terms(1)), strict=True)
    )

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        if settings["mask"] == "bernoulli":
            percent_missing = 100 * (rng.random(y.size) >= 0.95).mean()
            yield attempt("mask", {"percent missing": 5.0}, Values, [percent_missing])
            return
        is_deleted = rng.permutation(y.size).reshape(y.shape) < MASKED
        masked = np.where(is_deleted, np.nan, y)
        data = IpwData(masked.ravel(), x.reshape(len(x), -1), Layout.grid(len(y), times), names)
        weights = cache(partial(fit_weights, model, ~is_deleted, masked))
        for corr in CORRELATIONS:
            yield attempt(corr, terms[corr], _published_fit, data, weights, corr)
        yield attempt("residual", dict.fromkeys(TERMS, np.nan), _residual_fit, data, weights)

    return replicate
