"""A single-precision 0.1 is the 0.1 that a formula or an option names, as it is in pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import longee
from longee.columns import plain, widened
from longee.formula.conditions import rows_where

DOSES = [0.05, 0.1, 0.3, 0.7]
DATA = pd.DataFrame({"id": np.repeat(np.arange(40), 4), "dose": DOSES * 40})
DATA["y"] = 3 * DATA["dose"] + np.random.default_rng(0).normal(size=160)
SINGLE = DATA.astype({"dose": "float32"})
STORES = {
    "float32": SINGLE,
    "float16": DATA.astype({"dose": "float16"}),
    "nullable": DATA.astype({"dose": "Float32"}),
    "sparse": SINGLE.astype({"dose": pd.SparseDtype("float32")}),
    "objects": DATA.assign(dose=pd.Series(list(SINGLE["dose"].to_numpy()), dtype=object)),
    "pandas on Arrow": SINGLE.astype({"dose": "float[pyarrow]"}),
    "Arrow": pa.Table.from_pandas(SINGLE),
    "Polars": pl.from_pandas(SINGLE),
}


def fit(formula, data, **options):
    return longee.gee(formula, data, id="id", **options)


@pytest.mark.parametrize("store", STORES)
def test_every_store_gives_the_fit_of_the_written_numbers(store):
    for term in ["I(dose > 0.1) + I(dose >= 0.7)", "cut(dose, [0, 0.1, 0.3, 0.7])", "factor(dose)"]:
        expected = fit(f"y ~ {term}", DATA).params
        pd.testing.assert_series_equal(fit(f"y ~ {term}", STORES[store]).params, expected)


@pytest.mark.parametrize("operator", [">", ">=", "==", "!=", "<", "<="])
@pytest.mark.parametrize(
    "number",
    [
        "0.1",
        "0.7",
        "2/3",
        "1.234567",
        "600000.1",
        "0.12345678",
        "0.10000000149011612",
        "1e11",
        "5e-20",
        "-99.9",
    ],
)
def test_comparisons_agree_with_numpy(operator, number):
    x = np.array(
        [0.1, 0.7, 2 / 3, 1.234567, 600000.1, 0.12345678, 1e11, 5e-20, -99.9, 0, np.inf], np.float32
    )
    table = pd.DataFrame({"x": x})
    for condition in (f"x {operator} {number}", f"{number} {operator} x"):
        assert_array_equal(rows_where(condition, table, "where="), eval(condition, {"x": x}))
    assert rows_where(f"x in [{eval(number)}, 2]", table, "where=").sum() == 1


@pytest.mark.parametrize("dtype", ["float16", "Float32", "halffloat[pyarrow]"])
def test_gaps_stay_missing(dtype):
    column = pd.Series(
        [0.1, np.nan], dtype="float16" if "16" in dtype or "half" in dtype else "float32"
    )
    assert_array_equal(plain(column.astype(dtype)), [0.1, np.nan])


def test_a_break_that_is_computed_meets_its_single_precision_value():
    data = DATA.assign(dose=[1 / 6, 1 / 3, 2 / 3, 1] * 40)
    formula = "y ~ cut(dose, [0, 1/3, 2/3, 1])"
    expected = fit(formula, data).params
    pd.testing.assert_series_equal(fit(formula, data.astype({"dose": "float32"})).params, expected)


def test_doubles_are_compared_exactly():
    table = pd.DataFrame({"x": [0.1 + 1e-9, float(np.float32(0.1)), 0.5, 5000000.5]})
    assert rows_where("x > 0.1", table, "where=").all()
    assert list(rows_where("x > 0.4999999999", table, "where=")) == [False, False, True, True]
    assert list(rows_where("x > 5000000.4", table, "where=")) == [False, False, False, True]


@pytest.mark.parametrize("data", [SINGLE, SINGLE.astype({"dose": "category"})])
@pytest.mark.parametrize("number", [float, np.float32])
def test_settings_and_new_data_name_a_level(data, number):
    result = fit("y ~ C(dose, Treatment(0.1))", data)
    means = DATA.groupby("dose")["y"].mean()
    contrast = result.contrast({"dose": number(0.7)}, {"dose": number(0.1)})
    assert_allclose(contrast["estimate"], means[0.7] - means[0.1])
    assert_allclose(result.predict(SINGLE.head(4)), means)


@pytest.mark.parametrize("narrow", ["dose", "end"])
def test_a_planned_end_is_the_visit_that_it_names(narrow):
    data = DATA.assign(end=np.array([0.7, 0.1, 0.3, 0.7])[DATA["id"] % 4])
    data = data[(data["dose"] <= data["end"]) & ~((data["id"] % 5 == 0) & (data["dose"] > 0.1))]
    results = [
        longee.ipw_gee("y ~ dose", table, id="id", time="dose", dropout="1", planned_end="end")
        for table in (data, data.astype({narrow: "float32"}))
    ]
    assert_array_equal(results[1].params, results[0].params)


@given(
    st.lists(st.floats(width=32), min_size=1), st.integers(-999_999, 999_999), st.integers(-12, 3)
)
def test_widening_finds_short_decimals_and_keeps_what_is_stored(values, digits, exponent):
    stored = np.array(values, np.float32)
    assert_array_equal(widened(stored).astype(np.float32), stored)
    written = float(f"{digits}e{exponent}")
    if abs(written) < 2**24:
        assert widened(np.array([written], np.float32))[0] == written


def test_whole_numbers_and_long_fractions_keep_their_digits():
    exact = [123456792, 20240200, 2**30, 123.015625, 0.33333334326744080]
    assert list(widened(np.array(exact, np.float32))) == exact
