"""Inputs that trip GEE software, and the core's features, for every estimator."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from laws.analyses import ANALYSES, ONE_EACH
from laws.answers import renamed

pytestmark = pytest.mark.filterwarnings("ignore::longee.BoundaryWarning", "ignore:The check of")

NAMES = {"person": "id", "week": "time", "age": "x"}


class Case:
    """An analysis with a plainer model, and none of the options that read `arm`."""

    def __init__(self, name):
        analysis = ANALYSES[name]
        data = analysis.data.rename(columns=NAMES)
        self.name, self.estimator = name, analysis.estimator
        self.data = data.assign(id=data.id + 1, group=data.id % 2)
        self.options = {key: renamed(one, NAMES) for key, one in analysis.arguments.items()}
        for key in ("formula", "weights", "strata", "offset"):
            self.options.pop(key, None)
        if "corr" in self.options:
            self.options["corr"] = "ar1"
        if "dropout" in self.options:
            self.options["dropout"] = "~ 1"

    def fit(self, data=None, formula="y ~ x + group", **options):
        if self.estimator is longee.mixed:
            formula += " + (1 | id)"
        return self.estimator(
            formula, self.data if data is None else data, **self.options | options
        )


@pytest.fixture(params=ONE_EACH)
def case(request):
    return Case(request.param)


def only(*names):
    return pytest.mark.parametrize("case", names, indirect=True)


def test_a_missing_covariate_is_dropped_and_counted(case):
    gone = case.data.id.isin([3, 4])
    result, base = case.fit(case.data.assign(x=case.data.x.mask(gone))), case.fit(case.data[~gone])
    assert_allclose(result.tidy(), base.tidy())
    assert (result.dropped - base.dropped).to_dict() == {"rows": gone.sum(), "subjects": 2}
    assert "2 whole subjects" in result.summary()


def test_two_rows_at_one_time_are_named(case):
    # A mixed model needs no distinct times.
    is_usable = case.estimator is longee.mixed
    named = (
        partial(pytest.warns, longee.InputWarning)
        if is_usable
        else partial(pytest.raises, longee.InputError)
    )
    with named(match=r"id 1 at time \d \(row 9999\) repeats row 0"):
        case.fit(pd.concat([case.data, case.data.head(1).set_axis([9999])]))


def test_many_one_row_subjects_are_used(case):
    singles = case.data.groupby("id").head(1).assign(id=lambda rows: rows.id + 1000)
    result = case.fit(pd.concat([case.data, singles], ignore_index=True))
    assert (result.converged, result.n_subjects) == (True, 2 * case.data.id.nunique())
    assert (np.abs(result.params - case.fit().params) < 3 * result.bse).iloc[1:].all()
    assert (result.influence().leverage > 0).all()


def test_collinear_terms_are_named(case):
    with pytest.raises(longee.EstimationError, match="'Intercept', 'group', 'other' are collinear"):
        case.fit(case.data.assign(other=1 - case.data.group), "y ~ x + group + other")


@only("poisson", "ipw", "misreport", "count error")
def test_separation_is_named(case):
    with pytest.raises(longee.EstimationError, match="'group'"):
        case.fit(case.data.assign(y=case.data.y * (1 - case.data.group)))


@only("poisson", "ipw", "misreport", "count error")
def test_a_response_out_of_range_is_named_with_its_value(case):
    with pytest.raises(longee.InputError, match=r"'y' must be .* -7 for id 1 at time"):
        case.fit(case.data.assign(y=case.data.y.mask(case.data.index == 0, -7)))


@only("poisson", "ipw", "mean-covariance", "count error")
def test_very_large_counts_converge(case):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(25 + 0.5 * case.data.x + rng.normal(0, 0.1, len(case.data))))
    options = {"mean-covariance": {"link": "log"}, "count error": {"error_variance": None}}
    result = case.fit(case.data.assign(y=case.data.y * 0 + counts), **options.get(case.name, {}))
    assert result.converged
    assert result.params["x"] == pytest.approx(0.5, abs=0.05)


def test_an_offset_enters_both_the_fit_and_its_predictions(case):
    data = case.data.assign(known=0.3 * case.data.group)
    result = case.fit(data, offset="known")
    assert_allclose(result.params + np.array([0, 0, 0.3]), case.fit().params, atol=1e-5)
    assert_allclose(result.predict(data)[result.fittedvalues.index], result.fittedvalues)


def test_few_subjects_give_a_warning_and_can_be_corrected(case):
    few = case.data[case.data.id <= 20]
    with pytest.warns(longee.SmallSampleWarning, match="mancl-derouen"):
        robust = case.fit(few, se="robust", reference="normal")
    middle, corrected = (
        case.fit(few, se=se, reference="t") for se in ("kauermann-carroll", "mancl-derouen")
    )
    assert robust.bse.sum() < middle.bse.sum() < corrected.bse.sum()
    assert "t(17)" in corrected.summary()


@only("poisson", "ipw", "misreport")
@pytest.mark.filterwarnings("ignore::longee.SmallSampleWarning")
def test_an_unstructured_correlation_copes_with_unequal_visits(case):
    data = case.data[case.data.time <= case.data.time.min() + 1 + case.data.id % 3]
    result = case.fit(data, corr="unstructured")
    assert result.converged
    assert np.isfinite(result.nuisance.filter(like="alpha")).sum() == 6
    score, wald = result.score_test("group").statistic, result.wald_test("group").statistic
    assert np.sqrt(score) == pytest.approx(np.sqrt(wald), rel=0.2, abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se": "robst"}, "'robust'"),
        ({"id": "ID"}, "'id'"),
        ({"formula": "y ~ x + grup"}, "'group'"),
    ],
)
def test_a_misspelling_gets_the_nearest_name(case, options, message):
    with pytest.raises(longee.InputError, match=f"Did you mean {message}"):
        case.fit(**options)


def test_a_fit_that_did_not_converge_does_not_look_like_one_that_did(case):
    with pytest.warns(longee.ConvergenceWarning):
        result = case.fit(max_iter=1, tol=1e-13)
    assert not result.converged
    assert result.bse.isna().all()
    assert "DID NOT CONVERGE" in result.summary()
    assert "DID NOT CONVERGE" in result._repr_html_()


def test_deletion_diagnostics_and_effects_work_and_survive_pickling(case):
    result = pickle.loads(pickle.dumps(case.fit()))
    dfbeta = result.dfbeta()["group"]
    subject = dfbeta.abs().idxmax()
    change = result.params - case.fit(case.data[case.data.id != subject]).params
    assert dfbeta[subject] == pytest.approx(change["group"], rel=0.25)
    assert_allclose(
        result.marginal_effects("group").iloc[0], result.contrast({"group": 1}, {"group": 0})
    )


# REML depends on the number of subjects, so `mmrm` and `mixed` have tests of their own.
@only(*(name for name in ONE_EACH if name not in ("mmrm", "mixed")))
@pytest.mark.parametrize("se", ["robust", "kauermann-carroll", "jackknife", "bootstrap"])
def test_a_copy_of_each_subject_in_their_cluster_adds_no_information(case, se):
    data = case.data[case.data.id <= 24].assign(pair=lambda rows: rows.id)
    doubled = pd.concat([data, data.assign(id=data.id + 1000)], ignore_index=True)
    # Other working correlations depend a little on the number of rows.
    options = {"corr": "independence"} if "corr" in case.options else {}
    reference = "t" if se == "bootstrap" else "bell-mccaffrey"
    options |= {"se": se, "reference": reference, "resamples": 10}
    with warnings.catch_warnings(action="ignore", category=longee.LongeeWarning):
        single, paired = case.fit(data, **options), case.fit(doubled, cluster="pair", **options)
    assert (paired.n_subjects, paired.n_clusters) == (48, 24)
    assert_allclose(paired.tidy(), single.tidy(), rtol=1e-4)
    assert_allclose(paired.dfbeta(), single.dfbeta(), rtol=1e-3, atol=1e-6)
    assert paired.influence().index.name == "pair"
