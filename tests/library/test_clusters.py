"""Subjects within sites: the independent units, the nested correlation and Bell-McCaffrey."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import longee
from longee.panel import layout
from longee.simulate import multicentre_trial

pytestmark = pytest.mark.filterwarnings("ignore:With (only )?1[24]:longee.SmallSampleWarning")

DATA = multicentre_trial(between=0.25).sample(frac=0.8, random_state=0)
# A site's subjects are not neighbours in the order of the ids.
DATA = DATA.assign(id=DATA.id * 7 % 241, x=np.sin(DATA.index))
FEW = {"se": "kauermann-carroll", "reference": "bell-mccaffrey"}


def fit(data=DATA, formula="y ~ arm + time + x", **options):
    return longee.gee(formula, data, **{"id": "id", "cluster": "site"} | options)


@pytest.mark.parametrize(
    "se", ["robust", "mancl-derouen", "kauermann-carroll", "fay-graubard", "jackknife", "bootstrap"]
)
@pytest.mark.filterwarnings("ignore:In effect only")
def test_under_independence_a_site_acts_as_one_subject(se):
    options = {"se": se, "reference": "t", "resamples": 20}
    sites, merged = fit(**options), fit(id="site", cluster=None, **options)
    assert_allclose(sites.tidy(), merged.tidy(), rtol=1e-7)
    assert_allclose(sites.score_test_terms(), merged.score_test_terms(), rtol=1e-6)
    assert_allclose(sites.qic(), merged.qic())
    pd.testing.assert_frame_equal(sites.influence(), merged.influence())
    assert "12 by site, of 4 to 65 subjects" in sites.summary()


def test_the_nested_fit_is_least_squares_with_each_sites_whole_matrix(monkeypatch):
    monkeypatch.setattr(layout, "BLOCK_ROWS", 64)
    result = fit(corr="nested", subtract_p=False)
    scale, within, between = result.nuisance
    data = DATA.assign(e=result.residuals(), one=1.0)
    information, scores, sums, pairs = 0, [], np.zeros(2), np.zeros(2)
    for _, site in data.groupby("site"):
        x, e = site[["one", "arm", "time", "x"]].to_numpy(), site.e.to_numpy()
        same, eye = np.equal.outer(*[site.id.to_numpy()] * 2), np.eye(len(site), dtype=bool)
        instrument = np.linalg.solve(np.where(eye, 1, np.where(same, within, between)), x).T
        information = information + instrument @ x
        scores.append(instrument @ e)
        sums += [np.outer(e, e)[kind].sum() for kind in (same & ~eye, ~same)]
        pairs += [kind.sum() for kind in (same & ~eye, ~same)]
    influence = np.array(scores) @ np.linalg.inv(information)
    assert_allclose(influence.sum(axis=0), 0, atol=1e-7)
    assert_allclose([within, between], sums / pairs / scale)
    assert_allclose(result.cov_params(), influence.T @ influence)
    model = fit(corr="nested", subtract_p=False, se="model")
    assert_allclose(model.cov_params(), scale * np.linalg.inv(information))


@pytest.mark.filterwarnings("ignore:In effect only")
def test_the_nested_correlation_finds_the_truth_in_sites_too_large_for_a_matrix():
    data = multicentre_trial([30_000] + [20] * 500, between=0, randomised="subject")
    result = fit(multicentre_trial([20] * 1000), "y ~ arm + time", corr="nested")
    assert_allclose(result.nuisance, [1, 0.5, 0.1], atol=0.02)
    data = data.assign(y=data.y + 0.3 * (data.site == 1))
    assert fit(data, "y ~ arm + time", corr="nested").params["arm"] == pytest.approx(-0.5, abs=0.03)


def test_a_site_drawn_twice_counts_as_two_sites():
    task = fit(corr="nested")._solution.task
    uses = np.array([2, 0, 3, *[1] * 9])
    copies = [
        DATA[DATA.site == site].assign(site=site + 100 * k, id=lambda rows, k=k: rows.id + 1000 * k)
        for site, count in enumerate(uses, 1)
        for k in range(count)
    ]
    drawn = task.refit(task.solve(task.data, task.settings, None))(uses[None])
    assert_allclose(drawn[0], fit(pd.concat(copies), corr="nested").params, rtol=1e-6)


@given(st.integers(0, 10**6))
def test_the_labels_and_order_of_sites_change_nothing(seed):
    names = np.random.default_rng(seed).permutation(13).astype(str)
    other = DATA.assign(site=names[DATA.site]).sample(frac=1, random_state=seed)
    assert_allclose(
        fit(other, corr="nested", **FEW).tidy(), fit(corr="nested", **FEW).tidy(), rtol=1e-6
    )


def test_a_subject_in_two_sites_is_named_and_a_joint_id_mends_it():
    data = DATA.assign(id=DATA.groupby("site").id.rank(method="dense").astype(int))
    with pytest.raises(longee.InputError, match=r"id 1 is in site 1, 2.*id=\['site', 'id'\]"):
        fit(data)
    assert_allclose(fit(data, id=["site", "id"], corr="nested").bse, fit(corr="nested").bse)


def test_one_row_gives_a_subjects_site_and_a_subject_with_none_is_counted():
    first_only = DATA.assign(site=DATA.site.mask(DATA.id.duplicated()))
    assert_allclose(fit(first_only).tidy(), fit().tidy())
    result = fit(DATA.assign(site=DATA.site.mask(DATA.id == 7)))
    assert_allclose(result.tidy(), fit(DATA[DATA.id != 7]).tidy())
    assert "1 whole subjects, for missing values in 'site'" in result.summary()


def test_more_terms_than_clusters_need_bell_mccaffrey():
    data = multicentre_trial([6] * 10, 12)
    with pytest.raises(longee.InputError, match=r"clusters \(10\).*bell-mccaffrey"):
        fit(data, "y ~ arm + C(time)", reference="t")
    result = fit(data, "y ~ arm + C(time)", **FEW)
    assert result.tidy().loc["arm", "df"] == pytest.approx(8)
    with pytest.warns(longee.SmallSampleWarning, match="has no test"):
        assert result.wald_test_terms()["p_value"].isna().tolist() == [False, False, True]
    with pytest.raises(longee.EstimationError, match="too few to test these 11"):
        result.wald_test("C(time)")


def test_every_interval_of_one_contrast_has_the_same_degrees_of_freedom():
    result = fit(corr="nested", **FEW)
    row = result.tidy().loc["arm"]
    assert_allclose(result.contrast({"arm": 1}, {"arm": 0}), row)
    assert_allclose(result.marginal_effects("arm").iloc[0], row)
    test = result.wald_test("arm")
    assert_allclose([test.df_denom, test.pvalue], row[["df", "p_value"]])
    origin = result.predict_interval(pd.DataFrame({"arm": [0], "time": [0], "x": [0.0]}))
    assert_allclose(origin[["lower", "upper"]].iloc[0], result.conf_int().iloc[0])


@pytest.mark.parametrize("options", [{}, FEW])
def test_coefficients_that_rest_on_one_site_are_named(options):
    with pytest.warns(longee.SmallSampleWarning, match="Do not use.*'Intercept', 'C.site") as got:
        fit(formula="y ~ x + C(site)", **options)
    assert not any("'x'" in str(one.message) for one in got)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "sit"}, "cluster names the column 'sit'.*Did you mean 'site'"),
        ({"cluster": np.ones(len(DATA))}, "at least two clusters"),
        ({"cluster": None, "corr": "nested"}, "needs the sites"),
        ({"se": "model", "corr": "exchangeable"}, "would ignore cluster="),
        ({"se": "bootstrap", "reference": "bell-mccaffrey"}, "go with se='kauermann-carroll'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(longee.InputError, match=message):
        fit(**options)


def test_a_negative_correlation_between_subjects_is_held_at_zero():
    centred = DATA.assign(y=DATA.y - DATA.groupby("site").y.transform("mean"))
    result = fit(centred, corr="nested")
    assert "alpha[cluster] was estimated at -" in result.notes[0]
    assert result.nuisance["alpha[cluster]"] == 0
    assert_allclose(result.tidy(), fit(centred, corr="exchangeable").tidy(), rtol=1e-6)
