"""Misreporting with unequal honesty, with dropout, and with an imperfect test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binom

import longee
from longee.simulate import misreported_use

pytestmark = pytest.mark.filterwarnings("ignore::longee.AssumptionWarning")

DROPOUT = "~ arm + last(test)"
IMPERFECT = {"test_sensitivity": 0.9, "test_specificity": 0.97}
KNOWN = {"false_positive": 0.05, "false_negative": 0.25}


def fit(data, formula="report ~ arm", **options):
    return longee.misreport_gee(
        formula, data, **{"id": "id", "time": "day", "test": "test", "window": 3} | options
    )


@pytest.mark.parametrize(
    ("design", "options", "less"),
    [
        ({"honesty_sd": 0.15}, {"method": "varying"}, {}),
        ({"dropout": True}, {"dropout": DROPOUT}, {}),
        ({"dropout": True}, {"dropout": DROPOUT, **KNOWN}, KNOWN),
        (IMPERFECT, IMPERFECT, {}),
        (
            {"honesty_sd": 0.15, "dropout": True, **IMPERFECT},
            {"method": "varying", "dropout": DROPOUT, **IMPERFECT},
            {"method": "varying", **IMPERFECT},
        ),
    ],
)
def test_each_combination_finds_the_truth_in_a_large_sample(design, options, less):
    data = misreported_use(
        15000, 56, dependence=0.5, between_subjects=0.3 * ("dropout" in design), **design
    )
    result = fit(data, **options)
    assert (np.abs(result.params - [-0.5, -1.5]) < 3 * result.bse).all()
    assert result.bse.max() < 0.035
    assert np.abs(fit(data, **less).params - [-0.5, -1.5]).max() > 0.06


def test_with_nothing_to_correct_each_is_the_simpler_fit():
    data = misreported_use(100, 42, dependence=0.5)
    for corr in ("independence", "ar1"):
        simple = fit(data, corr=corr)
        assert_allclose(fit(data, corr=corr, dropout=DROPOUT).tidy(), simple.tidy())
    nearly = fit(data, corr="ar1", test_sensitivity=1 - 1e-10, test_specificity=1 - 1e-10)
    assert_allclose(nearly.tidy(), simple.tidy(), rtol=1e-6)
    daily = misreported_use(100, 42, window=1, honesty_sd=0.2)
    assert_allclose(fit(daily, window=1, method="varying").tidy(), fit(daily, window=1).tidy())


@pytest.mark.parametrize(
    "options",
    [
        {"method": "varying"},
        {"dropout": DROPOUT, **IMPERFECT},
        {"dropout": DROPOUT, **KNOWN, "corr": "ar1"},
        {"method": "varying", "dropout": DROPOUT, "test_specificity": 0.97},
    ],
)
def test_the_stacked_sandwich_agrees_with_the_jackknife(options):
    data = misreported_use(150, 56, honesty_sd=0.15, dependence=0.3, dropout=True, **IMPERFECT)
    corrected, jackknife = (fit(data, se=se, **options) for se in ("mancl-derouen", "jackknife"))
    assert_allclose(corrected.bse, jackknife.bse, rtol=0.1)
    assert_allclose(
        *(one.tidy_nuisance()["std_error"] for one in (corrected, jackknife)), rtol=0.15
    )


def test_the_weights_influence_on_the_rates_is_their_derivative():
    data = misreported_use(200, 42, dependence=0.3, dropout=True, between_subjects=0.3)
    options = {"dropout": DROPOUT, "strata": "arm"}
    # With ten copies of everybody, taking one subject out is nearly infinitesimal.
    many = pd.concat([data.assign(id=data.id + 1000 * k) for k in range(10)])
    result = fit(many, **options)
    for subject in result.dfbeta().abs().idxmax():
        change = result.params - fit(many[many.id != subject], **options).params
        assert_allclose(result.dfbeta().loc[subject], change, rtol=0.03, atol=1e-5)


def test_the_honesty_likelihood_equals_a_dense_one():
    result = fit(misreported_use(60, 56, honesty_sd=0.2, dependence=0.5), method="varying")
    (honesty,), counts = result._data.rates.honesties, result._data.counts[:, 1]
    (m, s, f), shares, chances = (
        honesty.theta[:3],
        honesty.theta[3:6] ** 2,
        honesty.theta[6:].reshape(3, 3) ** 2,
    )
    nodes, node_shares = np.polynomial.hermite_e.hermegauss(15)
    likelihood, days = 0, 0
    for a, node_share in zip(expit(m + s * nodes), node_shares / node_shares.sum(), strict=True):
        table = np.array(
            [
                np.convolve(binom.pmf(range(k + 1), k, a), binom.pmf(range(4 - k), 3 - k, f))
                for k in (1, 2, 3)
            ]
        )
        for share, own in zip(shares, chances, strict=True):
            joint = share * node_share * ((own @ table) ** counts).prod(axis=1)
            likelihood, days = (
                likelihood + joint,
                days + joint * (counts @ (own * [1, 2, 3] @ table / (own @ table))),
            )
    used, reports = (days / likelihood).sum(), counts.sum(axis=0) @ np.arange(4)
    assert result.honesty()["log_likelihood"].iloc[0] == pytest.approx(np.log(likelihood).sum())
    assert 1 - result.nuisance["false_negative"] == pytest.approx(
        (reports - f * (3 * counts.sum() - used)) / used
    )


def test_honesty_varies_in_the_real_trial(real_data):
    data = pd.read_csv(real_data("ctn0027_cocaine.csv"))
    result = fit(data, "self_report ~ arm", id="subject", test="urine", method="varying")
    assert result.nuisance["false_negative"] == pytest.approx(0.72, abs=0.005)
    assert result.honesty().loc["all", ["log_likelihood", "gain"]].tolist() == pytest.approx(
        [-2674, 556], abs=1
    )


def test_varying_takes_strata():
    data = misreported_use(200, 70, honesty_sd=0.15)
    result, alone = (
        fit(data, method="varying", strata="arm"),
        fit(data[data.arm == 1], "report ~ 1", method="varying"),
    )
    assert_allclose(
        result.tidy_nuisance().loc["false_negative[arm=1]"],
        alone.tidy_nuisance().loc["false_negative"],
        rtol=1e-4,
    )
    assert list(result.honesty().index) == ["arm=0", "arm=1"]


def test_a_missed_day_is_no_dropout_and_absent_rows_are_empty_ones():
    data = misreported_use(150, 42, dropout=True)
    data["report"] = data.report.mask((data.index % 17 == 5) & (data.day < 40))
    result = fit(data, dropout=DROPOUT)
    assert result.nobs == data.report.count()
    assert_allclose(
        fit(data.dropna(subset=["report", "test"], how="all"), dropout=DROPOUT).tidy(),
        result.tidy(),
    )
    assert fit(data, dropout=DROPOUT, max_weight=1.2).weight_summary()["max"] == pytest.approx(1.2)
    with pytest.raises(longee.InputError, match=r"last\(test\) is the latest"):
        fit(data, dropout="~ lag(test)")


def test_the_sensitivity_analysis_keeps_the_dropout_and_varies_the_test():
    data = misreported_use(150, 42, dropout=True, **IMPERFECT)
    result = fit(data, dropout=DROPOUT, test_specificity=0.97)
    table = result.sensitivity([0.25], [0.05], [2], test_sensitivity=[0.9]).set_index(
        ["assumed", "term"]
    )
    others = {"rates": KNOWN, "window": {"window": 2, "test_specificity": 0.97}, "test": IMPERFECT}
    for assumed, options in others.items():
        assert_allclose(
            table.loc[assumed, "upper"],
            fit(data, dropout=DROPOUT, **options).tidy()["upper"],
            rtol=1e-6,
        )
    assert len(result.plot_sensitivity("arm", table.reset_index()).axes) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "published", "dropout": DROPOUT}, "use method='pooled' or 'varying'"),
        ({"method": "published", "test_sensitivity": 0.9}, "use method='pooled' or 'varying'"),
        ({"method": "varying", "false_negative": 0.2}, "do not give it"),
        ({**KNOWN, "test_sensitivity": 0.9}, "both rates are given"),
        ({"test_sensitivity": 0.4, "test_specificity": 0.5}, "sum to more than 1"),
        ({"test_sensitivity": 90}, "from 0 to 1"),
        ({"test_specificity": 0.3}, "too low for these data"),
        ({"max_weight": 5}, "only with a dropout= model"),
        ({"dropout": DROPOUT, "time": "date"}, "day of the study"),
    ],
)
def test_a_combination_that_is_not_valid_is_refused_with_the_reason(options, message):
    data = misreported_use(60, 28, dropout=True)
    with pytest.raises(longee.LongeeError, match=message):
        fit(
            data.assign(date=pd.Timestamp("2021-01-01") + pd.to_timedelta(data.day + data.id, "D")),
            **options,
        )
