"""A response's stated order and its own handling of gaps hold in every estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee

pytestmark = pytest.mark.filterwarnings("ignore::longee.AssumptionWarning")
RATINGS = ["none", "mild", "severe"]


def synthetic(subjects=120, visits=4):
    rng = np.random.default_rng(0)
    id, t = np.divmod(np.arange(subjects * visits), visits)
    data = pd.DataFrame({"id": id, "t": t, "arm": id % 2, "x": rng.normal(size=len(id))})
    gone = ((rng.random(len(id)) < 0.12) & (data.t > 0)).groupby(id).cummax()
    y = (0.5 * data.arm + rng.normal(size=subjects)[id] + rng.normal(size=len(id))).mask(gone)
    grade = pd.Series(np.digitize(y, [-0.5, 0.8])).mask(gone)
    return data.assign(
        y=y,
        grade=grade,
        rating=grade.map(dict(enumerate(RATINGS))),
        event=(y > 0).astype(float).mask(gone),
        state=pd.Series(np.where(y > 0, "relapse", "remission")).mask(gone),
        count=np.floor(np.exp(y / 2)),
        days=rng.uniform(10, 30, len(id)),
        died=(gone & (id % 3 == 0)).astype(int),
    )


DATA = synthetic()
RATES = {"false_positive": 0.02, "false_negative": 0.05}


def gee(formula, data=DATA, **options):
    return longee.gee(formula, data, id="id", time="t", **options)


def ipw(formula, data=DATA, dropout="~ arm + t", **options):
    return longee.ipw_gee(formula, data, id="id", time="t", dropout=dropout, **options)


def misreport(formula, data=DATA, family=None, **options):
    return longee.misreport_gee(formula, data, id="id", time="t", **RATES, **options)


def growth(formula, data=DATA):
    return longee.mean_covariance_gee(
        formula, data, id="id", time="t", lag_degree=1, variance_degree=1
    )


def counts(formula, data=DATA):
    return longee.count_error_gql(formula, data, id="id", time="t", error_variance={"x": 0.05})


@pytest.mark.parametrize(
    ("estimator", "family"),
    [
        *((one, family) for one in (gee, ipw) for family in ("binomial", "ordinal", "nominal")),
        (misreport, None),
    ],
)
@pytest.mark.parametrize(
    "left",
    [
        "C(state, levels=['remission', 'relapse'])",
        "C(state, Treatment('remission'))",
        "relevel(state, ref='remission')",
        "C(1 - event, Treatment(1))",
        "cut(y, [-Inf, 0, Inf], labels=['yes', 'no'])",
    ],
)
def test_a_stated_reference_holds_for_two_levels(estimator, family, left):
    stated, coded = (estimator(f"{one} ~ arm", family=family) for one in (left, "event"))
    assert_allclose(stated.params, coded.params)


@pytest.mark.parametrize("family", ["ordinal", "nominal"])
@pytest.mark.parametrize(
    "left", [f"factor(rating, {RATINGS})", f"C(rating, levels={['unused', *RATINGS]})", "ordered"]
)
def test_a_stated_order_holds_with_weights_and_without_unused_levels(family, left):
    data = DATA.assign(ordered=pd.Categorical(DATA.rating, [*RATINGS, "unused"], ordered=True))
    stated, coded = (ipw(f"{one} ~ arm", data, family=family) for one in (left, "grade"))
    assert_allclose(stated.tidy(), coded.tidy())


@pytest.mark.parametrize(
    ("estimator", "options"),
    [(gee, {}), (ipw, {}), (ipw, {"method": "doubly-robust"}), (growth, {}), (counts, {})],
)
@pytest.mark.parametrize("left", ["ifelse(died, 0, count)", "count.mask(died == 1, 0)"])
def test_a_response_keeps_the_rows_whose_gaps_it_deals_with(estimator, options, left):
    data = DATA.assign(z=DATA["count"].mask(DATA.died == 1, 0)).sample(frac=1, random_state=0)
    result, expected = (estimator(f"{one} ~ arm + x", data, **options) for one in (left, "z"))
    assert_allclose(result.tidy(), expected.tidy())
    assert f"{DATA.died.sum()} rows that lack 'count'" in result.notes[0]


@pytest.mark.parametrize(
    "left",
    [
        "event.fillna(0)",
        "np.where(np.isnan(y), 0, y > 0)",
        "y.notna() & (y > 0)",
        "np.fmax(event, 0)",
    ],
)
@pytest.mark.parametrize("estimator", [gee, misreport])
def test_a_missing_response_can_count_as_a_failure(estimator, left):
    data = DATA.assign(z=DATA.event.fillna(0))
    result, expected = (estimator(f"{one} ~ arm", data, family="binomial") for one in (left, "z"))
    assert_allclose(result.tidy(), expected.tidy())


@pytest.mark.parametrize("left", ["np.where(y > 0, 1, 0)", "(y > 0).astype(int)", "y.gt(0)"])
def test_a_missing_response_never_counts_unasked(left):
    assert_allclose(gee(f"{left} ~ arm").tidy(), gee("event ~ arm").tidy())


def test_counts_and_lags_deal_with_gaps_too():
    data = DATA.assign(z=DATA.grade.mask(DATA.died == 1, 0))
    own = "ifelse(died, 0, grade)"
    for fit in (
        lambda y: gee(f"cbind({y}, 2 - {y}) ~ arm", data, family="binomial"),
        lambda y: ipw(f"{y} ~ arm", data, dropout=f"~ lag({y})"),
    ):
        assert_allclose(fit(own).tidy(), fit("z").tidy())
    with pytest.raises(longee.InputError, match="from other rows"):
        gee("y.groupby(id).ffill() ~ arm")


@pytest.mark.parametrize(
    "term", ["{}(rating)", "I({}(rating) == 'mild')", "I({}(state) == 'relapse')"]
)
def test_last_takes_levels_as_lag_does(term):
    last, lag = (ipw("y ~ arm", dropout="~ " + term.format(one)) for one in ("last", "lag"))
    assert_allclose(last.tidy(), lag.tidy())


@pytest.mark.parametrize("term", ["offset(log(days))", "log(days)", "arm:I(1 / days)"])
def test_a_covariate_with_no_value_at_a_missed_visit_is_blank(term):
    zero, blank = (
        ipw(f"count ~ arm + {term}", DATA.assign(days=DATA.days.mask(DATA.y.isna(), at_missed)))
        for at_missed in (0, np.nan)
    )
    assert_allclose(zero.tidy(), blank.tidy())
    assert_allclose(zero.marginal_effects(), blank.marginal_effects())


@pytest.mark.parametrize("truncate_gaps", [False, True])
def test_a_first_visit_without_responses_is_left_out(truncate_gaps):
    blank = ipw("y ~ arm", DATA.assign(y=DATA.y.mask(DATA.t == 0)), truncate_gaps=truncate_gaps)
    assert_allclose(blank.tidy(), ipw("y ~ arm", DATA[DATA.t > 0]).tidy())


def test_truncation_says_what_it_discards():
    data = DATA[(DATA.t != 1) | (DATA.id >= 10)].dropna()
    later = ((data.id < 10) & (data.t > 1)).sum()
    assert f"{later} observed responses" in ipw("y ~ arm", data, truncate_gaps=True).notes[0]


@pytest.mark.parametrize(
    "right", ["C(on) * C(t)", "C(t) * on", "C(t) * C(on, Sum)", "I(on + 1) * C(t)"]
)
@pytest.mark.parametrize("cell", [(0, 0), (0, 1), (2, 0), (3, 1)])
def test_any_empty_cell_is_fitted_and_warns_when_asked_about(right, cell):
    t, on = cell
    data = DATA.assign(on=DATA.arm.mask(DATA.t == t, 1 - on)).dropna()
    result = (
        ipw(f"y ~ {right}", data, dropout="~ C(t)") if "Sum" in right else gee(f"y ~ {right}", data)
    )
    assert "empty cell" in result.notes[0]
    assert_allclose(result.predict(data), data.groupby(["t", "on"]).y.transform("mean"))
    with pytest.warns(longee.AssumptionWarning, match="no fitted row"):
        result.predict({"t": [t], "on": [on]})


def test_collinearity_that_no_empty_cell_explains_is_refused():
    with pytest.raises(longee.EstimationError, match="collinear"):
        gee("y ~ C(t):x + C(t):I(2 * x)")


def test_numbered_levels_keep_their_numbers_in_new_data():
    data = DATA.assign(week=np.array([0, 2, 4, 12])[DATA.t])
    result = gee("y ~ as.numeric(factor(week))", data)
    assert_allclose(result.predict({"week": [12]}), gee("y ~ t").predict({"t": [3]}))
    assert len(result.marginal_effects()) == 3
    with pytest.warns(longee.InputWarning, match="count them from 1"):
        gee("y ~ as.numeric(week)", data.astype({"week": "category"}))


def test_discarded_responses_are_not_called_missing():
    data = DATA[(DATA.t != 1) | (DATA.id >= 10)].dropna()
    summary = ipw("y ~ arm", data, truncate_gaps=True).summary()
    assert "for following a missed visit" in summary
    assert "for missing values" not in summary


def test_an_order_that_yes_overrules_warns():
    answer = pd.Categorical(DATA.event.map({1: "yes", 0: "no"}), ["yes", "no"], ordered=True)
    with pytest.warns(longee.InputWarning, match="but 'yes' counts as 1"):
        result = gee("answer ~ arm", DATA.assign(answer=answer), family="binomial")
    assert_allclose(result.params, gee("event ~ arm", family="binomial").params)


def test_a_diary_takes_a_covariate_with_no_value_on_a_missed_day_for_blank():
    zero, blank = (
        misreport(
            "event ~ arm + log(days)",
            DATA.assign(days=DATA.days.mask(DATA.y.isna(), at_missed)),
            dropout="~ arm",
            corr="independence",
        )
        for at_missed in (0, np.nan)
    )
    assert_allclose(zero.tidy(), blank.tidy())
