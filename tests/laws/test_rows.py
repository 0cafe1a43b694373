"""A value given per row, to any argument or method, follows the user's rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import longee
from laws.analyses import ANALYSES, ONE_EACH
from laws.answers import ask, fitted, numbers, usual_answers

TAKE_VALUES = ("id", "cluster", "offset", "weights", "trials", "test", "strata")


def jumbled(analysis):
    """The rows in another order under other labels, without those of the last visit's absentees."""
    data = analysis.data
    data = data[data["y"].notna() | (data["week"] < data["week"].max())]
    return data.sample(frac=1, random_state=1).rename(lambda row: 5 * row + 3)


@pytest.mark.parametrize(
    "name", [*ONE_EACH, "ordinal", "trials", "offset", "sites", "misreport varying"]
)
def test_arrays_and_series_stand_for_columns(name):
    analysis, data = ANALYSES[name], jumbled(ANALYSES[name])
    given = {key: data[one] for key, one in analysis.arguments.items() if key in TAKE_VALUES}
    # A Series goes by its labels, and an array by position.
    for form in (lambda column: column.sort_index(), lambda column: column.to_numpy()):
        fit = ask(analysis.fit, data, **{key: form(one) for key, one in given.items()}).value
        assert_allclose(fit.tidy(), usual_answers(name)["tidy", 0].value, rtol=1e-5)


@pytest.mark.parametrize("name", [*ONE_EACH, "nominal", "pooled"])
def test_a_setting_may_give_each_row_a_value(name):
    data = jumbled(ANALYSES[name])
    fit = ask(ANALYSES[name].fit, data).value
    # Setting a covariate says that it is a true value, so both sides set this one.
    versus = {"age": lambda rows: rows["age"]}
    expected = fit.contrast({"age": lambda rows: rows["age"] + 1}, versus)
    for older in ((data["age"] + 1).sort_index(), (data["age"] + 1).tolist()):
        assert_allclose(numbers(fit.contrast({"age": older}, versus)), numbers(expected), 1e-6)


def test_a_setting_may_leave_out_the_rows_that_were_dropped():
    data = jumbled(ANALYSES["gaussian"])
    fit, older = ANALYSES["gaussian"].fit(data), data.dropna()["age"] + 1
    for given in (older, older.to_numpy()):
        assert fit.contrast({"age": given}, {})["estimate"] == pytest.approx(fit.params["age"])


def test_a_setting_that_a_missed_visit_lacks_is_refused():
    data = jumbled(ANALYSES["ipw"])
    fit = ask(ANALYSES["ipw"].fit, data).value
    with pytest.raises(longee.InputError, match="values at missed visits"):
        fit.contrast({"age": np.arange(len(data))}, {})


@pytest.mark.parametrize("name", [*ONE_EACH, "nominal"])
def test_predictions_follow_new_rows(name):
    fit, data = fitted(name).value, jumbled(ANALYSES[name])
    data = data[data["y"].notna()]
    new = fit.predict(data.assign(age=data["age"].mask(data.index == data.index[0])))
    assert new.index.equals(data.index)
    assert np.isnan(numbers(new)[0]).all()
    assert_allclose(new.iloc[1:], fit.fittedvalues.loc[(data.index[1:] - 3) // 5])


def test_a_labelled_hypothesis_goes_by_its_labels():
    fit = fitted("gaussian").value
    row = pd.Series({"week": -1, "Intercept": 0, "age": 1, "arm[T.drug]": 0})
    for hypothesis in (row, row.to_frame().T, row[row != 0]):
        assert_allclose(fit.t_test(hypothesis), fit.t_test("age = week"))
