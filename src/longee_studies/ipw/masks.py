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


def _published(data: IpwData, weights: Callable[[], Weights], corr: str) -> Values:
    fit = fit_ipw(data, IpwSettings(*_FAMILY, corr, method="published"), None, [weights()])
    estimates = converged(fit.estimates)
    assert isinstance(fit, PublishedFit)
    beta = estimates.values
    se = estimates.robust_se
    p = 2 * ndtr(-np.abs(beta / se))
    others = [se, p, p < 0.05, weights().values, fit.independence]
    values = np.concatenate([beta, *others, fit.state.alpha])
    errors = np.append(se, np.full(len(values) - len(se), np.nan))
    return Values(values, errors, bool(estimates.notes))


def _residual(data: IpwData, weights: Callable[[], Weights]) -> Values:
    fit = fit_ipw(data, IpwSettings(*_FAMILY, "exchangeable"), None, [weights()])
    return leading(fit.estimates, len(TERMS))


def _terms(correlations: int) -> dict[str, float]:
    kinds = ("se", "p", "significant", "gamma", "independence")
    groups = [f"{kind}[{term}]" for kind in kinds for term in TERMS]
    return dict.fromkeys(
        [*TERMS, *groups, *(f"alpha[{j + 1}]" for j in range(correlations))], np.nan
    )


def setup(settings: Settings, context: Context) -> Replicate:
    wide = context.data.assign(Intercept=1).pivot(index="id", columns="time")
    y = wide["response"].to_numpy(float)
    if np.isnan(y).any():
        raise InputError("ichs_250.csv must have a row for every child at every time.")
    x = np.array([wide[term].to_numpy(float) for term in TERMS])
    times = wide["response"].columns.to_numpy(float)
    names = list(TERMS)
    model = MissingnessModel(x, np.ones(y.shape, dtype=bool), names, is_dropout=False)
    terms = dict(zip(CORRELATIONS, (_terms(len(times) - 1), _terms(1)), strict=True))

    def replicate(rng: np.random.Generator) -> Iterator[Outcome]:
        if settings["mask"] == "bernoulli":
            missing = 100 * (rng.random(y.size) >= 0.95).mean()
            yield attempt("mask", {"percent missing": 5.0}, Values, [missing])
            return
        hidden = rng.permutation(y.size).reshape(y.shape) < MASKED
        masked = np.where(hidden, np.nan, y)
        data = IpwData(masked.ravel(), x.reshape(len(x), -1), Layout.grid(len(y), times), names)
        weights = cache(partial(fit_weights, model, ~hidden, masked))
        for corr in CORRELATIONS:
            yield attempt(corr, terms[corr], _published, data, weights, corr)
        yield attempt("residual", dict.fromkeys(TERMS, np.nan), _residual, data, weights)

    return replicate
