"""`misreport_gee` against the paper's formulas, a general optimiser and known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import binom

import longee
from longee.corrections.misreporting.mixture import Mixture, components, fit_mixture
from longee.estimators.misreport.equations import MisreportSettings, fit_misreport
from longee.simulate import misreported_use
from textbook import sandwich_se

TRUTH = [-0.5, -1.5]
KNOWN = {"false_positive": 0.05, "false_negative": 0.25}


def fit(data, formula="report ~ arm", **options):
    return longee.misreport_gee(formula, data, id="id", time="day", **options)


@pytest.fixture(scope="module")
def trial():
    return misreported_use(100, 70, dependence=0.3)


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1", "unstructured"])
def test_with_no_misreporting_it_is_gee(corr):
    data = misreported_use(150, 6, dependence=0.3)
    plain = longee.gee(
        "report ~ arm + day", data, id="id", time="day", family="binomial", corr=corr
    )
    ours = fit(data, "report ~ arm + day", false_positive=0, false_negative=0, corr=corr)
    assert_allclose(ours.tidy(), plain.tidy(), rtol=1e-6, atol=1e-7)


def test_known_rates_invert_the_share_of_reports_and_may_be_columns(trial):
    data = trial.assign(f=0.02 + 0.03 * trial.arm, g=0.2 + 0.1 * trial.arm)
    means = data.groupby("arm")[["report", "f", "g"]].mean()
    use = (means.report - means.f) / (1 - means.f - means.g)
    result = fit(data, false_positive="f", false_negative="g")
    assert_allclose(result.predict(pd.DataFrame({"arm": [0, 1]})), use, rtol=1e-7)


def papers_rates(rows, h):
    z = rows.report.to_numpy()
    u = rows.test.dropna().to_numpy()
    seen = np.array([z[day - h : day] for day in rows.day[rows.test.notna()]])
    p0 = (seen.sum(1) * (1 - u)).sum() / (h * (1 - u).sum()) if (u == 0).any() else 0
    if not u.any():
        return p0, p0
    low = (u * ~seen.any(1)).sum() / u.sum() - p0
    up = (u * (1 - seen).sum(1)).sum() / (h * u.sum()) - p0
    y0, z1 = np.clip([(1 - u.mean()) ** (1 / h), z.mean()], 0.001, 0.999)
    p1 = 1 - z1 / (1 - y0) * (1 - p0 * y0 / z1) - p0
    return p0, p0 + np.clip(np.clip(p1, low, up), 0, 1 - p0)


@pytest.mark.parametrize("window", [1, 4])
def test_published_uses_the_papers_rates_and_their_real_jacobian(window):
    data = misreported_use(80, 56, window=window)
    f, g = np.array([papers_rates(rows, window) for _, rows in data.groupby("id")]).T
    share, arm = data.groupby("id")[["report", "arm"]].mean().to_numpy().T

    def scores(beta):
        mu = expit(beta[0] + beta[1] * arm)
        mean = f + (1 - f - g) * mu
        score = (1 - f - g) * mu * (1 - mu) * (share - mean) / np.maximum(mean * (1 - mean), 1e-14)
        return np.column_stack([score, score * arm])

    result = fit(data, test="test", window=window, method="published")
    assert_allclose(result.nuisance[["false_positive", "false_negative"]], [f.mean(), g.mean()])
    assert_allclose(scores(result.params.to_numpy()).mean(axis=0), 0, atol=1e-8)
    assert_allclose(result.bse, sandwich_se(scores, result.params.to_numpy()), rtol=1e-5)


def dense_components(a, f, h):
    pmf = [
        np.convolve(binom.pmf(range(k + 1), k, a), binom.pmf(range(h - k + 1), h - k, f))
        for k in range(h + 1)
    ]
    return np.array(pmf).T


@given(st.integers(2, 4), st.integers(0, 10**6), st.sampled_from([0.0, 0.02, 0.1]))
def test_the_mixture_reaches_the_likelihood_that_a_general_optimiser_does(h, seed, f):
    rng = np.random.default_rng(seed)
    a = rng.uniform(0.4, 0.95)
    table = dense_components(a, f, h)
    assert_allclose(components(a, f, h), table, atol=1e-14)
    counts = rng.multinomial(300, table[:, 1:] @ rng.dirichlet(np.full(h, 0.6))).astype(float)

    def loss(values):
        chances = components(values[0], f, h)[:, 1:] @ values[1:] / values[1:].sum()
        return -counts @ np.log(chances + 1e-300)

    bounds = [(f, 1)] + [(1e-9, 1)] * h
    best = min(minimize(loss, [start] + [0.5] * h, bounds=bounds).fun for start in (0.4, 0.9))
    ours = fit_mixture(counts, f)
    assert loss(np.append(ours.sensitivity, ours.proportions)) <= best + 1e-4


@pytest.mark.parametrize(
    "counts",
    [
        [0, 1, 1, 0, 1, 3, 2, 5],
        np.bincount([3, 3, 3, 3, 3, 8, 14, 16, 23, 30, 31, 31, 31]),
    ],
)
def test_a_long_window_with_few_tests_reaches_the_likelihood_of_em(counts):
    counts, f = np.array(counts, dtype=float), 0.02
    h, best = len(counts) - 1, -np.inf
    for a in np.linspace(0.5, 1, 26):
        table, weights = dense_components(a, f, h)[counts > 0, 1:], np.full(h, 1 / h)
        for _ in range(300):
            weights *= counts[counts > 0] / (table @ weights) @ table / counts.sum()
        best = max(best, counts[counts > 0] @ np.log(table @ weights))
    assert counts @ np.log(fit_mixture(counts, f).probabilities) >= best - 1e-4


@pytest.mark.parametrize(("window", "dependence"), [(1, 0.5), (2, 0.0), (3, 0.5), (4, 0.5)])
def test_pooled_recovers_the_truth_whatever_the_dependence(window, dependence):
    data = misreported_use(3000, window=window, dependence=dependence)
    result = fit(data, test="test", window=window)
    assert (np.abs(result.params - TRUTH) < 3.5 * result.bse).all()
    assert result.bse.max() < 0.04
    assert_allclose(result.nuisance[list(KNOWN)], list(KNOWN.values()), atol=0.02)


@pytest.mark.parametrize(
    "options",
    [{}, {"strata": "arm"}, {"window": 4}, {"method": "published"}, {"false_positive": 0.05}],
)
def test_the_stacked_sandwich_agrees_with_the_jackknife(options, monkeypatch):
    # Independent days at window 4 leave a weight of this sample at zero. The jackknife is blind to
    # the profile likelihood there, so the allowance for that is left to the next test.
    monkeypatch.setattr(Mixture, "widened", lambda self, counts, influence, worth: influence)
    window = options.get("window", 2)
    data = misreported_use(200, 70, window=window, coefficients=(-1.5, -0.5), seed=4)
    options = {"test": "test", "window": window} | options
    robust, jackknife = fit(data, **options), fit(data, se="jackknife", **options)
    assert (robust.mixture_check().df.sum() > 0) == (window == 4)
    assert_allclose(robust.bse, jackknife.bse, rtol=0.04)
    assert_allclose(
        robust.tidy_nuisance().std_error, jackknife.tidy_nuisance().std_error, rtol=0.04, atol=1e-12
    )


def test_a_constrained_mixtures_interval_reaches_the_profile_likelihoods():
    data = misreported_use(200, window=2, dependence=0.8, seed=23)
    with pytest.warns(longee.BoundaryWarning, match="no window with a single day"):
        result = fit(data, test="test", window=2)
    counts, f = result.agreement().loc["positive"].to_numpy(), result.nuisance["false_positive"]

    def profile(false_negative):
        table = dense_components(1 - false_negative, f, 2)[:, 1:]
        one_day = np.linspace(0, 1, 100001)
        return (counts @ np.log(table @ [one_day, 1 - one_day])).max()

    rate = result.tidy_nuisance().loc["false_negative"]
    assert 2 * (profile(rate.estimate) - profile(rate.lower)) == pytest.approx(3.8415, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"method": "published"}, KNOWN])
def test_the_fit_from_sums_equals_the_fit_from_rows(trial, options):
    options = {"test": "test", "window": 3, "resamples": 8} | options
    together = fit(trial, se="bootstrap", **options)
    one_by_one = fit(trial, se="bootstrap", corr=np.eye(70), **options)
    assert_allclose(together.bse, one_by_one.bse, rtol=1e-5)
    data = together._data
    if data.known is None:
        from_sums = fit_misreport(data.by_subject(), MisreportSettings()).estimates
        assert_allclose(from_sums.robust_se[:2], fit(trial, **options).bse, rtol=1e-5)


def test_only_complete_windows_count_and_overlapping_ones_both_do():
    days = [1, 2, 3, 4, 6, 7, 8, 9]
    one = pd.DataFrame({"id": 1, "day": days, "report": [1, 0, 1, 1, 0, 0, 0, None]})
    one["test"] = [1, None, 1, 1, None, 0, 0, 1]
    never_tested = pd.DataFrame({"id": np.arange(2, 62), "day": 1, "report": np.arange(60) % 2})
    result = fit(pd.concat([one, never_tested]), "report ~ 1", test="test", window=3, **KNOWN)
    assert result.agreement().to_numpy().tolist() == [[1, 0, 0, 0], [0, 0, 2, 0]]
    assert "3 of 6 have a complete 3-day window" in result.summary()
    assert result.bounds().loc["all"].tolist() == pytest.approx([0, 1 / 3])


@given(st.integers(0, 1000), st.sampled_from(["pooled", "published"]))
def test_row_order_dates_and_absent_rows_change_nothing(trial, seed, method):
    data = trial.assign(report=trial.report.mask(trial.index % 11 == 0))
    other = data.dropna(subset="report").sample(frac=1, random_state=seed)
    other = other.assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(other.day + seed, unit="D")
    )
    first, second = (
        fit(d, test="test", window=3, method=method, corr="ar1") for d in (data, other)
    )
    assert_allclose(second.tidy(), first.tidy(), rtol=1e-7)


def test_reports_that_come_in_runs_fail_the_mixture_check():
    data = misreported_use(300, window=3, false_positive=0.01, false_negative=0, dependence=0.8)
    data["report"] *= data.id % 3 == 0
    with pytest.warns(longee.LongeeWarning) as caught:
        result = fit(data, test="test", window=3)
    assert any("fits the reports before positive tests poorly" in str(w.message) for w in caught)
    assert result.mixture_check().p_value["all"] < 0.001


def test_the_sensitivity_table_holds_the_fits_that_it_names(trial):
    result = fit(trial, test="test", window=3)
    table = result.sensitivity([0.25, 0.97], [0.05], [1, 3]).query("term == 'arm'")
    expected = [fit(trial, **KNOWN), None, fit(trial, test="test", window=1), result]
    assert_allclose(
        table.estimate, [np.nan if one is None else one.params["arm"] for one in expected]
    )
    assert "no information" in table.note.iloc[1]
    assert len(result.plot_sensitivity().axes) == 2


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        ({}, {"false_positive": 0.4, "false_negative": 0.6}, "no information"),
        ({}, {"false_positive": 0.3, "false_negative": 0.1}, "'arm' is infinite"),
        ({}, {"false_positive": 1.5, "false_negative": 0}, "false_positive must be"),
        ({}, {"false_positive": 0.1}, "test="),
        ({"test": lambda d: d.test * 0}, {"test": "test"}, "no positive test"),
        (
            {"test": lambda d: d.test * 0},
            {"test": "test", "method": "published"},
            "no positive test",
        ),
        ({"test": lambda d: d.test * 0 + 1}, {"test": "test"}, "no negative test"),
        ({"test": lambda d: 1 - d.test}, {"test": "test"}, "no information"),
        (
            {"test": lambda d: d.test * 2},
            {"test": "test"},
            "'test' must be 0, 1 or empty.*id 1 at day",
        ),
        ({"report": lambda d: d.report / 2}, KNOWN, "'report' must be 0 or 1"),
        ({"day": lambda d: d.day / 2}, {"test": "test"}, "'day' must be a whole number"),
        ({"day": lambda d: d.day // 2}, KNOWN, "two rows at the same time"),
        ({}, {"test": "test", "strata": "use"}, "constant within a subject"),
        ({}, {"test": "test", "window": 0}, "window must be"),
    ],
)
def test_bad_input_is_named(trial, spoil, options, message):
    with pytest.raises(longee.LongeeError, match=message):
        fit(trial.assign(**spoil), **options)


def test_the_real_trial_has_the_reference_counts(real_data):
    data = pd.read_csv(real_data("ctn0027_cocaine.csv"))
    with pytest.warns(longee.LongeeWarning):
        result = longee.misreport_gee(
            "self_report ~ arm", data, id="subject", time="day", test="urine", window=3
        )
    assert result.agreement().to_numpy().tolist() == [[6966, 56, 9, 9], [2144, 768, 183, 247]]
    assert result.nuisance["false_positive"] == pytest.approx(0.0048, abs=5e-5)
    assert 1 - result.nuisance["false_negative"] == pytest.approx(0.33, abs=0.01)
    assert (1 - result.bounds().loc["all"]).tolist() == pytest.approx([0.358, 0.187], abs=5e-4)
