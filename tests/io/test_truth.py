"""A known trial, however it is saved, reads as that trial or is refused with the cure.

To search further, set LONGEE_EXAMPLES to a multiple of the usual number of examples.
"""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from io_trials import LAYOUTS, PLAIN_LABELS, TEXT_WRITERS, WRITERS, Layout, trials
from longee import InputError, read_table

FORMS = st.sampled_from(list(WRITERS))
MARKS = ["NA", "null"]


def examples(count):
    return settings(max_examples=count * int(os.environ.get("LONGEE_EXAMPLES", 1)))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(table, form, layout=None):
        path = tmp_path_factory.getbasetemp() / "trial"
        WRITERS[form](table, layout or Layout(), path)
        return path

    return save


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def assert_is_trial(found, truth, form):
    """A label may become a gap or a number only as the manual says, and never in silence."""
    assert (list(found), len(found)) == (list(truth), len(truth))
    np.testing.assert_allclose(found[["week", "y"]].astype(float), truth[["week", "y"]], rtol=1e-12)
    assert cells(found["id"]) == cells(truth["id"])
    assert cells(found["grade"]) == cells(truth["grade"])
    arm, is_noted = truth["arm"], "'arm'" in " ".join(found.attrs["notes"])
    if found["arm"].dtype.kind in "if":
        assert list(found["arm"]) == list(arm.astype(float))
        if form in TEXT_WRITERS:
            assert is_noted or not arm.str.match(r"0\d").any()
        else:
            assert "arm" in found.attrs["column_notes"]
            assert not arm.str.match(r"0\d").any()
    elif cells(found["arm"]) != cells(arm):
        assert cells(found["arm"]) == cells(arm.mask(arm.isin(MARKS)))
        assert is_noted


@pytest.mark.parametrize("form", WRITERS)
@examples(2)
@given(truth=trials(PLAIN_LABELS), layout=LAYOUTS)
def test_an_ordinary_trial_is_never_refused(saved, form, truth, layout):
    assert_is_trial(read_table(saved(truth, form, layout), id="id"), truth, form)


@examples(100)
@given(
    truth=trials(),
    layout=LAYOUTS,
    form=st.sampled_from(list(TEXT_WRITERS)) | FORMS,
    id=st.sampled_from(["id", "cow"]),
    is_given=st.booleans(),
)
def test_awkward_labels_give_the_trial_or_a_refusal_whose_cure_works(
    saved, truth, layout, form, id, is_given
):
    path, options = (
        saved(truth.rename(columns={"id": id}), form, layout),
        {"id": id} if is_given else {},
    )
    try:
        found = read_table(path, **options)
    except InputError as error:
        found = str(error)
    if isinstance(found, str):
        assert "text='arm'" in found
        found = read_table(path, text="arm", **options)
        assert cells(found["arm"]) == cells(truth["arm"])
    assert_is_trial(found.rename(columns={id: "id"}), truth, form)


def read_or_none(path, **options):
    try:
        return read_table(path, id="id", **options)
    except InputError:
        return None


@examples(20)
@given(truth=trials(), form=FORMS, data=st.data())
def test_an_option_changes_only_what_it_names(saved, truth, form, data):
    path = saved(truth, form)
    if (plain := read_or_none(path)) is None:
        return
    labels = list(plain["arm"].dropna().unique())
    order = data.draw(st.permutations(labels))[: data.draw(st.sampled_from([1, len(labels)]))]
    week, subject = plain["week"].iloc[-1], plain["id"].tolist()[-1]
    for options, expected in [
        ({"levels": {"arm": order}}, plain),
        ({"columns": ["y", "arm"]}, plain[["y", "arm"]]),
        ({"text": "grade", "missing": "refused", "time": "week"}, plain),
        ({"where": f"week == {week}"}, plain[plain["week"] == week]),
        ({"where": f"id == {subject!r}"}, plain[plain["id"] == subject]),
    ]:
        found = read_table(path, id="id", **options)
        assert {n: cells(found[n]) for n in found} == {n: cells(expected[n]) for n in expected}
        assert "levels" not in options or found["arm"].cat.categories[0] == order[0]


DOSES = st.lists(st.sampled_from([np.nan, np.nan, 10, 20]), min_size=12, max_size=12)
CONDITIONS = ["week > 0", "week != 4", "dose == 10", "arm == 'a'", "id != 1"]


@examples(25)
@given(
    doses=DOSES,
    where=st.lists(st.sampled_from(CONDITIONS), max_size=2, unique=True),
    is_stacked=st.booleans(),
    time=st.sampled_from(["week", "visit", "stage"]),
    seed=st.integers(0, 9),
)
def test_fill_and_where_agree_with_filling_and_then_choosing(
    saved, doses, where, is_stacked, time, seed
):
    table = pd.DataFrame({"id": np.repeat([1, 2, 3], 4), "week": [0, 4, 8, 12] * 3, "dose": doses})
    table = table.assign(arm=np.where(table["id"] == 2, "b", "a"), test="ALT", y="1.5")
    table["visit"] = table["week"].map("Week {}".format)
    stages = ["start", "early", "late", "end"]
    table["stage"] = stages * 3
    by_subject = table.groupby("id")["dose"]
    is_constant = by_subject.nunique().max() <= 1
    expected = table.assign(
        dose=by_subject.transform("first") if is_constant else by_subject.ffill()
    )
    for condition in where:
        expected = expected.query(condition)
    if expected.empty:
        return
    if is_stacked and by_subject.count().any():
        table = pd.concat([table, table.assign(test="AST", dose=99, y="high")])
        where = [*where, "test == 'ALT'"]
    path = saved(table.sample(frac=1, random_state=seed), "commas")
    for conditions in (where, where[::-1], [" and ".join(where)] if where else []):
        found = read_table(
            path, id="id", time=time, fill="dose", where=conditions, levels={"stage": stages}
        ).sort_values(["id", "week"])
        np.testing.assert_array_equal(
            found[["id", "week", "dose"]], expected[["id", "week", "dose"]]
        )


@examples(15)
@given(truth=trials(), form=FORMS)
def test_a_wide_file_reads_as_the_long_one(saved, truth, form):
    if truth["week"].nunique() == 1 or (long := read_or_none(saved(truth, form))) is None:
        return
    wide = truth.pivot(index=["arm", "id"], columns="week", values="y").add_prefix("y_w")
    path = saved(wide.reset_index().rename_axis(columns=None), form)
    found = read_table(path, id="id", wide="y", time="week").sort_values(["id", "week"])
    long = long.sort_values(["id", "week"])
    assert {n: cells(found[n]) for n in found} == {n: cells(long[n]) for n in found}
