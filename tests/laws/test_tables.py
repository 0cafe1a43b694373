"""Intervals hold their estimates and stay in range, NaN is explained, and pooling copies is idle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from laws.analyses import ANALYSES, KINDS, trial
from laws.answers import CONTROL, DRUG, answers, ask, fitted, numbers, usual_answers
from longee.equations.families import FAMILIES

RANGES = {"score": (-np.inf, np.inf), "cost": (0, np.inf), "count": (0, np.inf)}
MEANS = {"means", "predict_interval"}
# Cells that do not apply, as the manual says: a missed visit's residual, a rule of thumb's p-value.
MAY_BE_BLANK = {
    "residuals": None,
    "weights": None,
    "checks": ["statistic", "p_value"],
    "tidy_nuisance": ["std_error", "lower", "upper"],
    "regressogram": ["lag"],
    "mixture_check": ["p_value"],
}


def breaches(found, bounds, fit_warned):
    """The calls whose intervals or blanks break the law."""
    for key, answer in found.items():
        table = answer.value
        if isinstance(table, pd.Series) and "estimate" in table:
            table = table.to_frame().T
        if isinstance(table, pd.DataFrame) and {"estimate", "lower", "upper"} <= set(table):
            low, high = bounds if key[0] in MEANS and not answer.warned else (-np.inf, np.inf)
            ordered = table[["lower", "estimate", "upper"]].dropna().assign(high=high)
            ordered.insert(0, "low", low)
            if not (ordered.to_numpy()[:, 1:] >= ordered.to_numpy()[:, :-1]).all():
                yield key, "an interval"
        if answer.is_refused or answer.warned or MAY_BE_BLANK.get(key[0], ()) is None:
            continue
        if isinstance(table, pd.DataFrame):
            table = table[table["note"] == ""] if "note" in table else table
            table = table.drop(columns=MAY_BE_BLANK.get(key[0], []))
        is_explained = fit_warned and key[0] in ("nuisance", "tidy_nuisance", "working_correlation")
        if np.isnan(numbers(table)).any() and not is_explained:
            yield key, "NaN"


def bounds_of(analysis):
    is_share = analysis.options.get("family") == "binomial"
    return (0, 1) if is_share else RANGES.get(analysis.kind.replace("gaps", "score"), (0, 1))


def test_tables_are_sound(name):
    assert not list(breaches(usual_answers(name), bounds_of(ANALYSES[name]), fitted(name).warned))


@pytest.mark.parametrize(
    ("family", "link"), [(name, link) for name, one in FAMILIES.items() for link in one.links]
)
def test_wide_intervals_stay_in_range_with_every_link(family, link):
    data = trial("cost" if family == "gaussian" else KINDS[family]).query("person < 12")
    options = {"family": family, "link": link, "se": "mancl-derouen", "reference": "t"}
    fit = ask(longee.gee, "y ~ arm", data, id="person", time="week", **options).value
    low, high = FAMILIES[family].mean_range
    for result in (fit, longee.pool([fit, fit])):
        tables = [result.means("arm", alpha=1e-9)]
        if result is fit:
            tables.append(fit.predict_interval({"arm": ["control", "drug"]}, alpha=1e-9))
            assert_allclose(tables[1][["lower", "upper"]], tables[0][["lower", "upper"]], 1e-6)
        for table in tables:
            lower, estimate, upper = table[["lower", "estimate", "upper"]].to_numpy().T
            assert (
                (low <= lower) & (lower < estimate) & (estimate < upper) & (upper <= high)
            ).all()


def test_an_interval_across_the_inverse_links_pole_has_no_upper_end():
    fit = fitted("gamma").value
    row = {"arm": ["drug"], "age": [1.0], "week": [3]}
    eta = fit.predict_interval(row, scale="link", alpha=1e-15).iloc[0]
    far = {**row, "age": [5.0]}
    wide = fit.predict_interval(far, scale="link", alpha=1e-15).iloc[0]
    assert wide["lower"] < 0 < wide["estimate"] < eta["estimate"]
    mean = fit.predict_interval(far, alpha=1e-15).iloc[0]
    assert (mean["lower"], mean["upper"]) == (pytest.approx(1 / wide["upper"]), np.inf)
    figure = fit.plot_means({"age": [0, 4]}, alpha=1e-15)
    assert "^" in [line.get_marker() for line in figure.axes[0].lines]


@pytest.mark.parametrize("name", ["gamma", "inverse-gaussian", "trials"])
def test_a_mean_that_the_response_cannot_have_gives_a_warning(name):
    fit, far = fitted(name).value, {"arm": ["drug"], "age": [100.0], "week": [3]}
    for answer in (ask(fit.predict, far), ask(fit.predict_interval, far), ask(fit.means, far)):
        assert answer.warned == ["AssumptionWarning"]


@pytest.mark.parametrize("name", ["sites", "ordinal", "pooled"])
def test_tables_are_sound_with_too_few_sites(name):
    analysis = ANALYSES[name]
    data = analysis.data.assign(site=analysis.data["site"] % 3)
    fit = ask(analysis.fit, data, formula="y ~ arm + age + C(week)", cluster="site")
    found = answers(
        fit.value, only={"tidy", "wald_test_terms", "score_test_terms", "proportional_odds"}
    )
    assert found["wald_test_terms", 0].value["statistic"].isna().any()
    assert not list(breaches(found, (0, 1), fit.warned))


@pytest.mark.parametrize("name", ["gaussian", "pooled"])
def test_an_effect_that_the_model_fixes_at_zero_has_a_whole_row(name):
    row = fitted(name).value.contrast(DRUG, DRUG)
    assert row[["estimate", "std_error", "p_value", "lower", "upper"]].tolist() == [0, 0, 1, 0, 0]
    assert row.notna().all()


@pytest.mark.parametrize("name", [name for name, one in ANALYSES.items() if not one.pooled])
def test_pooling_copies_gives_the_fits_own_estimates(name):
    fit, own = fitted(name).value, usual_answers(name)
    df = {None: np.inf}.get(fit._inference.df)
    pooled = answers(longee.pool([fit, fit], df_complete=df))
    assert not list(breaches(pooled, bounds_of(ANALYSES[name]), fitted(name).warned))
    # Barnard and Rubin's degrees of freedom are a little below a fit's finite ones.
    columns = ["estimate", "std_error", *(["p_value", "lower", "upper"] if df else [])]
    for key in pooled.keys() & own.keys() - {("checks", 0), ("notes", 0)}:
        one, other = own[key].value, pooled[key].value
        assert own[key].is_refused == pooled[key].is_refused, key
        if isinstance(one, pd.DataFrame | pd.Series):
            assert one.index.equals(other.index[: len(one)]), key
            if "estimate" in one:
                shared = [column for column in columns if column in one]
                one, other = one[shared], other[shared]
            elif (not df and key[0] in ("conf_int", "pvalues")) or key[0] == "wald_test_terms":
                continue
        if key[0] not in ("wald_test", "joint_test") or df:
            assert_allclose(numbers(other), numbers(one), rtol=1e-7, err_msg=str(key))
    assert_allclose(
        pooled["contrast", 0].value["estimate"], fit.contrast(DRUG, CONTROL)["estimate"]
    )


def test_a_test_or_a_share_that_does_not_exist_is_explained():
    alone = ANALYSES["gamma"].fit(formula="y ~ 1")
    for answer in (ask(alone.score_test_terms), ask(fitted("misreport").value.look_back, 20)):
        assert answer.value.isna().any(axis=None)
        assert answer.warned
