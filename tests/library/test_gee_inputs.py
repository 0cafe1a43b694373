"""Inputs that trip GEE software, in the forms that only `gee` and its correlations meet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from textbook import trial


def fit(data, formula="y ~ arm + x", **options):
    return longee.gee(formula, data, **{"id": "id", "time": "time"} | options)


def test_a_pair_of_times_that_nobody_has_is_named():
    data = trial(subjects=200).query("(arm == 0 and time < 4) or (arm == 1 and time > 0)")
    with pytest.warns(longee.BoundaryWarning, match=r"alpha\[0,4\]"):
        result = fit(data, corr="unstructured")
    assert result.converged
    assert list(result.nuisance.index[result.nuisance.isna()]) == ["alpha[0,4]"]


def test_repeated_times_fit_with_a_warning_where_the_structure_ignores_time():
    data = trial()
    with pytest.warns(longee.InputWarning, match="two rows at the same time"):
        same = fit(data.assign(time=0), corr="exchangeable")
    assert_allclose(same.tidy(), fit(data, corr="exchangeable", time=None).tidy())


def test_one_row_per_subject_is_a_regression_whatever_the_correlation():
    data = trial().assign(id=lambda rows: rows.index)
    with pytest.warns(longee.BoundaryWarning, match="No subject has a pair"):
        assert_allclose(fit(data, corr="ar1").tidy(), fit(data).tidy())


@pytest.mark.parametrize(
    "corr", ["exchangeable", "ar1", "one-dependent", "toeplitz", "unstructured"]
)
def test_an_impossible_correlation_is_constrained_with_a_warning(corr):
    data = trial(subjects=90, keep=1).query("id < 30 or time == 0")
    data["y"] = np.where(data.id < 30, 5 * np.sin(data.id), 0) + 0.1 * data.y
    with pytest.warns(longee.BoundaryWarning, match="constrained"):
        result = fit(data, "y ~ 1", corr=corr)
    assert result.converged
    assert np.linalg.eigvalsh(result.working_correlation())[0] > 0


def test_clusters_of_ten_thousand_rows_have_the_closed_form_correction():
    data = trial(subjects=30, visits=10000, keep=1)
    result = fit(data, "y ~ 1", corr="exchangeable", se="mancl-derouen")
    means = data.groupby("id").y.mean()
    assert result.bse["Intercept"] == pytest.approx(
        np.sqrt(((means - means.mean()) ** 2).sum()) / 29
    )


def test_a_zero_weight_removes_its_row():
    data = trial().assign(w=lambda rows: (rows.index % 5 > 0) * 2.0)
    assert_allclose(
        fit(data, weights="w", corr="ar1").tidy(), fit(data[data.w > 0], corr="ar1").tidy()
    )


@pytest.mark.parametrize(
    ("levels", "one"), [(("no", "Yes"), "Yes"), (("well", "ill"), "well"), ((False, True), None)]
)
def test_a_text_outcome_says_which_level_counts_as_one(levels, one):
    data = trial("binomial")
    result = fit(data.assign(y=data.y.map(dict(enumerate(levels)))), family="binomial")
    sign = -1 if one == "well" else 1
    assert_allclose(sign * result.params, fit(data, family="binomial").params)
    assert (f"{one!r} counts as 1" in result.summary()) == (one is not None)


def test_nullable_columns_and_awkward_names_work():
    data = trial()
    other = data.convert_dtypes().rename(columns={"x": "dose (mg)", "arm": "C"})
    assert_allclose(
        fit(other, "y ~ C + center(`dose (mg)`)").params.iloc[1:], fit(data).params.iloc[1:]
    )


@pytest.mark.parametrize(
    ("formula", "spoil", "options", "message"),
    [
        ("y ~ x", {}, {"corr": "ar1", "time": None}, "needs the visit times"),
        ("y ~ x", {}, {"corr": np.eye(3)}, "must be 5 by 5"),
        ("y ~ x", {}, {"corr": np.ones((5, 5))}, "positive definite"),
        ("y ~ x", {}, {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ x", {}, {"link": "logit"}, "does not suit family='gaussian'"),
        ("y ~ x", {}, {"family": "gamma"}, r"'y' must be above zero.* is -[\d.]+ for id"),
        ("y ~ x", {"y": 3}, {"family": "binomial"}, "'y' must be between 0 and 1.*trials="),
        ("y ~ x", {"y": 3, "n": 2}, {"family": "binomial", "trials": "n"}, "from 0 to 'n'"),
        ("y ~ x", {"y": 0}, {"family": "binomial"}, "0 in every row"),
        ("y ~ x", {"w": -1}, {"weights": "w"}, "'w' must be zero or more"),
        ("y ~ log(x)", {}, {}, r"'log\(x\)' must be finite"),
        ("log(y) ~ x", {}, {}, r"'log\(y\)' must be finite"),
        ("y ~ lg(x)", {}, {}, "Did you mean 'log'"),
        ("y ~ lag(y)", {}, {}, "belongs in a model for dropout"),
        ("y ~ x + (1 | id)", {}, {}, "The formula"),
        ("y ~ x +", {}, {}, "cannot be read"),
        ("~ x", {}, {}, "needs one response"),
        ("y ~ x", {"x": np.nan}, {}, "'x' has the most gaps"),
        (
            "y ~ x",
            {"x": lambda d: d.x.astype(str).mask(d.index == 3, "n/a")},
            {},
            "mostly numbers, and also 'n/a'",
        ),
        ("y ~ site", {"site": "a"}, {}, "the one level 'a'"),
        ("y ~ C(x):C(id)", {}, {}, "the limit is 1000"),
        ("y ~ x", {"time": "week one"}, {}, "numbers, dates or ordered categories.*levels="),
        ("y ~ x", {"id": 1}, {"time": None}, "at least two subjects"),
    ],
)
def test_bad_input_is_named(formula, spoil, options, message):
    with pytest.raises(longee.LongeeError, match=message):
        fit(trial().assign(**spoil), formula, **options)


def test_too_many_times_for_a_pattern_are_refused():
    data = pd.DataFrame(
        {"id": np.arange(2000) // 2, "time": np.arange(2000), "y": np.sin(np.arange(2000))}
    )
    with pytest.raises(longee.InputError, match="allows 500 different times"):
        fit(data, "y ~ 1", corr="unstructured")


def test_a_poisson_level_with_only_zeros_is_separation():
    data = trial("poisson").assign(y=lambda rows: rows.y * (rows.site != "c"))
    with pytest.raises(longee.EstimationError, match=r"Separation: 'site\[T.c\]'"):
        fit(data, "y ~ site + x", family="poisson", corr="exchangeable")


def test_a_subject_with_a_coefficient_of_their_own_has_no_deletion_correction():
    with pytest.raises(longee.EstimationError, match="leverage is 1"):
        fit(trial().assign(own=lambda rows: rows.id == 3), "y ~ own", se="mancl-derouen")


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_ar1_warns_only_where_close_visits_differ_more_than_it_allows(noise, recwarn):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 5, (200, 8)), axis=1)
    correlation = 0.6 ** np.abs(times[:, :, None] - times[:, None])
    y = np.linalg.cholesky(correlation) @ rng.standard_normal((200, 8, 1))
    data = pd.DataFrame({"id": np.arange(1600) // 8, "time": times.ravel(), "y": y.ravel()})
    data["y"] += noise * rng.standard_normal(1600)
    longee.gee("y ~ time", data, id="id", time="time", corr="ar1")
    assert ["close in time" in str(one.message) for one in recwarn] == [True] * (noise > 0)
