"""A formula gives the columns that the analyst meant."""

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import longee
from longee.formula.conditions import condition_columns, rows_where
from textbook import trial

DATA = trial(subjects=80).assign(
    age=lambda d: 20 + d.id * 7 % 50,
    smoker=lambda d: d.id % 3 == 0,
    base=lambda d: np.cos(d.id),
    years=lambda d: 1 + d.id % 5 / 2,
    count=lambda d: np.floor(np.exp(d.y / 2)).astype(int),
    visit=lambda d: pd.Timestamp("2021-01-01") + pd.to_timedelta(7 * d.time, "D"),
    start=lambda d: pd.Timestamp("2021-01-10") + pd.to_timedelta(d.id % 12, "D"),
)


def fit(formula, data=DATA, **options):
    return longee.gee(formula, data, **{"id": "id"} | options)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(age^2)", lambda d: d.age**2),
        ("I(x^2 + 1)", lambda d: d.x**2 + 1),
        ("I(age^(1/2))", lambda d: d.age**0.5),
        ("I(2^time)", lambda d: 2**d.time),
        ("I(age^arm)", lambda d: d.age**d.arm),
        ("I((1500 * age)**4)", lambda d: (1500.0 * d.age) ** 4),
        ("np.power(1500 * age, 4)", lambda d: (1500.0 * d.age) ** 4),
        ("I((1500 * age).pow(4))", lambda d: (1500.0 * d.age) ** 4),
        ("I(age**-1)", lambda d: 1 / d.age),
        ("log(age, 10)", lambda d: np.log10(d.age)),
        ("log(age, base=2)", lambda d: np.log2(d.age)),
        ("I(age > quantile(age, 0.5))", lambda d: d.age > d.age.median()),
        ("exp10(x)", lambda d: 10**d.x),
        ("I((x > 0) + (age > 40))", lambda d: 1 * (d.x > 0) + (d.age > 40)),
        ("I(-(x > 0))", lambda d: -1 * (d.x > 0)),
        ("I(smoker & (age > 40))", lambda d: d.smoker & (d.age > 40)),
        ("I(age > 40 & smoker)", lambda d: d.smoker & (d.age > 40)),
        ("I(age > 40 or not smoker)", lambda d: ~d.smoker | (d.age > 40)),
        ("I(~arm)", lambda d: 1 - d.arm),
        ("I(!smoker)", lambda d: ~d.smoker),
        ("I((x > 0) ^ smoker)", lambda d: (d.x > 0) != d.smoker),
        ("I((age & 4) > 0)", lambda d: d.age % 8 >= 4),
        ("I(30 < age < 50)", lambda d: d.age.between(31, 49)),
        ("I(site %in% c('a', 'c'))", lambda d: d.site != "b"),
        ("I(site not in ['a'])", lambda d: d.site != "a"),
        ("ifelse(smoker == TRUE, x, 0)", lambda d: d.x * d.smoker),
        ("pmax(age - 40, 0)", lambda d: (d.age - 40).clip(0)),
        ("I((age - mean(age)) / sd(age))", lambda d: (d.age - d.age.mean()) / d.age.std()),
        ("I(visit - start)", lambda d: (d.visit - d.start).dt.days),
        ("I(visit >= start)", lambda d: d.visit >= d.start),
        ("I(visit >= '2021-01-15')", lambda d: d.time >= 2),
        ("I(start - as.Date('2021-01-01'))", lambda d: 9 + d.id % 12),
        ("center(Q('age'))", lambda d: d.age - d.age.mean()),
    ],
)
@pytest.mark.filterwarnings("ignore:In effect only", "ignore:Unlike R")
def test_an_expression_equals_its_column(term, column):
    expected = fit("y ~ z", DATA.assign(z=lambda d: column(d).astype(float)))
    result = fit(f"y ~ {term}")
    assert_allclose(result.tidy(), expected.tidy(), rtol=1e-7)
    assert_allclose(result.predict(DATA.tail(3)), expected.fittedvalues.tail(3))


