"""`gee` against dense textbook formulas, special cases and invariances."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import longee
from longee.equations.families import FAMILIES, NegativeBinomial
from longee.equations.links import LINKS
from longee.panel import layout
from textbook import gee_pieces, jacobian, trial

STRUCTURES = ["independence", "exchangeable", "ar1", "one-dependent", "toeplitz", "unstructured"]


def fit(data, formula="y ~ arm + x", **options):
    return longee.gee(formula, data, id="id", time="time", **options)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("corr", STRUCTURES)
@pytest.mark.filterwarnings("ignore:The estimated one-dependent")
def test_solves_the_dense_equation_with_the_dense_sandwich(family, corr):
    data = trial(family, subjects=150, seed=3)
    result = fit(data, family=family, corr=corr)
    pieces = list(gee_pieces(data, result.params.to_numpy(), family, result.working_correlation()))
    scores = np.array([d.T @ np.linalg.solve(v, e) for d, v, e in pieces])
    bread = np.linalg.inv(sum(d.T @ np.linalg.solve(v, d) for d, v, _ in pieces))
    assert_allclose(bread @ scores.sum(axis=0), 0, atol=1e-7)
    assert_allclose(result.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-8)


@pytest.mark.parametrize(
    ("corr", "parameter"),
    [
        ("exchangeable", lambda s, t: "alpha"),
        ("ar1", lambda s, t: "alpha" if t - s == 2 else None),
        ("one-dependent", lambda s, t: f"alpha[{s},{t}]" if t - s == 2 else None),
        ("toeplitz", lambda s, t: f"alpha[{t - s}]"),
        ("unstructured", lambda s, t: f"alpha[{s},{t}]"),
    ],
)
def test_moment_estimates_pool_pairs_by_time_and_subtract_p(corr, parameter):
    data = trial(subjects=120).assign(time=lambda rows: 2 * rows.time)
    result = fit(data, corr=corr)
    data["e"] = result.residuals("pearson")
    scale, products = (data.e**2).sum() / (len(data) - 3), {}
    for _, rows in data.groupby("id"):
        for (s, a), (t, b) in itertools.combinations(zip(rows.time, rows.e, strict=True), 2):
            products.setdefault(parameter(s, t), []).append(a * b / scale)
    expected = {name: sum(values) / (len(values) - 3) for name, values in products.items() if name}
    assert result.nuisance.to_dict() == pytest.approx({"scale": scale, **expected})


def test_long_schedules_with_common_and_rare_patterns_have_the_dense_sandwich():
    data = trial(subjects=80, visits=60, keep=1).query("id < 40 or (time + id) % (id // 10) > 0")
    corr = pd.DataFrame(0.4 + 0.6 * 0.5 ** np.abs(np.subtract.outer(range(60), range(60))))
    result = fit(data, corr=corr, se="model")
    pieces = gee_pieces(data, result.params.to_numpy(), "gaussian", corr)
    bread = np.linalg.inv(sum(d.T @ np.linalg.solve(v, d) for d, v, _ in pieces))
    assert_allclose(result.cov_params(), result.nuisance["scale"] * bread, rtol=1e-8)


def test_ar1_recovers_the_decay_at_irregular_times():
    rng = np.random.default_rng(0)
    gaps = rng.uniform(0.3, 1.7, (4000, 4))
    y = rng.normal(size=gaps.shape)
    for j in range(1, 4):
        y[:, j] = 0.6 ** gaps[:, j] * y[:, j - 1] + np.sqrt(1 - 0.36 ** gaps[:, j]) * y[:, j]
    data = pd.DataFrame(
        {"id": np.repeat(range(4000), 4), "time": gaps.cumsum(1).ravel(), "y": y.ravel()}
    )
    assert fit(data, "y ~ 1", corr="ar1").nuisance["alpha"] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("corr", STRUCTURES)
@pytest.mark.filterwarnings("ignore:The estimated one-dependent")
def test_the_size_of_blocks_changes_nothing(corr, monkeypatch):
    data = trial("poisson", subjects=150, seed=3)
    whole = fit(data, family="poisson", corr=corr, se="mancl-derouen")
    monkeypatch.setattr(layout, "BLOCK_ROWS", 64)
    in_blocks = fit(data, family="poisson", corr=corr, se="mancl-derouen")
    assert_allclose(in_blocks.tidy(), whole.tidy(), rtol=1e-9)


@given(st.sampled_from(STRUCTURES), st.integers(0, 10**6), st.integers(-6, 6), st.floats(0.1, 30))
@pytest.mark.filterwarnings("ignore:The estimated one-dependent")
def test_row_order_labels_and_units_change_nothing(corr, seed, power, time_unit):
    data = trial(subjects=80)
    other = data.sample(frac=1, random_state=seed)
    other = other.assign(
        id="s" + other.id.astype(str), x=other.x * 10.0**power, time=other.time * time_unit + 7
    )
    first, second = fit(data, corr=corr), fit(other, corr=corr)
    unit = np.array([1, 1, 10.0**power])
    assert_allclose(second.params * unit, first.params, rtol=1e-6)
    assert_allclose(second.bse * unit, first.bse, rtol=1e-6)
    assert_allclose(second.predict(), first.predict()[other.index], atol=1e-6)


def test_trials_equal_one_row_per_trial():
    rows = trial("binomial", subjects=80)
    grouped = rows.groupby(["id", "arm"]).y.agg(["sum", "size"]).reset_index()
    by_row = longee.gee("y ~ arm", rows, id="id", family="binomial")
    by_group = longee.gee("sum ~ arm", grouped, id="id", family="binomial", trials="size")
    assert_allclose(by_group.tidy(), by_row.tidy(), rtol=1e-6)


def test_weights_divide_the_variance():
    data = trial().assign(w=lambda rows: 1 + rows.time + rows.arm)
    root = np.sqrt(data.w)
    scaled = data.assign(y=data.y * root, arm=data.arm * root, x=data.x * root, one=root)
    weighted = fit(data, corr="exchangeable", weights="w")
    assert_allclose(
        weighted.tidy(), fit(scaled, "y ~ 0 + one + arm + x", corr="exchangeable").tidy()
    )


def test_the_negative_binomial_dispersion_is_recovered():
    rng = np.random.default_rng(1)
    data = trial(subjects=4000)
    data["y"] = rng.poisson(np.exp(1 + 0.5 * data.x) * rng.gamma(2, 0.5, len(data)))
    result = fit(data, family="negative-binomial", corr="exchangeable")
    assert result.nuisance["dispersion"] == pytest.approx(0.5, abs=0.03)
    assert_allclose(result.params, [1, 0, 0.5], atol=0.04)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_a_link_inverts_and_has_the_right_derivative(link):
    mean = np.array([0.1, 0.4, 0.9])
    inverse, slope = link.invert(link(mean))
    assert_allclose(inverse, mean)
    assert_allclose(
        np.diag(jacobian(lambda eta: link.invert(eta)[0], link(mean))), slope, rtol=1e-5
    )


@pytest.mark.parametrize("family", [*FAMILIES.values(), NegativeBinomial(0.7)])
def test_the_quasi_likelihood_is_the_integral_of_the_score(family):
    y, mean = np.array([0.3, 1.0]), np.array([0.6, 0.2])
    slope = np.diag(jacobian(lambda mu: family.quasi_likelihood(y, mu), mean))
    assert_allclose(slope, (y - mean) / family.variance(mean), rtol=1e-6)


def test_a_result_cannot_be_changed_and_can_be_pickled():
    data = trial()
    result = fit(data, "y ~ site + x", corr="ar1")
    before, predicted = result.tidy(), result.predict()
    params = result.params
    params.iloc[0] = 99
    data.loc[:, "x"] = 0.0
    with pytest.raises(AttributeError):
        result.params = params
    for same in (result, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(same.tidy(), before)
        pd.testing.assert_series_equal(same.predict(), predicted)


def test_the_summary_shows_the_fit_and_keeps_user_text_as_text():
    data = trial().assign(site=lambda rows: rows.site.replace("b", "b<script>"))
    result = fit(data, "y ~ site", corr="exchangeable")
    assert f"{result.params['Intercept']:.4f}" in result.summary()
    assert "exchangeable" in result.summary()
    assert "b&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
