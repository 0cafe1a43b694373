"""Ordinal and nominal responses: the fit, against a dense version, saved values and special cases."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr, softmax

import longee
from longee.equations import categorical
from longee.numerics import cholesky
from longee.simulate import categorical_responses
from longee.simulate.categories import thresholds

DATA = categorical_responses(70, 3, categories=3).assign(x=lambda rows: np.sin(rows.index))
GAPPED = DATA.sample(frac=0.85, random_state=0)
CDFS = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}


def fit(data=GAPPED, formula="y ~ arm + x", family="ordinal", estimator=longee.gee, **options):
    return estimator(formula, data, family=family, **{"id": "id", "time": "time"} | options)


def chances(theta, x, family, link):
    if family == "ordinal":
        return np.diff(CDFS[link](theta[:2] - (x @ theta[2:])[:, None]), prepend=0, append=1)
    eta = np.column_stack([np.ones(len(x)), x]) @ theta.reshape(2, 3).T
    return softmax(np.column_stack([np.zeros(len(x)), eta]), axis=1)


def raked(seed, rows, columns):
    for _ in range(60):
        seed = seed * (rows / seed.sum(axis=1))[:, None]
        seed = seed * columns / seed.sum(axis=0)
    return seed


def seed_table(result, first, second):
    own = result.nuisance.filter(like="phi")
    if len(own) in (3, 12):
        own = own.filter(like=f"phi[{first},{second}]")
    local = np.resize(own.to_numpy() if len(own) else 0.0, (2, 2))
    return np.exp(np.pad(local.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0))))


def dense_pieces(result, data, family, link="logit"):
    """Each subject's `D' V^-1`, `D` and residuals, from the first two indicators of each visit."""
    theta = result.params.to_numpy()
    for _, rows in data.sort_values("time").groupby("id"):
        x, times = rows[["arm", "x"]].to_numpy(), rows.time.to_numpy()
        p = chances(theta, x, family, link)
        slopes = [
            chances(theta + h, x, family, link) - chances(theta - h, x, family, link)
            for h in 1e-6 * np.eye(len(theta))
        ]
        d = np.array(slopes)[..., :2].reshape(len(theta), -1).T / 2e-6
        joint = [[np.diag(one)] * len(p) for one in p]
        for s, t in itertools.combinations(range(len(p)), 2):
            joint[s][t] = raked(seed_table(result, times[s], times[t]), p[s], p[t])
            joint[t][s] = joint[s][t].T
        mean = p[:, :2].ravel()
        v = np.block([[one[:2, :2] for one in line] for line in joint]) - np.outer(mean, mean)
        yield np.linalg.solve(v, d).T, d, (rows.y.to_numpy()[:, None] == [1, 2]).ravel() - mean


@pytest.mark.parametrize(
    ("family", "link", "corr"),
    [
        ("ordinal", "logit", "unstructured"),
        ("ordinal", "probit", "exchangeable"),
        ("ordinal", "cloglog", "independence"),
        ("nominal", "logit", "exchangeable"),
        ("nominal", "logit", "unstructured"),
    ],
)
def test_the_fit_solves_the_dense_equation_with_its_sandwiches(family, link, corr, monkeypatch):
    monkeypatch.setattr(categorical, "_BLOCK_CELLS", 1000)
    options = {"family": family, "link": link, "corr": corr}
    result = fit(**options)
    pieces = list(dense_pieces(result, GAPPED, family, link))
    shares = np.array([left @ d for left, d, _ in pieces])
    bread, scores = np.linalg.inv(shares.sum(axis=0)), np.array([a @ e for a, _, e in pieces])
    assert_allclose(bread @ scores.sum(axis=0), 0, atol=1e-6)
    assert_allclose(result.cov_params(), bread @ scores.T @ scores @ bread, atol=1e-7)
    assert_allclose(fit(se="model", **options).cov_params(), bread, atol=1e-7)
    deleted = np.linalg.solve(shares.sum(axis=0) - shares, scores[..., None])[..., 0]
    assert_allclose(fit(se="mancl-derouen", **options).cov_params(), deleted.T @ deleted, atol=1e-7)


def test_the_raked_tables_keep_the_observed_total_of_the_scores_products():
    wide, uv = GAPPED.pivot(index="id", columns="time", values="y"), np.outer(range(3), range(3))
    for corr, axis in (("unstructured", ()), ("exchangeable", 0)):
        result, excess = fit(corr=corr), []
        for s, t in itertools.combinations(range(3), 2):
            table = pd.crosstab(wide[s], wide[t]).to_numpy()
            fitted = raked(seed_table(result, s, t), table.sum(axis=1), table.sum(axis=0))
            excess.append((uv * (table - fitted)).sum())
        assert_allclose(np.sum(excess, axis=axis), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("corr", "cuts", "slopes", "errors", "phi"),
    [
        ("independence", [-1.85001, 4.48988], [0.56425, 3.95331], [0.16788, 0.53507], []),
        ("exchangeable", [-1.84315, 4.52542], [0.51213, 3.96612], [0.16799, 0.53164], [0.8142]),
        (
            "unstructured",
            [-1.84003, 4.54824],
            [0.50463, 3.99555],
            [0.16725, 0.53246],
            [0.65178, 0.90973, 0.90223],
        ),
    ],
)
def test_the_arthritis_trial(real_data, corr, cuts, slopes, errors, phi):
    """The unstructured values are those that multgee prints."""
    result = fit(
        pd.read_csv(real_data("arthritis.csv")), "y ~ C(time) + C(trt) + C(baseline)", corr=corr
    )
    terms = ["C(trt)[T.2]", "C(baseline)[T.5]"]
    assert_allclose(result.params[["threshold[1|2]", "threshold[4|5]"]], cuts, atol=1e-4)
    assert_allclose([result.params[terms], result.bse[terms]], [slopes, errors], atol=1e-4)
    assert_allclose(result.nuisance, phi, atol=1e-4)


def test_the_housing_study(real_data):
    result = fit(pd.read_csv(real_data("housing.csv")), "y ~ time + sec", "nominal")
    assert_allclose(
        result.params, [0.09765, 0.07248, -0.28564, -1.1193, 0.12381, 1.0364], atol=1e-4
    )
    assert_allclose(result.bse, [0.13633, 0.01338, 0.18434, 0.17219, 0.01336, 0.21371], atol=1e-4)


@pytest.mark.parametrize(
    ("family", "link", "signs"),
    [
        ("nominal", "logit", [1, 1, 1]),
        ("ordinal", "logit", [-1, 1, 1]),
        ("ordinal", "probit", [-1, 1, 1]),
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "se": "kauermann-carroll", "reference": "bell-mccaffrey"},
        {"se": "jackknife", "cluster": "site"},
        {"estimator": longee.ipw_gee, "dropout": "~ lag(y)", "se": "fay-graubard"},
        {"estimator": longee.ipw_gee, "observed": "~ arm", "se": "bootstrap", "resamples": 5},
    ],
)
@pytest.mark.filterwarnings("ignore:The check of missingness")
@pytest.mark.filterwarnings("ignore:In effect only")
def test_two_categories_give_the_binomial_fit(family, link, signs, options):
    data = categorical_responses(120, categories=2, dropout=True)
    data = data.assign(y=data.y - 1, w=1 + data.id % 3, site=data.id % 11)
    ours, binomial = (
        fit(data, "y ~ arm + time", one, link=link, **options) for one in (family, "binomial")
    )
    assert_allclose(ours.params * signs, binomial.params, atol=1e-6)
    assert_allclose([ours.bse, ours.pvalues], [binomial.bse, binomial.pvalues], atol=1e-6)
    assert ours.score_test("time = 0.1" if family == "ordinal" else "time[y=1] = 0.1").pvalue == (
        pytest.approx(binomial.score_test("time = 0.1").pvalue, rel=1e-4)
    )
    means = ours.means("arm").xs(1, level="category"), binomial.means("arm")
    # The limits of a category's chance are formed on the logit scale, whatever the link.
    assert_allclose(*(one.iloc[:, : None if link == "logit" else 4] for one in means), atol=1e-4)
    assert_allclose(
        ours.predict_interval().xs(1, level=1)[["estimate", "std_error"]],
        binomial.predict_interval()[["estimate", "std_error"]],
        atol=1e-6,
    )


@pytest.mark.parametrize("corr", ["independence", "exchangeable"])
@pytest.mark.filterwarnings("ignore:The check of dropout over time")
def test_weights_remove_the_bias_of_dropout_on_the_last_response(corr):
    data, truth = categorical_responses(6000, dropout=True), [*thresholds(4), -0.5, 0.2]
    weighted = fit(data, "y ~ arm + time", estimator=longee.ipw_gee, dropout="~ lag(y)", corr=corr)
    assert (np.abs(weighted.params - truth) < 3 * weighted.bse).all()
    plain = fit(data, "y ~ arm + time")
    assert plain.params["time"] < 0.2 - 6 * plain.bse["time"]


def test_the_nominal_fit_finds_the_truth():
    data = categorical_responses(5000, categories=3, family="nominal")
    result = fit(data, "y ~ arm + time", "nominal", corr="exchangeable")
    assert (np.abs(result.params - [0, -0.25, 0.1, 0, -0.5, 0.2]) < 3 * result.bse).all()


@settings(max_examples=8)
@given(st.sampled_from(["ordinal", "nominal"]), st.integers(0, 10**6), st.floats(1e-3, 1e3))
def test_row_order_units_and_the_scales_direction_change_no_chance(family, seed, unit):
    other = GAPPED.assign(x=GAPPED.x * unit, y=-GAPPED.y).sample(frac=1, random_state=seed)
    first, second = (fit(one, family=family, corr="unstructured") for one in (GAPPED, other))
    assert_allclose(second.predict().loc[GAPPED.index].iloc[:, ::-1], first.predict(), atol=1e-6)
    assert_allclose(*(one.wald_test("x").statistic for one in (first, second)), rtol=1e-5)


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_calendar_years_and_their_squares_lose_no_accuracy(family):
    data = categorical_responses(200).assign(year=lambda rows: rows.time + 2000)
    near, far = (fit(data, f"y ~ {t} + I({t}**2) + arm", family) for t in ("time", "year"))
    assert_allclose(far.means("arm"), near.means("arm"), rtol=1e-6, atol=1e-9)
    assert_allclose(*(one.tidy().filter(like="** 2", axis=0) for one in (near, far)), rtol=1e-6)
    row = far.predict(data.iloc[:1], scale="link").iloc[0, 0]
    by_hand = far.params.to_numpy()[:4] @ [1, 2000, 2000**2, 0]
    if family == "ordinal":
        by_hand = far.params.iloc[0] - far.params[["year", "I(year ** 2)"]] @ [2000, 2000**2]
    assert row == pytest.approx(by_hand, abs=1e-6)


def test_an_offset_and_a_formula_without_an_intercept():
    moved = fit(GAPPED.assign(known=0.3 * GAPPED.arm), "y ~ 0 + arm + x", offset="known")
    assert_allclose(moved.params + np.array([0, 0, 0.3, 0]), fit().params, atol=1e-7)
    assert_allclose(moved.predict(), fit().predict(), atol=1e-7)


def test_exchangeable_needs_no_shared_times():
    own_times = GAPPED.assign(time=GAPPED.time + GAPPED.id / 1000)
    untimed = fit(corr="exchangeable", time=None)
    assert_allclose(fit(own_times, corr="exchangeable").tidy(), untimed.tidy(), rtol=1e-7)
    large = categorical_responses(3000)
    timed, pooled = (fit(large, "y ~ arm", corr="exchangeable", time=t) for t in ("time", None))
    assert pooled.nuisance["phi"] == pytest.approx(timed.nuisance["phi"], rel=0.1)


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
def test_responses_that_never_change_give_the_fit_to_one_visit(family, recwarn):
    data = DATA.assign(y=DATA.groupby("id").y.transform("first"))
    result = fit(data, "y ~ arm", family, corr="exchangeable")
    assert_allclose(result.tidy(), fit(data[data.time == 0], "y ~ arm", family).tidy(), atol=1e-3)
    assert ("closely tied" in result.summary()) == (family == "ordinal")


WORDS = GAPPED.y.map({1: "none", 2: "mild", 3: "severe"})


def test_the_order_comes_from_numbers_or_ordered_categories():
    ordered = pd.Categorical(WORDS, ["none", "mild", "severe"], ordered=True)
    result = fit(GAPPED.assign(y=ordered))
    assert list(result.params.index[:2]) == ["threshold[none|mild]", "threshold[mild|severe]"]
    listed = fit(GAPPED.assign(y=WORDS), "C(y, levels=['none', 'mild', 'severe']) ~ arm + x")
    pd.testing.assert_series_equal(listed.params, result.params)
    for y in (ordered, (GAPPED.y + 7).astype(str), GAPPED.y**2 / 2):
        assert_allclose(fit(GAPPED.assign(y=y)).params, fit().params)
    assert list(fit(GAPPED.assign(y=WORDS), family="nominal").categories) == sorted(set(WORDS))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (WORDS, {}, "never takes it from the alphabet"),
        (WORDS.astype("category"), {}, "never takes it from the alphabet"),
        (GAPPED.y.mask(GAPPED.id == 5, 9), {"family": "nominal"}, "category 9 .* too rare.*id 5"),
        (2, {}, "is 2 in every row"),
        (GAPPED.x, {}, "up to 30 categories"),
        (GAPPED.y, {"corr": "ar1"}, "odds ratios.*not 'ar1'"),
        (GAPPED.y, {"corr": "unstructured", "time": None}, "needs the visit times"),
        (GAPPED.y, {"link": "log"}, "does not suit"),
        (GAPPED.y, {"family": "ordnal"}, "Did you mean 'ordinal'"),
        (GAPPED.y, {"family": "nominal", "offset": "x"}, "offset does not apply"),
        (GAPPED.y, {"error_variance": {"x": 0.1}}, "error_variance= does not apply"),
        (GAPPED.y, {"estimator": longee.ipw_gee, "method": "doubly-robust"}, "no category"),
        (GAPPED.y, {"estimator": longee.ipw_gee, "family": "nominal", "tilt": 1}, "no higher"),
    ],
)
def test_bad_input_is_explained(y, options, message):
    with pytest.raises(longee.InputError, match=message):
        fit(GAPPED.assign(y=y), **options)


@pytest.mark.parametrize("corr", ["independence", "exchangeable"])
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (GAPPED.y.mask(GAPPED.arm == 1, 3), {}),
        (GAPPED.y.mask(GAPPED.arm == 1, 1), {"link": "probit"}),
        (GAPPED.y.mask(GAPPED.arm == 1, 3), {"link": "cloglog"}),
        (np.where(GAPPED.arm == 1, GAPPED.y.clip(2), GAPPED.y.clip(1, 2)), {}),
        (GAPPED.y.mask((GAPPED.arm == 1) & (GAPPED.y == 2), 3), {"family": "nominal"}),
        (GAPPED.y.mask((GAPPED.arm == 0) & (GAPPED.y == 1), 3), {"family": "nominal"}),
    ],
)
def test_separation_names_its_term(y, options, corr):
    with pytest.raises(longee.EstimationError, match="Separation: 'arm' predicts"):
        fit(GAPPED.assign(y=y), corr=corr, **options)


def test_a_fit_that_did_not_converge_has_no_standard_errors():
    with pytest.warns(longee.ConvergenceWarning):
        result = fit(corr="exchangeable", max_iter=1)
    assert result.bse.isna().all()


def test_long_series_are_solved_as_short_ones_are(monkeypatch):
    short = fit(corr="unstructured")
    monkeypatch.setattr(cholesky, "_MOST_UNKNOWNS", 0)
    assert_allclose(fit(corr="unstructured").tidy(), short.tidy(), rtol=1e-8)


def test_odds_ratios_that_do_not_fit_together_are_weakened():
    """Each subject has two of three visits. Two pairs agree and the third is reversed."""
    data = categorical_responses(300, 3, categories=3, rho=0.9)
    data = data.assign(y=data.y.mask((data.id % 3 == 0) & (data.time == 2), 4 - data.y))
    data = data[(data.time != data.id % 3) | (data.id == 1)]
    with pytest.warns(longee.BoundaryWarning, match="singular or nearly so"):
        result = fit(data, "y ~ arm", corr="unstructured")
    assert abs(result.params["arm"] - fit(data, "y ~ arm").params["arm"]) < result.bse["arm"]