@pytest.mark.parametrize(
    "name", ["Treatment", "Sum", "np", "C", "I", "log", "T", "TRUE", "class", "a.b", "w.1", "µg"]
)
def test_a_column_is_a_column_whatever_its_name(name):
    factor = fit(f"y ~ C({name}, Treatment('b')) * x", DATA.assign(**{name: DATA.site}))
    assert_allclose(factor.params, fit("y ~ C(site, Treatment('b')) * x").params)
    number = fit(f"y ~ np.log({name}) + I(mean({name}) * x)", DATA.assign(**{name: DATA.age}))
    assert_allclose(number.params, fit("y ~ log(age) + I(age.mean() * x)").params)
    assert number.params.index[1] == f"np.log({name})"


@pytest.mark.parametrize(
    "right",
    [
        "site * C(time)",
        "0 + site:C(arm) + x",
        "site / x + 2:age",
        "(site + arm + x)**2 - site:arm",
        "C(time + 1) + C(x > 0):age + C((x > 1) * (age > 30))",
        "C(site, Sum) * poly(x, 2)",
        "C(site, contr.helmert) + C(time, Poly) + C(arm, levels=[1, 0])",
        "C(site, Treatment(reference='c')):bs(age, df=4) + {x+1}",
        "0 + cr(age, df=3)",
        "cr(age, df=3, constraints='center') + scale(x) + poly(time, 2, raw=True)",
        "I(time.astype('str')) + I(site.map({'a': 'p', 'b': 'q', 'c': 'q'}))",
    ],
)
@pytest.mark.filterwarnings("ignore:In effect only", "ignore:Because of an interaction")
def test_names_and_columns_are_formulaics(right):
    result = fit(f"y ~ {right}")
    matrix = formulaic.model_matrix(right, DATA)
    assert list(result.params.index) == list(matrix.columns)
    assert_allclose(result.params, np.linalg.lstsq(matrix.astype(float), DATA.y)[0], atol=1e-8)
    assert list(result.wald_test_terms().index[-1:]) == [str(matrix.model_spec.terms[-1])]


@pytest.mark.parametrize("left", ["y - base", "(y - base)", "{y - base}", "I(y - base)"])
def test_the_left_side_is_arithmetic(left):
    expected = fit("z ~ arm", DATA.assign(z=DATA.y - DATA.base))
    assert_allclose(fit(f"{left} ~ arm").tidy(), expected.tidy())


@pytest.mark.parametrize("drop_rows", [False, True])
def test_a_baseline_in_the_response_is_a_covariate_at_missed_visits(drop_rows):
    data = longee.simulate.missing_responses(200)
    data = data.assign(base=np.cos(data.id), change=data.y - np.cos(data.id))
    data = data.dropna() if drop_rows else data
    results = [
        longee.ipw_gee(
            f"{left} ~ base + time", data, id="id", time="time", dropout=f"~ base + lag({left})"
        )
        for left in ("y - base", "change")
    ]
    assert_allclose(results[0].tidy(), results[1].tidy())


@pytest.mark.parametrize(
    ("right", "spelling"),
    [
        ("age + age**2", r"I\(age\*\*2\)"),
        ("age + age^2", r"I\(age\^2\)"),
        ("x + log(age)**2", r"I\(log\(age\)\*\*2\)"),
        ("x + age - 50", r"I\(age - 50\)"),
        ("age - x", r"I\(age - x\)"),
        ("age * age", r"I\(age\*age\)"),
        ("x + age:age", r"I\(age\*age\)"),
        ("I((age & 4) > 0)", "write comparisons"),
        ("I((x > 0) ^ smoker)", "write != for that"),
        ("x:smoker", r"factor\(smoker\) or as.numeric\(smoker\)"),
        ("x + I(site == 'B' | x > 1)", "Did you mean 'b'"),
    ],
)
@pytest.mark.filterwarnings("ignore:In effect only")
def test_a_part_that_is_ignored_warns_with_the_right_spelling(right, spelling):
    with pytest.warns(longee.InputWarning, match=spelling):
        fit(f"y ~ {right}")


def test_other_formulas_warn_too():
    data = longee.simulate.missing_responses(200)
    with pytest.warns(longee.InputWarning, match=r"dropout= has .*I\(lag\(y\)\*\*2\)"):
        longee.ipw_gee("y ~ time", data, id="id", time="time", dropout="~ lag(y) + lag(y)**2")


