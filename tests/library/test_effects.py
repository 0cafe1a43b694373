"""Predictions, contrasts, marginal effects and adjusted means agree with the fit."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import longee
from textbook import trial

DATA = trial(subjects=150, keep=1).assign(
    dose=lambda d: np.exp(np.sin(3 * d.index)),
    age=lambda d: 20 + d.id * 7 % 50,
    count=lambda d: np.floor(np.exp(d.y / 2)).astype(int),
    ill=lambda d: (d.y > 0).astype(int),
    smoker=lambda d: d.id % 7 < 3,
)


def fit(formula, data=DATA, **options):
    return longee.gee(formula, data, id="id", **options)


def dummies(column, reference):
    return [column == level for level in sorted(set(column) - {reference})]


# For each covariate, ways to write it, each with the columns that it should give.
GRAMMAR = {
    "x": {
        "x": lambda d: [d.x],
        "I(x - x.mean())": lambda d: [d.x - d.x.mean()],
        "scale(x)": lambda d: [(d.x - d.x.mean()) / d.x.std()],
        "(x + I(x^2))": lambda d: [d.x, d.x**2],
        "poly(x, 2, raw=True)": lambda d: [d.x, d.x**2],
        "exp(x / sd(x))": lambda d: [np.exp(d.x / d.x.std())],
    },
    "dose": {
        "log(dose)": lambda d: [np.log(d.dose)],
        "I(1 / dose)": lambda d: [1 / d.dose],
        "sqrt(`dose`)": lambda d: [d.dose**0.5],
        "pmax(dose - 1.5, 0)": lambda d: [(d.dose - 1.5).clip(0)],
    },
    "site": {
        "site": lambda d: dummies(d.site, "a"),
        "C(site, Treatment('b'))": lambda d: dummies(d.site, "b"),
        "I(site in ['a', 'c'])": lambda d: [d.site != "b"],
    },
    "smoker": {
        "smoker": lambda d: [d.smoker],
        "I(not smoker)": lambda d: [~d.smoker],
        "I(smoker | age > age.median())": lambda d: [d.smoker | (d.age > d.age.median())],
    },
    "time": {"factor(time)": lambda d: dummies(d.time, 0), "I(time > 1)": lambda d: [d.time > 1]},
}
ESTIMATORS = [
    ("y", longee.gee),
    ("ill", partial(longee.gee, family="binomial", corr="exchangeable")),
    ("count", partial(longee.ipw_gee, family="poisson")),
    ("ill", partial(longee.misreport_gee, false_positive=0.01, false_negative=0.02)),
    ("y", partial(longee.mean_covariance_gee, lag_degree=0, variance_degree=0)),
    ("count", longee.count_error_gql),
]


@st.composite
def formulas(draw):
    """The right side, with one or two products, and the columns that it should give."""
    names = draw(st.permutations(sorted(GRAMMAR)))
    parts = [draw(st.sampled_from(sorted(GRAMMAR[name]))) for name in names[:3]]
    first, second, third = (GRAMMAR[n][part](DATA) for n, part in zip(names, parts, strict=False))
    operator = draw(st.sampled_from("+*"))
    products = [a * b for b in second for a in first] if operator == "*" else []
    return f"{parts[0]} {operator} {parts[1]} + {parts[2]}", [*first, *second, *third, *products]


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
@settings(max_examples=40)
@given(formulas(), st.sampled_from(ESTIMATORS))
@pytest.mark.filterwarnings("ignore:In effect only")
def test_any_formula_equals_its_columns_and_its_effects_agree(formula, estimator):
    (right, columns), (response, function) = formula, estimator
    named = {f"z{k}": column.astype(float) for k, column in enumerate(columns)}
    result = function(f"{response} ~ {right}", DATA, id="id", time="time")
    plain = function(
        f"{response} ~ {' + '.join(named)}", DATA.assign(**named), id="id", time="time"
    )
    assert_allclose(sorted(result.params), sorted(plain.params), atol=1e-5)
    assert_allclose(result.predict_interval(), plain.predict_interval(), rtol=1e-4, atol=1e-6)
    subset = DATA.iloc[:40:-7]
    assert_allclose(result.predict(subset), result.fittedvalues[subset.index])
    for name in {"x", "dose"} & set(result.marginal_effects().index):
        up, down = (result.predict(DATA.assign(**{name: DATA[name] + h})) for h in (1e-6, -1e-6))
        slope = result.marginal_effects(name)["estimate"].iloc[0]
        assert slope == pytest.approx((up - down).mean() / 2e-6, rel=1e-4, abs=1e-7)


def test_a_slopes_standard_error_is_the_delta_methods():
    result = fit("count ~ x + I(x^2)", family="poisson")
    x, slope = (
        np.array([DATA.x**k for k in range(3)]),
        np.array([0 * DATA.x, DATA.x**0, 2 * DATA.x]),
    )
    mean = np.exp(result.params @ x)
    gradient = (mean * (slope + x * (result.params @ slope))).mean(axis=1)
    se = np.sqrt(gradient @ result.cov_params() @ gradient)
    assert result.marginal_effects("x")["std_error"].iloc[0] == pytest.approx(se, rel=1e-6)


@pytest.mark.parametrize(
    "term", ["I(x.rank())", "I(x.cumsum())", "I(x.groupby(id).transform('mean'))"]
)
def test_a_term_that_depends_on_other_rows_fits_but_does_not_predict(term):
    result = fit(f"y ~ arm + {term}")
    assert_allclose(result.fittedvalues + result.residuals(), DATA.y)
    assert_allclose(result.marginal_effects("arm").iloc[0], result.tidy().loc["arm"])
    for ask in (lambda: result.predict(DATA.head()), lambda: result.marginal_effects("x")):
        with pytest.raises(longee.InputError, match="depends on the other rows"):
            ask()


@pytest.mark.parametrize(
    ("term", "labels"),
    [
        ("I(time > 0)", ["time: [1, 4] - 0"]),
        ("C(time // 2)", ["time: [2, 3] - [0, 1]", "time: 4 - [0, 1]"]),
        ("I(age >= 40)", ["age: [40, 69] - [20, 39]"]),
        ("C(site, Treatment('b'))", ["site: a - b", "site: c - b"]),
        ("relevel(factor(arm), ref='1')", ["arm: 0 - 1"]),
        ("C(arm, levels=[1, 0])", ["arm: 0 - 1"]),
    ],
)
def test_steps_and_factors_give_changes_from_the_reference(term, labels):
    result = fit(f"y ~ {term}")
    assert list(result.marginal_effects().index) == labels
    assert_allclose(result.marginal_effects(), result.tidy().iloc[1:])


@pytest.mark.parametrize("jump", ["I(time > 0)", "I(time == 2)", "C(time >= 2)", "floor(time / 2)"])
def test_a_slope_leaves_out_jumps(jump):
    result = fit(f"y ~ time + {jump}")
    assert_allclose(result.marginal_effects("time").iloc[0], result.tidy().loc["time"], rtol=1e-6)


def test_slopes_hold_near_zero_and_at_a_splines_ends():
    data = DATA.assign(near=(DATA.time + 1) * 0.1 - 0.3, tiny=10.0 ** (-2 * DATA.time))
    shifted = fit("y ~ I(near + 5)", data)
    assert_allclose(shifted.marginal_effects().iloc[0], shifted.tidy().iloc[1], rtol=1e-6)
    logged = fit("y ~ log(tiny)", data)
    expected = logged.params.iloc[1] * (1 / data.tiny).mean()
    assert logged.marginal_effects()["estimate"].iloc[0] == pytest.approx(expected, rel=1e-5)
    cubics = [fit(f"y ~ {term}").marginal_effects() for term in ("bs(age, df=3)", "poly(age, 3)")]
    assert_allclose(*cubics, rtol=1e-5)
    with pytest.raises(longee.InputError, match="no finite slope where 'time' is 0"):
        fit("y ~ sqrt(time)").marginal_effects()


def test_a_weight_counts_as_that_many_rows():
    data = DATA.assign(w=1 + 8 * DATA.smoker)
    weighted = fit("count ~ arm * smoker + x", data, family="poisson", weights="w")
    repeated = fit(
        "count ~ arm * smoker + x", data.loc[data.index.repeat(data.w)], family="poisson"
    )
    assert_allclose(weighted.marginal_effects(), repeated.marginal_effects(), rtol=1e-6)
    assert_allclose(weighted.means("arm"), repeated.means("arm"), rtol=1e-6)


def test_averages_under_dropout_describe_everyone():
    data = longee.simulate.missing_responses(20000).assign(z=lambda d: d.time + np.sin(d.index) / 9)
    data = data.assign(y=data.y + data.arm * data.z)
    result = longee.ipw_gee(
        "y ~ arm * z", data.dropna(), id="id", time="time", dropout="~ arm * time + lag(y)"
    )
    everyone, stayers = (
        result.params["arm"] + result.params["arm:z"] * z.mean() for z in (data.z, data.dropna().z)
    )
    effect = result.marginal_effects("arm")["estimate"].iloc[0]
    assert abs(effect - everyone) < 0.01 < 0.1 < abs(stayers - everyone)


@pytest.mark.filterwarnings("ignore::longee.BoundaryWarning")
@pytest.mark.filterwarnings("ignore:The check of uncorrelated errors")
def test_a_value_that_is_set_is_true_and_one_that_is_left_is_measured():
    rng = np.random.default_rng(0)
    z, arm = rng.normal(size=(8000, 3)), np.arange(8000)[:, None] % 2
    y = rng.poisson(np.exp(0.8 * z + 0.5 * arm + 0.5 * rng.normal(size=(8000, 1))))
    data = pd.DataFrame({"y": y.ravel(), "x": z.ravel() + rng.normal(0, 0.7, z.size)})
    data = data.assign(id=data.index // 3, time=data.index % 3, arm=data.index // 3 % 2)

    result = longee.count_error_gql(
        "y ~ x + arm", data, id="id", time="time", error_variance={"x": 0.49}
    )
    at_zero = np.exp(0.125)
    assert result.predict({"x": [0], "arm": [0]})[0] == pytest.approx(at_zero, rel=0.04)
    change = result.contrast({"x": 1, "arm": 0}, {"x": 0, "arm": 0})["estimate"]
    assert change == pytest.approx(at_zero * np.expm1(0.8), rel=0.05)
    assert_allclose(result.means("arm")["estimate"], data.groupby("arm").y.mean(), rtol=0.04)
    assert result.fitted_moments()["mean"].mean() == pytest.approx(y.mean(), rel=0.03)


def test_adjusted_means_of_a_saturated_model_are_the_cells_means():
    result = fit("ill ~ site * C(time)", family="binomial", time="time")
    table = result.means(["site", "time"])
    assert list(table.columns) == list(result.tidy().columns)
    assert_allclose(table["estimate"], DATA.groupby(["site", "time"]).ill.mean())
    limits = result.predict_interval(table.index.to_frame())
    assert_allclose(table[limits.columns], limits)
    (axes,) = result.plot_means(["time", "site"]).axes
    assert [line.get_label() for line in axes.lines] == ["site a", "site b", "site c"]
    assert_allclose(axes.lines[1].get_ydata(), table.loc["b", "estimate"])


def test_adjusted_means_differ_by_the_contrast():
    result = fit("count ~ arm + age + x", family="poisson")
    means = result.means({"arm": None, "age": [30, 60]})["estimate"]
    change = result.contrast({"arm": 1, "age": 60}, {"arm": 0, "age": 30})["estimate"]
    assert means[1, 60] - means[0, 30] == pytest.approx(change)
    assert means[1, 60] == pytest.approx(result.predict(DATA.assign(arm=1, age=60)).mean())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.contrast({"arm": [0, 1]}, {"arm": 0}), "one value"),
        (lambda r: r.contrast({"arm": 1}, None), "maps covariates to values"),
        (lambda r: r.contrast({"arm": np.nan}, {}), "missing value"),
        (lambda r: r.contrast({"arm": "drug"}, {}), "held numbers"),
        (lambda r: r.contrast({"dose": -1}, {}), "no finite value"),
        (lambda r: r.contrast({"site": "z"}, {}), "never saw"),
        (lambda r: r.means("dose"), "Choose some"),
        (lambda r: r.means("Arm"), "Did you mean 'arm'"),
        (lambda r: r.means([]), "by must give"),
    ],
)
def test_a_bad_question_is_named(ask, message):
    with pytest.raises(longee.InputError, match=message):
        ask(fit("y ~ arm + site + log(dose)"))


def test_maketables_puts_fits_side_by_side():
    maketables = pytest.importorskip("maketables")
    fits = [fit("dose ~ arm"), fit("dose ~ arm + x", se="mancl-derouen")]
    text = maketables.ETable(fits, model_stats=["N", "se_type"]).make(type="tex")
    for shown in (
        f"{fits[1].params['x']:.3f}",
        f"{fits[0].bse['arm']:.3f}",
        "dose",
        "mancl",
        "750",
    ):
        assert shown in text
    plugin = maketables.extractors.PluginExtractor()
    assert_allclose(
        plugin.coef_table(fits[1])[["b", "se", "t", "p", "ci95l", "ci95u"]], fits[1].tidy()
    )
    assert (plugin.depvar(fits[0]), plugin.stat(fits[0], "n_subjects")) == ("dose", 150)


def test_maketables_shows_our_statistics_for_fits_and_pooled_fits():
    maketables = pytest.importorskip("maketables")
    one = fit("dose ~ arm", corr="exchangeable")
    results = [one, longee.pool([one] * 3)]
    table = maketables.ETable(results).df.droplevel(0)
    assert table.columns.get_level_values(0).tolist() == ["dose", "dose"]
    assert table.loc[["Subjects", "Imputations"]].to_numpy().tolist() == [
        ["150", "150"],
        ["-", "3"],
    ]
    asked = maketables.ETable(one, model_stats=["correlation", "converged"], coef_fmt="ci90l:.3f")
    shown = asked.df.iloc[:, 0].tolist()
    assert shown[-2:] == ["exchangeable", "yes"]
    assert f"{one.conf_int(0.1).loc['arm', 0]:.3f}" in shown
