"""`count_error_gql` against the equations written out densely, and against known truths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import longee
from longee.simulate import noisy_counts
from textbook import sandwich_se

ERRORS = {"error_variance": {"x1": 0.5, "x2": 0.2}, "error_correlation": {"x1": 0.25, "x2": 0.5}}
L, SHARED = np.array([0.5, 0.2]), np.array([0.125, 0.1])


def fit(data, formula="y ~ 0 + x1 + x2", **options):
    return longee.count_error_gql(formula, data, id="id", time="time", **options)


def everything(result):
    table = pd.concat([result.tidy(), result.tidy_nuisance().iloc[:2]])
    return table.estimate.to_numpy(), table.std_error.to_numpy()


@pytest.fixture(scope="module")
def gappy():
    return (
        noisy_counts(70, 5, rho=0.25, subject_variance=0.5)
        .sample(frac=0.85, random_state=0)
        .sort_index()
    )


def subjects(data):
    return [
        (rows[["x1", "x2"]].to_numpy(), rows.y.to_numpy(), rows.time.to_numpy())
        for _, rows in data.groupby("id")
    ]


def mean_equation(x, y, b, s2, w, own):
    total = 0
    for r, j in itertools.product(range(len(y)), repeat=2):
        c = own if r == j else SHARED
        seen = np.exp((x[r] - x[j]) @ b / 2 - b**2 @ (L - c) / 4) * (x[r] - (L - c) * b / 2) * y[j]
        expected = np.exp((x[r] + x[j]) @ b / 2 + s2 / 2 - b**2 @ (L + c) / 4) * (
            x[r] - (L + c) * b / 2
        )
        total += w[r, j] * (seen - expected)
    return total


def working_matrices(fitted):
    """Each subject's matrix, from the kernels' packed triangles."""
    *_, subject, groups = fitted.data.rows
    matrices = {}
    for size, count, first, start in groups:
        late, early = np.tril_indices(size)
        packed = fitted.working[start : start + len(late) * count].reshape(-1, count)
        for lane in range(count):
            matrix = matrices[subject[first + lane]] = np.empty((size, size))
            matrix[early, late] = matrix[late, early] = packed[:, lane]
    return [matrices[number] for number in sorted(matrices)]


def test_unbiased_solves_its_dense_equations_with_the_stacked_sandwich(gappy):
    result = fit(gappy, **ERRORS)
    weights = working_matrices(result._fit)

    def subject(x, y, time, w, values):
        b, (s2, rho), f = values[:2], values[2:], y * (y - 1)

        def m(t, u, a, c):
            kappa = (a**2 + c**2) * b**2 @ L + 2 * a * c * b**2 @ (L if t == u else SHARED)
            return np.exp(a * (x[t] @ b + s2 / 2) + c * (x[u] @ b + s2 / 2) - kappa / 2)

        variance = sum(
            f[t] * m(t, t, -0.5, -0.5) - np.exp(s2) * m(t, t, 0.5, 0.5) for t in range(len(y))
        )
        serial = 0
        for t, u in itertools.combinations(range(len(y)), 2):
            product, tie = (
                y[t] * y[u] * m(t, u, -0.5, -0.5),
                rho ** (time[u] - time[t]) * m(t, u, 0.5, -0.5),
            )
            variance += 2 * (product - tie - np.exp(s2) * m(t, u, 0.5, 0.5))
            if time[u] - time[t] == 1:
                serial += (
                    product - (f[t] * m(t, u, -1.5, 0.5) + f[u] * m(t, u, 0.5, -1.5)) / 2 - tie
                )
        return [*mean_equation(x, y, b, s2, w, L), variance, serial]

    rows = list(zip(subjects(gappy), weights, strict=True))

    def scores(values):
        return np.array([subject(*one, w, values) for one, w in rows])

    values, se = everything(result)
    assert_allclose(scores(values).mean(axis=0), 0, atol=1e-6)
    assert_allclose(se, sandwich_se(scores, values), rtol=1e-4)


def assert_solves_the_papers_equations(result, data, *, bounded):
    b, (s2, rho) = result.params.to_numpy(), result.nuisance.iloc[:2]
    kappa, shared, excess, sums = b**2 @ L, b**2 @ SHARED, np.expm1(s2), np.zeros(7)
    for x, y, time in subjects(data):
        raw = np.exp(x @ b + s2 / 2)
        mu, apart = raw * np.exp(-kappa / 2), np.abs(time[:, None] - time)
        products = np.outer(mu, mu) * np.exp(np.where(apart, -shared, -kappa))
        earlier = mu[np.minimum.outer(range(len(y)), range(len(y)))]
        serial = rho**apart * earlier
        ties = np.minimum(rho ** np.diff(time), mu[1:] / mu[:-1] if bounded else 1)
        decay = np.cumsum(np.log(np.append(1, ties)))
        sigma = earlier * np.exp(-np.abs(decay[:, None] - decay)) + products * excess
        d = 1 + np.add.outer(mu, mu) * excess + products * excess**2
        sd, t = np.sqrt(np.diag(sigma)), np.flatnonzero(np.diff(time) == 1)
        w = np.linalg.inv(sigma / np.outer(sd, sd)) / np.sqrt(d)
        cross = np.outer(y, y) - np.outer(y, mu) - np.outer(mu, y) + products
        u1 = np.sqrt(raw[t] / raw[t + 1]) * np.exp(-(kappa - shared) / 4)
        u2, root_d = (
            np.sqrt(raw[t] * raw[t + 1]) * np.exp(-(kappa + shared) / 4),
            np.sqrt(d[t, t + 1]),
        )
        sums[:2] += mean_equation(x, y, b, s2, w, SHARED)
        sums[2] += np.exp(s2) * products.sum() + serial.sum() - y.sum() ** 2
        sums[3:] += [
            (cross[t, t + 1] / u2 / root_d).sum(),
            (np.diag(cross) / sd**2).sum(),
            (u2 * excess / root_d).sum(),
            (u1 / root_d).sum(),
        ]
    assert_allclose(sums[:3], 0, atol=1e-3)
    assert rho == pytest.approx((sums[3] / (sums[4] / len(data)) - sums[5]) / sums[6], abs=1e-6)


def test_published_solves_the_papers_three_equations(gappy):
    result = fit(gappy, method="published", **ERRORS)
    assert_solves_the_papers_equations(result, gappy, bounded=False)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_published_bounds_its_weights_and_says_so_where_it_would_not_converge():
    data = noisy_counts(70, 5, coefficients=(0, 0), rho=0.95, seed=1)
    data = data.sample(frac=0.85, random_state=0).sort_index()
    with pytest.warns(longee.BoundaryWarning, match="did not converge as printed"):
        # The equations' slopes are near 4e5 here, so the default tolerance can leave them at 4e-3.
        result = fit(data, method="published", tol=1e-10, **ERRORS)
    assert result.converged
    assert_solves_the_papers_equations(result, data, bounded=True)
    with pytest.raises(AssertionError):
        assert_solves_the_papers_equations(result, data, bounded=False)


def test_in_a_large_sample_published_has_the_papers_bias_and_unbiased_has_none():
    data = noisy_counts(20000, rho=0.1)
    assert fit(data, method="published", **ERRORS).params["x1"] == pytest.approx(0.22, abs=0.01)
    assert 0.19 < fit(data, method="published").params["x1"] < 0.22
    values, se = everything(fit(data, **ERRORS))
    assert_allclose(values[:2], [0.3, 0.1], atol=0.01)
    assert (np.abs(values[2:] - [0.25, 0.1]) < 3 * se[2:]).all()


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
def test_unbiased_recovers_a_strong_effect_and_an_intercept():
    data = noisy_counts(
        20000,
        coefficients=(0.8, -0.4),
        intercept=0.5,
        subject_variance=0.5,
        rho=0,
        error_variance=(0.3, 0.3),
    )
    result = fit(data, "y ~ x1 + x2", **ERRORS | {"error_variance": {"x1": 0.3, "x2": 0.3}})
    assert_allclose(result.params, [0.5, 0.8, -0.4], atol=0.02)
    moments = result.fitted_moments()
    assert moments["mean"].mean() == pytest.approx(data.y.mean(), rel=0.02)
    truth = np.exp(0.75 + 0.8 * data.z1 - 0.4 * data.z2)
    assert moments["variance"].mean() == pytest.approx(
        (truth + truth**2 * np.expm1(0.5)).mean(), rel=0.1
    )


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
@pytest.mark.parametrize("intercept", [4, 9])
@pytest.mark.parametrize("has_error", [True, False])
def test_large_counts_cost_the_default_no_precision(intercept, has_error):
    variances, options = ((0.5, 0.2), ERRORS) if has_error else ((0, 0), {})
    small, large = (
        fit(noisy_counts(400, intercept=size, error_variance=variances), "y ~ x1 + x2", **options)
        for size in (0, intercept)
    )
    assert (np.abs(large.params - [intercept, 0.3, 0.1]) < 3.5 * large.bse).all()
    assert (large.bse < small.bse).all()


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
@pytest.mark.parametrize("kept", [1.0, 0.15])
def test_replicates_give_the_error_and_enter_the_standard_errors(kept):
    # The jackknife meets the sandwich slowly here: they can be 9% apart at 600 subjects, 1% at 2000.
    rng, data = (
        np.random.default_rng(1),
        noisy_counts(600, coefficients=(0.6, 0), rho=0.1, intercept=1),
    )
    again = data.z1 + np.repeat(rng.normal(0, 0.125**0.5, 600), 4) + rng.normal(0, 0.375**0.5, 2400)
    data["again"] = again.where(data.id <= 600 * kept)
    robust, jackknife = (
        fit(data, "y ~ x1", replicates={"x1": "again"}, se=se) for se in ("robust", "jackknife")
    )
    assert robust.nuisance["error_variance[x1]"] == pytest.approx(
        0.25 if kept == 1 else 0.5, rel=0.15
    )
    assert robust.nuisance["error_correlation[x1]"] == pytest.approx(0.25, abs=0.1)
    assert_allclose(robust.bse, jackknife.bse, rtol=0.06)
    if kept < 1:
        given = {name: {"x1": robust.nuisance[f"{name}[x1]"]} for name in ERRORS}
        assert fit(data, "y ~ x1", **given).bse["x1"] < 0.9 * jackknife.bse["x1"]


def test_the_within_subject_estimate_warns():
    data = noisy_counts(100)
    data["x1"] = data.groupby("id").z1.transform("first") + data.x1 - data.z1
    named = {"x1": "within-subject"}
    with pytest.warns(longee.AssumptionWarning, match="counts all real change as error"):
        result = fit(data, error_variance=named, error_correlation=named)
    assert result.nuisance["error_variance[x1]"] == pytest.approx(
        data.groupby("id").x1.var(ddof=0).mean()
    )
    assert result.nuisance["error_correlation[x1]"] == pytest.approx(1 / 3)


@given(st.integers(-3, 3), st.floats(-3, 3), st.sampled_from(["unbiased", "published"]))
def test_units_of_a_covariate_and_a_constant_offset_change_nothing_else(
    gappy, power, shift, method
):
    unit = 10.0**power
    other = gappy.assign(x1=gappy.x1 * unit, time=7 * gappy.time + gappy.id, base=shift).iloc[::-1]
    scaled = ERRORS | {"error_variance": {"x1": 0.5 * unit**2, "x2": 0.2}}
    first = fit(gappy, "y ~ x1 + x2", method=method, **ERRORS)
    second = fit(other, "y ~ x1 + x2", method=method, offset="base", **scaled)
    assert_allclose(second.params * [1, unit, 1] + [shift, 0, 0], first.params, atol=1e-5)
    assert_allclose(second.bse * [1, unit, 1], first.bse, rtol=1e-4)


def test_the_influence_function_is_the_effect_of_a_subject():
    data = noisy_counts(1500)
    result = fit(data, method="published", **ERRORS)
    influence = result.influence_function()
    subject = influence.x1.abs().idxmax()
    change = result.params - fit(data[data.id != subject], method="published", **ERRORS).params
    assert influence.x1[subject] / 1500 == pytest.approx(change["x1"], rel=0.1)
    assert_allclose(result.plot_influence_function().axes[0].lines[1].get_ydata(), influence.x1)


def test_the_sensitivity_curve_runs_from_the_naive_fit_to_a_refusal(gappy):
    result = fit(gappy, **ERRORS)
    table = result.sensitivity([0, 1, 5]).query("term == 'x1'")
    assert_allclose(table.estimate, [fit(gappy).params["x1"], result.params["x1"], np.nan])
    assert "too large for these data" in table.note.iloc[2]
    assert len(result.plot_sensitivity().axes) == 2


def test_a_boundary_is_flagged():
    data = noisy_counts(100).assign(y=lambda rows: 1 + rows.time % 2)
    with pytest.warns(longee.BoundaryWarning, match="subject_variance was constrained"):
        assert fit(data, "y ~ x1").nuisance["subject_variance"] == 0
    with pytest.warns(longee.BoundaryWarning, match="rho was constrained"):
        assert (
            fit(data.assign(y=6 * (data.time % 2) * (data.id % 3)), "y ~ x1").nuisance["rho"] == 0
        )


@pytest.mark.parametrize(
    ("formula", "spoil", "options", "message"),
    [
        ("y ~ x1", {"y": lambda d: d.y - 1}, {}, "'y' must be a count.* is -1 for id"),
        ("y ~ x1", {"y": lambda d: d.y + 0.5}, {}, "'y' must be a count"),
        ("y ~ x1 + I(x1 ** 2) + x2", {}, ERRORS, "'x1' is inside.*x1 \\*\\* 2"),
        ("y ~ x1 * time + x2", {}, ERRORS, "'x1' is inside.*x1:time"),
        ("y ~ x1", {}, {"error_variance": {"x_1": 1}}, "Did you mean 'x1'"),
        ("y ~ x1", {}, {"error_variance": {"x1": 3}}, "'x1' is too large for these data"),
        ("y ~ x1 + z1", {}, {"error_variance": {"x1": 0.9}}, "'x1' is too large for these data"),
        ("y ~ x1", {}, {"error_variance": {"x1": -1}}, r"error_variance\['x1'\] must be"),
        ("y ~ x1", {}, {"error_variance": 0.3}, "must map column names"),
        ("y ~ x1", {}, {"error_correlation": {"x1": 0.3}}, "has no error_variance"),
        (
            "y ~ x1",
            {"time": lambda d: d.time + 0.4 * (d.index == 6)},
            {},
            "whole number of steps of 1",
        ),
    ],
)
def test_bad_input_is_named(formula, spoil, options, message):
    with pytest.raises(longee.LongeeError, match=message):
        fit(noisy_counts(100).assign(**spoil), formula, **options)


def test_the_simulator_refuses_a_rho_that_the_means_do_not_allow():
    with pytest.raises(longee.InputError, match=r"rho=0\.8 is more than these means allow"):
        noisy_counts(rho=0.8)