def test_the_common_baseline_model_drops_its_empty_cell():
    data = DATA.assign(on=np.where(DATA.time > 0, DATA.arm, 0))
    result = fit("y ~ C(time) + C(time):on", data)
    assert "'C(time)[0]:on' zero in every row" in result.notes[0]
    assert "Note: " in result.summary()
    cells = data.groupby(["time", "on"]).y.transform("mean")
    assert_allclose(result.predict(data), cells)
    with pytest.warns(longee.AssumptionWarning, match="no fitted row"):
        assert result.contrast({"on": 1, "time": 0}, {"on": 0, "time": 0})["estimate"] == 0


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "terms", ["{0} + I({0}**2)", "arm * ({0} + I({0}**2))", "poly({0}, 3, raw=True)"]
)
def test_raw_calendar_years_fit_as_centred_ones_do(terms, family):
    data = DATA.assign(year=2016 + DATA.time)
    raw, centred = (
        fit("count ~ x + " + terms.format(name), data, family=family, corr="exchangeable")
        for name in ("year", "time")
    )
    assert_allclose(raw.tidy().iloc[-1], centred.tidy().iloc[-1], rtol=1e-4)
    assert_allclose(raw.predict_interval(data), centred.predict_interval(data), rtol=1e-4)
    assert_allclose(raw.marginal_effects("year"), centred.marginal_effects("time"), rtol=5e-3)
    assert_allclose(raw.dfbeta().iloc[:, -1], centred.dfbeta().iloc[:, -1], atol=1e-6)
    tests = [one.wald_test(list(one.params.index[-2:])).statistic for one in (raw, centred)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-4) or "arm" in terms


def test_raw_years_fit_in_a_dropout_model_and_real_collinearity_is_still_refused():
    data = longee.simulate.missing_responses(300).assign(year=lambda d: d.time + 2016)
    raw, centred = (
        longee.ipw_gee("y ~ time", data, id="id", time="time", dropout=f"~ {t} + I({t}^2) + lag(y)")
        for t in ("year", "time")
    )
    assert_allclose(raw.tidy(), centred.tidy(), rtol=1e-5)
    assert_allclose(raw.tidy_nuisance().iloc[-2:], centred.tidy_nuisance().iloc[-2:], rtol=1e-5)
    with pytest.raises(longee.EstimationError, match="collinear"):
        fit("y ~ year + time", data)


@pytest.mark.parametrize("corr", ["ar1", "toeplitz"])
@pytest.mark.parametrize("day", [1, 31])
def test_calendar_months_are_equal_steps(corr, day):
    months = [pd.Timestamp(2021, 1, day) + pd.DateOffset(months=k) for k in range(5)]
    data = DATA.assign(month=np.array(months)[DATA.time])
    monthly, numbered = (fit("y ~ x", data, time=time, corr=corr) for time in ("month", "time"))
    assert_allclose(monthly.tidy(), numbered.tidy())
    assert_allclose(monthly.working_correlation(), numbered.working_correlation())


@pytest.mark.parametrize(
    ("zero", "one"),
    [
        ("not ill", "ill"),
        ("non-adherent", "adherent"),
        ("unimproved", "improved"),
        ("No event", "Event"),
        ("never smoker", "ever smoker"),
        ("-", "+"),
        ("negative", "detected"),
        ("pain free", "pain"),
        ("drug not used", "drug used"),
    ],
)
def test_the_level_that_negates_the_other_is_zero(zero, one):
    data = trial("binomial")
    result = fit("y ~ x", data.assign(y=np.where(data.y, one, zero)), family="binomial")
    assert_allclose(result.params, fit("y ~ x", data, family="binomial").params)


def test_an_offset_can_be_a_term_a_column_or_an_array():
    data = DATA.assign(known=np.log(DATA.years)).sample(frac=1, random_state=0)
    expected = fit("count ~ arm", data, family="poisson", offset="known", weights="years")
    term = fit(
        "count ~ arm + offset(log(years))", data, family="poisson", weights=data.years.values
    )
    array = fit(
        "count ~ arm",
        data,
        family="poisson",
        offset=data.known.sort_index(),
        weights=list(data.years),
    )
    for result in (term, array):
        assert_allclose(result.tidy(), expected.tidy())
        assert_allclose(result.marginal_effects(), expected.marginal_effects())
    assert_allclose(term.predict({"arm": [1], "years": [2]}), 2 * np.exp(term.params.sum()))
    with pytest.raises(longee.InputError, match="as the column 'offset'"):
        array.predict(data)


