"""Dense, subject-by-subject versions of the estimators, to test the fast ones against."""

import numpy as np
import pandas as pd
from scipy.special import expit

MEANS = {
    "gaussian": (lambda eta: eta, np.ones_like),
    "binomial": (expit, lambda mu: mu * (1 - mu)),
    "poisson": (np.exp, lambda mu: mu),
}


def trial(family="gaussian", subjects=60, visits=5, keep=0.8, seed=0):
    """Correlated responses with gaps, a factor, and covariates that vary within subjects."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "id": np.repeat(np.arange(subjects), visits),
            "time": np.tile(np.arange(visits), subjects),
            "arm": np.repeat(np.arange(subjects) % 2, visits),
            "site": np.repeat(np.resize(["a", "b", "c"], subjects), visits),
            "x": rng.normal(size=subjects * visits),
        }
    )
    eta = 0.2 + 0.5 * data.x - 0.4 * data.arm + np.repeat(rng.normal(0, 0.7, subjects), visits)
    data["y"] = {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }[family]()
    return data[rng.random(len(data)) < keep].reset_index(drop=True)


def design(rows):
    return np.column_stack([np.ones(len(rows)), rows.arm, rows.x])


def gee_pieces(data, beta, family, correlation):
    """Each subject's D, V without the scale, and residuals, for `y ~ arm + x`."""
    inverse_link, variance = MEANS[family]
    for _, rows in data.groupby("id"):
        x = design(rows)
        mu = inverse_link(x @ beta)
        sd = np.sqrt(variance(mu))
        r = correlation.loc[rows.time, rows.time].to_numpy()
        yield x * variance(mu)[:, None], r * np.outer(sd, sd), rows.y.to_numpy() - mu


def jacobian(function, at, step=1e-6):
    columns = [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))]
    return np.column_stack(columns)


def sandwich_se(scores, at):
    """Standard errors from `scores(parameters)`, (subjects, k), by finite differences."""
    bread = np.linalg.inv(jacobian(lambda values: scores(values).sum(axis=0), at))
    return np.sqrt(np.diag(bread @ scores(at).T @ scores(at) @ bread.T))
