"""Rubin's rules, beside mice's saved output and worked by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from longee.simulate import categorical_responses, multicentre_trial

PEER = json.loads((Path(__file__).parents[1] / "peers/mice.json").read_text("utf-8"))
TRIAL = categorical_responses(80)


def imputed(number):
    """A stand-in for an imputed data set: a fifth of the subjects have other values."""
    rng, lost = np.random.default_rng(number), TRIAL.id % 5 == 0
    x = np.sin(TRIAL.id) + lost * rng.normal(size=len(TRIAL))
    return TRIAL.assign(y=TRIAL.y.mask(lost, rng.integers(1, 5, len(TRIAL))), x=x, year=2000 + x)


def fits(formula="y ~ arm + time", m=4, **options):
    return [longee.gee(formula, imputed(k), id="id", **options) for k in range(m)]


@pytest.mark.parametrize(
    ("name", "df_complete"),
    [("small_sample", None), ("large_sample", np.inf), ("two_imputations", np.inf)],
)
def test_the_table_and_the_joint_test_match_mice(name, df_complete):
    peer = PEER[name]
    sets = pd.DataFrame(peer["data"]).groupby(".imp")
    each = {k: longee.gee("y ~ a + b + c", rows, id=".id", se="model") for k, rows in sets}
    pooled = longee.pool(each, df_complete=df_complete)
    for column in ("estimate", "std_error", "df", "p_value", "lower", "fmi"):
        assert_allclose(pooled.tidy()[column], peer[column], rtol=1e-8)
    test = pooled.wald_test(["a", "b", "c"])
    assert_allclose([test.statistic, test.df_denom, test.pvalue], peer["joint"], rtol=1e-8)


@pytest.mark.parametrize("family", ["poisson", "ordinal", "nominal"])
def test_the_tables_agree_with_the_rules_and_with_each_other(family):
    each = fits(family=family)
    pooled, estimates = longee.pool(iter(each)), pd.DataFrame([one.params for one in each])
    assert_allclose(pooled.params, estimates.mean())
    total = sum(one.cov_params() for one in each) / 4 + 1.25 * estimates.cov()
    assert_allclose(pooled.cov_params(), total)
    assert_allclose(pooled.bse**2, np.diag(total))
    last = pooled.params.index[-1]
    test = pooled.wald_test(f"{last} = 0")
    assert_allclose([test.pvalue, test.df_denom], [pooled.pvalues[last], pooled.df[last]])
    assert_allclose(
        np.log(pooled.ratios().loc[last, ["lower", "upper"]]), pooled.conf_int().loc[last]
    )
    assert_allclose(
        np.ravel(pooled.contrast({"arm": 1}, {"arm": 0})), np.ravel(pooled.marginal_effects("arm"))
    )
    assert_allclose(
        pooled.means("arm")["estimate"], sum(f.means("arm")["estimate"] for f in each) / 4
    )
    assert "4, pooled by Rubin's rules" in pooled.summary()


def test_copies_of_one_fit_give_that_fit_and_its_bell_mccaffrey_degrees_of_freedom():
    options = {"cluster": "site", "se": "kauermann-carroll", "reference": "bell-mccaffrey"}
    one = longee.gee("y ~ arm + time", multicentre_trial(), id="id", **options)
    pooled, df = longee.pool([one] * 3), one.tidy()["df"]
    assert_allclose([pooled.params, pooled.bse], [one.params, one.bse])
    assert_allclose(pooled.df, df * (df + 1) / (df + 3))
    both = ["arm", "time"]
    assert pooled.wald_test(both).statistic == pytest.approx(one.wald_test(both).statistic)
    assert "nothing that they use was imputed" in " ".join(pooled.notes)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_a_joint_test_is_the_same_where_each_fit_has_a_basis_of_its_own():
    near, far = (longee.pool(fits(f"y ~ {x} + I({x}**2)")) for x in ("x", "year"))
    tests = near.wald_test(["x", "I(x ** 2)"]), far.wald_test(["year", "I(year ** 2)"])
    assert tests[0].pvalue == pytest.approx(tests[1].pvalue, rel=1e-5)


@pytest.mark.filterwarnings("ignore:In effect only")
def test_a_spline_in_an_imputed_covariate_gives_a_warning():
    longee.pool(fits("y ~ poly(time, 2) + C(arm) + x"))
    with pytest.warns(longee.InputWarning, match=r"ns\(x, 3\) is scaled or cut"):
        longee.pool(fits("y ~ ns(x, 3)"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ arm + x", {}, "1 and 5 .* only one has 'time', 'x'"),
        ("y ~ arm + time", {"family": "poisson"}, "the family is"),
        ("x ~ arm + time", {}, "the response is 'y' in one and 'x'"),
        ("y ~ arm + time", {"cluster": "id"}, "the cluster is"),
    ],
)
def test_fits_of_different_models_are_refused(formula, options, message):
    with pytest.raises(longee.InputError, match=message):
        longee.pool(fits() + fits(formula, 1, **options))


def test_a_fit_that_did_not_converge_and_other_bad_lists_are_refused():
    with pytest.warns(longee.ConvergenceWarning):
        failed = fits(m=1, family="poisson", max_iter=1)
    with pytest.raises(longee.EstimationError, match="did not converge in imputation 3"):
        longee.pool(fits(m=2, family="poisson") + failed)
    for given, message in (([], "at least two"), (failed[0], "a list"), ([1, 2], "no fit")):
        with pytest.raises(longee.InputError, match=message):
            longee.pool(given)


def imputed_ages(count=4):
    trial = longee.simulate.missing_responses(80).dropna()
    for number in range(count):
        ages = np.random.default_rng(0).uniform(30, 70, 81).round(1)
        ages[::4] = np.random.default_rng(number + 1).uniform(10, 90, 21).round(1)
        yield trial.assign(
            age=ages[trial["id"]], grade=np.digitize(trial["y"], trial["y"].quantile([0.3, 0.7]))
        )


@pytest.mark.parametrize("formula", ["y ~ arm + I(age > 50)", "y ~ arm + I(age > median(age))"])
@pytest.mark.filterwarnings("ignore:.*scaled or cut")
def test_a_step_in_an_imputed_covariate_has_its_coefficient_as_its_effect(formula):
    pooled = longee.pool([longee.gee(formula, one, id="id") for one in imputed_ages()])
    assert_allclose(pooled.marginal_effects("age").iloc[0], pooled.tidy().iloc[-1])


def test_means_are_pooled_at_every_value_that_any_imputation_has():
    sets = [
        one.assign(dose=one["age"] // 20 + (one["id"] == 4) * k)
        for k, one in enumerate(imputed_ages())
    ]
    sets[0]["dose"] = sets[0]["dose"].clip(1, 2)
    pooled = longee.pool([longee.gee("y ~ arm + dose", one, id="id") for one in sets])
    doses = sorted({dose for one in sets for dose in one["dose"]})
    assert_allclose(pooled.means("dose"), pooled.means({"dose": doses}))


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("grade", "ordinal"), ("grade", "nominal")]
)
@pytest.mark.filterwarnings("ignore:Because of an interaction")
def test_imputed_dates_are_pooled_from_the_earliest_origin(response, family):
    sets = [one.assign(days=(10 * one["age"]).round()) for one in imputed_ages()]
    least = min(one["days"].min() for one in sets)

    def pooled(start):
        data = (one.assign(start=start(one["days"])) for one in sets)
        return longee.pool(
            longee.gee(f"{response} ~ arm * start", one, id="id", family=family) for one in data
        )

    dated = pooled(lambda days: pd.Timestamp("2020-01-01") + pd.to_timedelta(days - least, "D"))
    counted = pooled(lambda days: days - least)
    assert "days since 2020-01-01" in dated.summary()
    for table in ("tidy", "cov_params", "wald_test_terms", "marginal_effects"):
        assert_allclose(getattr(dated, table)(), getattr(counted, table)(), rtol=1e-5)


def test_dates_that_cannot_share_an_origin_give_a_warning():
    sets = (
        one.assign(start=pd.to_datetime((10 * one["age"]).round(), unit="D"))
        for one in imputed_ages()
    )
    with pytest.warns(longee.InputWarning, match="dates in 'start'"):
        longee.pool([longee.gee("y ~ arm + I(start**2)", one, id="id") for one in sets])


@pytest.mark.filterwarnings("ignore:In effect only")
def test_too_few_pooled_degrees_of_freedom_give_a_warning():
    options = {"id": "id", "cluster": "site", "se": "mancl-derouen"}
    sets = (one.assign(site=one["id"] // 2 % 5) for one in imputed_ages())
    fits = [longee.gee("y ~ arm + time + age", one, reference="t", **options) for one in sets]
    with pytest.warns(longee.SmallSampleWarning, match="degrees of freedom fall to 0"):
        assert "df_complete" in longee.pool(fits).warnings[0]
    assert longee.pool(fits, df_complete=40).df.min() > 1