def test_cbind_gives_successes_and_failures():
    data = DATA.assign(n=DATA["count"] + DATA.id % 4)
    expected = fit("count ~ x", data, family="binomial", trials="n")
    assert_allclose(
        fit("cbind(count, n - count) ~ x", data, family="binomial").tidy(), expected.tidy()
    )


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("factor(time)", "C(time)"),
        ("as.factor(time)", "C(time)"),
        ("C(site, Treatment)", "site"),
        ("relevel(factor(time), ref='2')", "C(time, Treatment(2))"),
        ("factor(site, levels=c('c', 'a', 'b'))", "C(site, levels=['c', 'a', 'b'])"),
        ("poly(x, 2, raw=T)", "x + I(x**2)"),
        ("cut(age, c(-Inf, 40, Inf))", "I(age > 40)"),
    ],
)
@pytest.mark.filterwarnings("ignore:In effect only")
def test_rs_spellings_work(typed, ours):
    assert_allclose(fit(f"y ~ {typed}").tidy(), fit(f"y ~ {ours}").tidy())


@pytest.mark.parametrize(
    ("term", "knots"), [("ns(age, 3)", 4), ("ns(age, df=1)", 2), ("cr(age, df=3)", 3)]
)
@pytest.mark.filterwarnings("ignore:In effect only")
def test_natural_splines_span_the_natural_cubics(term, knots):
    among = DATA.age if term.startswith("ns") else DATA.age.unique()
    basis = CubicSpline(
        np.quantile(among, np.linspace(0, 1, knots)), np.eye(knots), bc_type="natural"
    )
    x = basis(DATA.age)
    assert_allclose(fit(f"y ~ {term}").predict(DATA), x @ np.linalg.lstsq(x, DATA.y)[0])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"family": "normal", "corr": None}, {}),
        (
            {"family": "nbinomial", "corr": "exch"},
            {"family": "negative-binomial", "corr": "exchangeable"},
        ),
        ({"family": sm.families.Poisson, "corr": "AR(1)"}, {"family": "poisson", "corr": "ar1"}),
        (
            {
                "family": sm.families.Poisson(sm.families.links.Identity()),
                "corr": sm.cov_struct.Exchangeable(),
            },
            {"family": "poisson", "link": "identity", "corr": "exchangeable"},
        ),
        ({"family": sm.families.NegativeBinomial(alpha=0.5)}, {"family": "nb", "dispersion": 0.5}),
    ],
)
def test_other_packages_options_work(theirs, ours):
    results = [fit("count ~ arm", time="time", **options) for options in (theirs, ours)]
    assert results[0].summary() == results[1].summary()


