"""No answer, check or warning depends on how the same trial is written down."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import longee
from laws.analyses import ANALYSES
from laws.answers import answers, ask, disagreements, fitted, members, renamed, usual_answers

PER_ROW = {"predict", "predict_interval", "fittedvalues", "residuals", "weights", "fitted_moments"}
PER_UNIT = {"influence", "dfbeta", "influence_function", "random_effects"}

# Names that longee's own tables, pandas or Python use too.
OUR_WORDS = {"arm": "category", "age": "estimate", "week": "term", "y": "negative", "site": "index"}
OUR_WORDS |= {"person": "time", "share": "offset", "dose": "weights", "urine": "x", "again": "id"}
ODD_WORDS = {
    "arm": "self",
    "age": "âge (years)",
    "week": "at",
    "y": "$ per day$",
    "person": "lower",
}


def shuffled_with_clutter(data, is_resampled):
    """Another order and index, text ids, nullable numbers, and unused columns and levels."""
    data = data.sample(frac=1, random_state=0)
    # The bootstrap draws subjects by their rank, so only ids in the same order get the same draws.
    spelling = "s{:03}" if is_resampled else "s{}"
    other = data.convert_dtypes().assign(
        person=pd.Categorical(data["person"].map(spelling.format)).add_categories("nobody"),
        site=data["site"].map(spelling.format),
        arm=pd.Categorical(data["arm"], ["absent", "control", "drug", "withdrawn"]),
        lag="unused",
        weights=np.nan,
        Intercept=[[]] * len(data),
    )
    return other.set_axis([f"row {n}" for n in data.index]), data.index, OUR_WORDS


def absent_rows_in_polars(data, is_resampled):
    data = data[data["y"].notna()]
    narrow = data.astype(dict.fromkeys(data.select_dtypes(float), "float32") | {"week": "uint8"})
    return pl.from_pandas(narrow.rename(columns=ODD_WORDS)), data.index, ODD_WORDS


def reversed_in_arrow(data, is_resampled):
    data = data[::-1]
    table = pa.Table.from_pandas(data, preserve_index=False)
    return table.to_pandas(types_mapper=pd.ArrowDtype), data.index, {}


def refitted(name, rewrite):
    analysis = ANALYSES[name]
    data, rows, names = rewrite(analysis.data, analysis.options.get("se") == "bootstrap")
    if isinstance(data, pd.DataFrame):
        data = data.drop(columns=[n for n in names.values() if n in data]).rename(columns=names)
    arguments = {key: renamed(one, names) for key, one in analysis.arguments.items()}
    labels = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(data))
    return ask(analysis.fit, data, arguments), pd.Series(rows, labels), names


@pytest.mark.parametrize(
    "rewrite", [shuffled_with_clutter, absent_rows_in_polars, reversed_in_arrow]
)
def test_the_same_trial_gives_the_same_answers(name, rewrite):
    fit, rows, names = refitted(name, rewrite)
    assert not fit.is_refused, fit.value
    assert fit.warned == fitted(name).warned

    def align(key, one, other):
        if key[0] in PER_ROW and key[1] == 0:
            labels = other.index.get_level_values(0).unique()
            assert labels.equals(rows.index[rows.index.isin(labels)])
            return one.loc[rows[labels].to_numpy()], other
        if key[0] in PER_UNIT:
            return one.loc[[int(str(label).lstrip("s")) for label in other.index]], other
        return one, other

    only = {one for one in members(fit.value) if not one.startswith("plot_")}
    if rewrite is absent_rows_in_polars:
        only.remove("dropped")  # A blank row is counted as dropped, and an absent one cannot be.
    if rewrite is reversed_in_arrow:
        only &= {"tidy", "checks", "residuals", "predict", "contrast"}
    found = answers(fit.value, lambda given: {k: renamed(v, names) for k, v in given.items()}, only)
    assert not disagreements(usual_answers(name), found, align)


@pytest.mark.parametrize("rewrite", [shuffled_with_clutter, absent_rows_in_polars])
@pytest.mark.parametrize("name", ["ordinal", "ipw", "mean-covariance"])
def test_figures_take_any_names(name, rewrite):
    fit, _, names = refitted(name, rewrite)
    only = {"plot_means", "plot_chances", "plot_curves", "plot_residuals"}
    found = answers(fit.value, lambda given: {k: renamed(v, names) for k, v in given.items()}, only)
    assert [key for key, one in found.items() if one.is_refused] == []


def test_a_curve_warns_where_it_rests_on_the_first_subject():
    fit = fitted("mean-covariance by arm").value
    with pytest.warns(longee.InputWarning, match="depends on 'arm'"):
        fit.lag_curve([1])
