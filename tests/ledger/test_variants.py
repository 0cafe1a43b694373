"""The variants that only the reproductions use, against the papers' formulas written out densely."""

import numpy as np
import pytest

from longee.estimators.count_error.equations import fit_counts
from longee.estimators.mean_covariance.data import GrowthSettings, Variant
from longee.estimators.mean_covariance.equations import fit_growth
from longee.numerics.solver import Control
from longee_studies.count_error import simulations as counts
from longee_studies.count_error.scenarios import rows_of
from longee_studies.dropout import simulations as growth


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("expected_bracket", [False, True])
@pytest.mark.parametrize("full_schedule", [False, True])
def test_a_variant_solves_section_4_2(full_schedule, expected_bracket, is_weighted):
    data = growth._GrowthDesign({"n": 300, "slope": 0.05}).draw(np.random.default_rng(0))
    start = fit_growth(data, GrowthSettings(rho=0.2)).values
    data = growth._with_dropout(data) if is_weighted else data
    variant = Variant(full_schedule, expected_bracket)
    fit = fit_growth(data, GrowthSettings(rho=0.2, variant=variant), start)
    assert fit.converged
    beta, gamma, lam = fit.values.reshape(3, 4)
    x, z, h = data.x[:, 0].T, data.z[:, 0], data.h[:, 0].T
    filter_, variance = np.eye(11) - np.tensordot(gamma, z, 1), np.exp(h @ lam)
    sigma = np.linalg.inv(filter_.T / variance @ filter_)
    working = 2 * np.outer(variance, variance) * 0.2 ** np.abs(np.subtract.outer(*[range(11)] * 2))
    brackets, sums = np.zeros((3, 4, 4)), np.zeros((3, 4))
    for y, w in zip(data.y, data.weights.weights if is_weighted else data.seen * 1.0, strict=True):
        size = 11 if full_schedule else (w > 0).sum()

        def starred(matrix, size=size, w=w):
            inverse = np.pad(np.linalg.inv(matrix[:size, :size]), (0, 11 - size))
            return np.sqrt(np.outer(w, w)) * inverse

        r, slope = np.nan_to_num(y - x @ beta), h * variance[:, None]
        earlier, excess = z @ r, (filter_ @ r) ** 2 - variance
        expected = np.einsum("ajk,kl,bjl,j->ab", z, sigma, z, w / variance)
        brackets += [
            x.T @ starred(sigma) @ x,
            expected if expected_bracket else earlier * (w / variance) @ earlier.T,
            slope.T @ starred(working) @ slope,
        ]
        sums += [
            x.T @ starred(sigma) @ np.nan_to_num(y),
            earlier @ (w / variance * r),
            slope.T @ starred(working) @ (excess + variance * np.log(variance)),
        ]
    printed = np.linalg.solve(brackets, sums[..., None]).ravel()
    np.testing.assert_allclose(printed, fit.values, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("slip", "squares", "means"), [(False, 1, 1), (True, 2, 0.5)])
def test_the_slip_doubles_the_squared_means_and_halves_g2(slip, squares, means):
    rng = np.random.default_rng(0)
    design = counts._CountDesign(rows_of(5)[1], rng)
    data = design.draw(rng)
    fit = fit_counts(data, design.errors, "published", Control(), slip=slip)
    beta, (variance, rho) = fit.theta[:2], fit.theta[2:]
    assert fit.converged
    assert variance > 0
    own, shared = design.errors.matrix @ beta**2
    mu = np.exp(beta @ data.x + variance / 2).reshape(-1, 4)
    pairs = [(u, t) for t in range(4) for u in range(t)]
    products = sum(mu[:, u] @ mu[:, t] for u, t in pairs)
    g1 = squares * np.exp(-2 * own) * (mu**2).sum() + 2 * np.exp(-own - shared) * products
    g2 = np.exp(-own / 2) * (mu.sum() + 2 * sum(rho ** (t - u) * mu[:, u].sum() for u, t in pairs))
    observed = (data.y.reshape(-1, 4).sum(axis=1) ** 2).sum()
    assert np.exp(variance) * g1 + means * g2 == pytest.approx(observed, rel=1e-6)