def test_an_id_can_be_in_the_index_or_in_two_columns():
    expected = fit("y ~ time", time="time", corr="ar1")
    indexed = fit("y ~ time", DATA.set_index(["id", "time"]), time="time", corr="ar1")
    split = DATA.assign(centre=DATA.id // 10, id=DATA.id % 10).sample(frac=1, random_state=0)
    paired = fit("y ~ time", split, id=["centre", "id"], time="time", corr="ar1")
    assert_allclose(indexed.tidy(), expected.tidy())
    assert_allclose(paired.tidy(), expected.tidy())
    assert_allclose(paired.dfbeta().loc[(3, 4)], expected.dfbeta().loc[34])
    assert indexed.residuals().index.names == ["id", "time"]
    with pytest.raises(longee.InputError, match="'centre' tells them apart"):
        fit("y ~ time", split.drop(columns=["age", "start"]), time="time", corr="ar1")


@pytest.mark.parametrize(
    ("formula", "way"),
    [
        ("y ~ i.site", r"C\(x\)"),
        ("y ~ arm##time", r"a\*b"),
        ("y ~ x + (1 | id)", "id="),
        ("y ~ .", "name the covariates"),
        ("y ~ age * 2", r"I\(age \* 2\)"),
        ("y ~ arm + 0*age", "removes the intercept"),
        ("y ~ x %in% (arm - arm)", "no terms"),
        ("y ~ y + arm", "among its terms"),
        ("y ~ pd.cut(age, 3)", "as a column first"),
        ("y ~ np.log(age, x)", "takes 1 value"),
        ("y ~ s(age)", r"ns\(x, 4\)"),
        ("y ~ arm:offset(x)", "term of its own"),
        ("cbind(count, age) ~ x", "family='binomial'"),
        ("y ~ I(age > '40')", "without quotes"),
        ("y ~ I(visit > '1/2/2021')", "'2021-03-01'"),
        ("y ~ I(site > 'a')", "no order"),
        ("y ~ I(x & smoker)", "true/false"),
        ("y ~ log(site)", "compute it as a column"),
        ("y ~ cut(age, [30, 40])", "outside the breaks"),
        ("y ~ C(site, levels=['a', 'b'])", "leaves out"),
        ("y ~ I(site.map({'a': 'p', 'b': 'q'}))", "must be finite"),
        ("y ~ C(id) * C(time) * bs(x, df=4)", "limit is 1000"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_work_shows_the_way(formula, way):
    with pytest.raises(longee.InputError, match=way):
        fit(formula)


@pytest.mark.parametrize(
    "labels",
    [
        ["Baseline", "Week 2", "Week 4", "WEEK 8", "Week 12"],
        ["baseline_arm_1", "week_2_arm_1", "week_4_arm_1", "week_8_arm_1", "week_12_arm_1"],
        ["W0", "w2", "4 weeks", "week-8", "Wk 12"],
    ],
)
def test_visit_labels_are_times(labels):
    data = DATA.assign(
        label=np.array(labels)[DATA.time], week=np.array([0, 2, 4, 8, 12])[DATA.time]
    )
    result = fit("y ~ label", data, time="label", corr="ar1")
    assert_allclose(result.tidy(), fit("y ~ C(week)", data, time="week", corr="ar1").tidy())
    assert f"{labels[-1]!r} as 12" in result.notes[0]
    assert list(result.means("label").index) == labels


@pytest.mark.parametrize("odd", ["Month 3", "End of study", "Week 0"])
def test_visit_labels_that_give_no_times_name_levels(odd):
    data = DATA.assign(label=np.array(["Baseline", "Week 1", "Week 2", "Week 3", odd])[DATA.time])
    with pytest.raises(longee.InputError, match="levels="):
        fit("y ~ x", data, time="label")


def test_stacked_measurements_warn_and_name_their_column():
    data = pd.concat([DATA.assign(code=code, y=DATA.y + k) for k, code in enumerate("AB")])
    with pytest.warns(longee.InputWarning, match="'code' tells them apart"):
        fit("y ~ x", data, time="time")


@pytest.mark.parametrize("name", ["arm", "id"])
def test_values_on_first_rows_alone_warn_and_name_fill(name):
    data = DATA.assign(**{name: DATA[name].mask(DATA.id.duplicated())})
    with pytest.warns(longee.InputWarning, match=f"'{name}' is missing.*fill="):
        result = fit("y ~ arm", data)
    assert f"missing values in '{name}' ({len(DATA) - 80})" in result.summary()


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("code == 'A'", [0, 3]),
        ("code != 'A'", [1, 2]),
        ("code == '' | code == 'LOCF'", [2]),
        ("v.1 != 2", [0, 2]),
        ("subject not in ['AB-10-2003', 'AB-10-2031']", [1, 2, 3]),
        ("not code in ['A'] or v.1 > 2", [1, 2]),
        ("v.1 < 3 & code == 'A'", [0]),
        ("is.na(code) | day >= '2021-01-04'", [2, 3]),
    ],
)
def test_a_condition_keeps_the_rows_that_surely_meet_it(condition, rows):
    table = pd.DataFrame(
        {"code": ["A", "B", None, "A"], "v.1": [1, 2, 3, np.nan]}, index=list("wxyz")
    )
    table["day"] = pd.date_range("2021-01-01", periods=4)
    table["subject"] = [f"AB-10-200{k}" for k in range(3, 7)]
    assert set(condition_columns(condition, "where=")) <= set(table)
    assert list(np.flatnonzero(rows_where(condition, table, "where="))) == rows


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("site == 'A'", "Did you mean 'a'"),
        ("age", "true or false"),
        ("site = 'a'", "cannot be read"),
        ("x.to_csv('f')", "not allowed"),
    ],
)
def test_a_bad_condition_is_refused(condition, message):
    with pytest.raises(longee.InputError, match=message):
        rows_where(condition, DATA, "where=")
