"""Any call gives a result or a longee error, and no other exception or warning."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest

import longee
from laws.analyses import ANALYSES, ONE_EACH
from laws.answers import ARGUMENTS, answers, ask, calls, fitted, is_method, members, usual_answers

ODD_VALUES = [
    *(None, True, -1, 2.5, np.nan, np.inf, "", "nonsense", "arm", object()),
    *([], [None], ["nonsense"], [[1, 2], [3]], [np.nan], {0, 3}, np.array([2, 3]), np.eye(2)),
    *({}, {1: 2}, {"arm": None}, {"arm": ["drug"]}, {"week": np.array([2, 3])}, {"week": {0, 3}}),
    *({"age": "old"}, {"age": np.inf}, {"age": 1e300}, {"age": {"a": []}}, pd.DataFrame()),
]


@cache
def distinct_methods():
    """Each implementation of a method, with the first result that has it."""
    found = {}
    for result in (fitted(name).value for name in ANALYSES):
        for name in (one for one in members(result) if is_method(result, one)):
            found.setdefault(getattr(result, name).__func__, (result, name))
    return list(found.values())


def escapes(function, usual, parameters):
    """What else comes out when each parameter in turn gets each odd value."""
    found = []
    for parameter in parameters:
        for value in ODD_VALUES:
            try:
                ask(function, **usual | {parameter: value})
            except Exception as error:
                found.append(f"{function.__name__}({parameter}={value!r:.30}): {error!r:.90}")
    return found


def test_every_estimator_takes_part():
    functions = (getattr(longee, name) for name in longee.__all__)
    estimators = {
        one
        for one in functions
        if inspect.isfunction(one) and {"formula", "se"} <= set(inspect.signature(one).parameters)
    }
    assert estimators == {one.estimator for one in ANALYSES.values()}


def test_every_member_answers_in_some_analysis():
    everything, answered = set(), set()
    for name in ANALYSES:
        result = fitted(name).value
        everything |= set(members(result))
        answered |= {key[0] for key, one in usual_answers(name).items() if not one.is_refused}
    # A plain `mmrm` has no random effects to plot.
    for result, name in [*distinct_methods(), (fitted("mixed").value, "plot_random_effects")]:
        if name.startswith("plot_"):
            answered |= {
                name for one in answers(result, only=[name]).values() if not one.is_refused
            }
    assert everything == answered
    assert {key.split()[0] for key in ARGUMENTS} <= everything


def test_odd_arguments_to_a_method():
    found = []
    for result, name in distinct_methods():
        method = getattr(result, name)
        found += escapes(method, calls(result, name)[0], inspect.signature(method).parameters)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", ONE_EACH)
def test_odd_arguments_to_an_estimator(name):
    analysis = ANALYSES[name]
    parameters = inspect.signature(analysis.estimator).parameters
    found = escapes(analysis.estimator, analysis.arguments | {"data": analysis.data}, parameters)
    assert not found, "\n".join(found)


def test_odd_arguments_to_pool():
    fit = fitted("gaussian").value
    assert not escapes(longee.pool, {"fits": [fit, fit]}, ["fits", "df_complete"])


@pytest.mark.parametrize("name", [*ONE_EACH, "ordinal"])
def test_a_fit_that_did_not_converge_answers_or_refuses(name):
    fit = ask(ANALYSES[name].fit, max_iter=1, tol=1e-14)
    assert "ConvergenceWarning" in fit.warned
    assert answers(fit.value)["bse", 0].value.isna().all()


@pytest.mark.parametrize("se", ["jackknife", "bootstrap", "mancl-derouen"])
@pytest.mark.parametrize("name", ["gaussian", "ordinal", "ipw"])
def test_a_term_that_bars_deleting_a_site_is_named(name, se):
    options = {"formula": "y ~ arm + C(site)", "cluster": "site", "se": se, "resamples": 10}
    with pytest.raises(
        longee.EstimationError, match=r"Part of 'C\(site\)' rests on a single cluster"
    ):
        ANALYSES[name].fit(**options)


def test_a_term_with_one_coefficient_stands_for_it():
    fit = fitted("ipw").value
    assert fit._coefficient_name("arm") == "arm[T.drug]"
    table = fit.sensitivity([0.1], among={"week": np.array([1, 2, 3])})
    assert np.allclose(table["estimate"], fit.sensitivity([0.1])["estimate"])
    with pytest.raises(longee.InputError, match=r"'week' has 3 coefficients"):
        ask(ANALYSES["ipw"].fit, formula="y ~ C(week)").value.tipping_point("week")
