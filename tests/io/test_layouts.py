"""Summary rows, headers of two rows, wide files, and the options that choose and fill rows."""

import numpy as np
import pandas as pd
import pytest

from longee import InputError

BODY = "id,arm,w0,w4\n1,a,10.5,11\n2,b,12.5,14\n3,a,9,12\n4,b,8,15\n"
NAMES = "name,w0,w4\nAnn,10.5,11\nBo,12.5,14\nCy,9,12\nDi,8,15\n"


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    "content",
    [
        BODY + "Total,,40,52\n",
        BODY + "Total (n=4),all,40,52\nMean,all,10,13\n\nSource: the registry\n",
        BODY + "N,,4,4\nMin,,8,11\nMax,,12.5,15\n",
        BODY + "Mean (SD),,10 (2),13 (1.8)\n",
        BODY + "Mean,a,9.75,11.5\nMean,b,10.25,14.5\n",
        BODY + ",Average,10,13\n",
        BODY + ",,40,52\n",
        BODY + "Yhteensä,,40,52\n",
        BODY + "Total,40,52\n",
        BODY.replace("3,a", "Site A mean,,11.5,12.5\nSD,,1.4,2.1\n3,a"),
        BODY + "Min,a,9,11\nMin,b,8,14\nMax,a,10.5,12\nMax,b,12.5,15\n",
        BODY + "All patients,,10,13\n",
        BODY + "Mean of 4 patients,,10,13\n25th percentile,,9,12\nSpread,,4.5,4\n",
        NAMES + "Median,10,13\n",
        NAMES + "Total,40,52\nMax,12.5,15\n",
        NAMES + "Mean,10.0,13.0\nSD,2.0,1.8\n",
    ],
)
def test_summary_rows_are_skipped_with_a_note(read, content):
    table = read(content)
    assert list(table["w0"]) == [10.5, 12.5, 9, 8]
    assert "not data" in notes(table)


@pytest.mark.parametrize(
    "content",
    [
        NAMES + "Max,9,13\n",
        NAMES + "SD,9,\n",
        BODY + "X,a,10,13\n",
        "test,id,y\nCD4,1,2\nIL6,1,3\nTotal T4,1,5\nB12,1,1\nT3,1,2\n",
        "knee,id,y\nPartial,1,2\nPartial,2,3\nPartial,3,5\nTotal,4,1\nTotal,5,\n",
        "test,id,y\nHbA1c,1,2\nHbA1c,2,3\nHbA1c,3,3\nTotal cholesterol,1,5\nTotal cholesterol,2,4\n",
    ],
)
def test_data_that_is_named_like_a_summary_stays(read, content):
    assert len(read(content, id="name" if "name" in content else "id")) == 5


def test_a_doubtful_closing_row_is_kept_with_a_note(read):
    assert "Row 6 ('Pooled') was kept" in notes(read(BODY + "Pooled,a,10,13\n", id="id"))


def test_a_first_row_without_an_id_is_no_part_of_the_header(read):
    assert list(read("id,x,y,\n,3,4,note\n2,4,5,\n3,4,5,\n")["x"]) == [3, 4, 4]


TWO_MEASURES = "1,a,1,2,5,6\n2,b,3,4,7,8\n"


@pytest.mark.parametrize(
    "header",
    [
        "id,arm,Score,,Pain,\n,,Week 0,Week 4,Week 0,Week 4\n",
        ",,Score,,Pain,\nid,arm,Week 0,Week 4,Week 0,Week 4\n",
        "Table 1\n\nid,arm,Score,Score,Pain,Pain\n,,0,4,0,4\n",
    ],
)
def test_a_header_of_two_rows(read, header):
    table = read(header + TWO_MEASURES, wide=["score", "pain"])
    assert table.to_dict("list") == {
        "id": [1, 1, 2, 2],
        "arm": ["a", "a", "b", "b"],
        "time": [0, 4, 0, 4],
        "score": [1, 2, 3, 4],
        "pain": [5, 6, 7, 8],
    }


@pytest.mark.parametrize("options", [{"wide": "score"}, {"wide": "score=week", "header_row": 2}])
def test_merged_headers(read_sheet, options):
    rows = [["id", "Score"], [None, "Week 0", "Week 4"], [7, 1.5, 2], [9, 3, 4]]
    table = read_sheet(rows, ["A1:A2", "B1:C1"], **options)
    assert table.to_numpy().tolist() == [[7, 0, 1.5], [7, 4, 2], [9, 0, 3], [9, 4, 4]]


def test_a_cell_merged_downwards_stands_for_each_row(read_sheet):
    rows = [["id", "y"], [7, 1], [None, 2], [None, None], [9, 3], [None, 4]]
    table = read_sheet(rows, ["A2:A4"])
    np.testing.assert_array_equal(table["id"], [7, 7, 9, np.nan])
    assert "merged cells" in notes(table)


@pytest.mark.parametrize("names", ["y_d0,y_w4,y_m3", "y_w0,y_w4,y_sum1", "y_0,y_4w,y_3m"])
def test_visits_in_mixed_patterns_are_refused_until_they_are_mapped(read, names):
    content, times = f"id,{names}\n1,5,6,7\n", dict(zip(names.split(","), [0, 4, 13], strict=True))
    with pytest.raises(InputError, match="different patterns"):
        read(content, wide="y")
    for wide in ({"y": times}, "y=" + ",".join(f"{k}:{v}" for k, v in times.items())):
        assert read(content, wide=wide).to_numpy().tolist() == [[1, 0, 5], [1, 4, 6], [1, 13, 7]]


def test_one_unit_may_be_spelt_in_several_ways_but_measures_must_share_it(read):
    assert list(read("id,y_d0,y_wk4,y_week8\n1,5,6,7\n", wide="y")["time"]) == [0, 4, 8]
    with pytest.raises(InputError, match="different patterns"):
        read("id,y_w1,y_w2,x_m1,x_m2\n1,5,6,7,8\n", wide=["y", "x"])


@pytest.mark.parametrize(
    ("names", "wide"),
    [
        ("y_baseline,y_4,y_8", "y"),
        ("final_y,y4,y8", "y"),
        ("Baseline,Week 4,Week 8", "y=week"),
        ("Month 6,Week 4,Week 8", "y=week"),
    ],
)
def test_a_likely_visit_that_is_left_out_is_named(read, names, wide):
    table = read(f"id,year,{names}\n1,2,5,6,7\n", wide=wide)
    assert f"left {names.split(',')[0]!r} out" in notes(table)


STACKED = "id,p,base,y\n1,A,5,1.5\n1,A,,2\n1,B,,<1\n2,B,9,3\n2,A,,4\n1,B,7,high\n"


def test_rows_that_where_leaves_out_cannot_spoil_a_column(read):
    table = read(STACKED, where="P == 'A' and id in [1, 2]")
    assert list(table["y"]) == [1.5, 2, 4]
    assert "3 of 6 rows" in notes(table)
    with pytest.raises(InputError, match=r"No row is left.*'A', 'B'"):
        read(STACKED, where="p == 'Z'")
    with pytest.raises(InputError, match="not allowed"):
        read(STACKED, where="print(p) == 1")


def test_rows_that_where_leaves_out_still_show_the_order_of_dates(read):
    table = read("p,day\nA,01/02/2024\nB,13/02/2024\n", where="p == 'A'")
    assert list(table["day"]) == [pd.Timestamp("2024-02-01")]


def test_fill_never_crosses_subjects_or_parameters(read):
    table = read(STACKED, where="p == 'A'", fill="base", id="id")
    np.testing.assert_array_equal(table["base"], [5, 5, np.nan])


def test_fill_gives_ids_and_baseline_values_to_every_row(read):
    content = "id,t,arm,y\n1,0,a,\n,1,,2\n2,0,,3\n,1,,4\n3,1,,5\n,0,b,\n"
    table = read(content, fill=["arm", "id"])
    assert list(table["id"]) == [1, 1, 2, 2, 3, 3]
    assert list(table["arm"].fillna("?")) == ["a", "a", "?", "?", "b", "b"]
    assert list(read(content, fill=["id", "arm"], where="t > 0 and arm == 'a'")["y"]) == [2]
    with pytest.raises(InputError, match="id="):
        read(content.replace("id", "cow"), fill="arm")


def test_fill_carries_a_changing_column_forward_in_time_and_says_so(read):
    table = read("id,t,dose\n1,3,\n1,2,20\n1,1,10\n1,0,\n", fill="dose", id="id", time="t")
    np.testing.assert_array_equal(table["dose"], [20, 20, 10, np.nan])
    assert "forward in time" in notes(table)


VISITS = "visit,dose\nWeek 10,10\nPre,0\nWeek 2,2.5\n"


def test_levels_give_the_order(read):
    table = read(VISITS, levels={"visit": ["pre", "Week 2", "Week 10"], "dose": [10, 0, 2.5]})
    assert list(table["visit"].sort_values()) == ["Pre", "Week 2", "Week 10"]
    assert list(table["dose"].cat.categories) == [10, 0, 2.5]
    assert table["dose"].cat.ordered
    assert read(VISITS, levels={"visit": "Week 2"})["visit"].cat.categories[0] == "Week 2"
    assert len(read(VISITS, levels={"dose": [10, 0]}, where="dose != 2.5")) == 2


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["Pre", "Week 2"], "also has 'Week 10'"),
        ("Pre", "List every level"),
        (["Pr", "Week 2", "Week 10"], "Did you mean 'Pre'"),
        (["Pre", "Pre"], "once"),
    ],
)
def test_levels_never_turn_a_value_into_a_gap(read, levels, message):
    with pytest.raises(InputError, match=message):
        read(VISITS, levels={"visit": levels}, time="visit")


@pytest.mark.parametrize("options", [{}, {"id": "id"}])
@pytest.mark.parametrize(
    "groups",
    [
        ["Partial knee", "Total knee"],
        ["A1", "A2", "B1", "B2", "SD"],
        ["0", "5", "Max"],
        ["a", "Mean"],
    ],
)
def test_a_row_with_a_subjects_id_is_data(read, groups, options):
    rows = [
        f"{group},{10 * k + n},{week},{'' if group == groups[-1] else 3}"
        for k, group in enumerate(groups)
        for n in range(3)
        for week in (0, 1)
    ]
    content = "\n".join(["group,id,week,size", *rows, "Total,,,18"])
    assert list(read(content, **options)["group"]) == list(np.repeat(groups, 6))


@pytest.mark.parametrize(
    "last", ["Total,10,40", "Total,4,", "Total,n=4,40", "Mean,2.5,10.0", "Median,2.5,9.75", "N,4,4"]
)
def test_a_summary_of_the_ids_is_no_subject(read, last):
    assert len(read(f"arm,id,y\na,1,10.5\nb,2,12.5\na,3,9\nb,4,8\n{last}\n", id="id")) == 4


def test_a_row_of_data_that_is_cut_short_is_no_footnote(read):
    with pytest.raises(InputError, match="Row 4 has 2 cells"):
        read("arm,id,y\nlow dose,1,2\nlow dose,2,3\nlow dose,3\n")


@pytest.mark.parametrize("header", ["#,arm,visit,", "id,arm,,"])
def test_a_first_row_of_words_is_never_the_header(read, header):
    content = f"{header}\nP1,a,Before,late\nP1,a,After,\nP2,a,Before,\n"
    if header.startswith("id"):
        with pytest.raises(InputError, match=r"Row 2 .*header_row="):
            read(content)
    table = read(content, header_row=1 if header.startswith("id") else None)
    assert list(table["arm"]) == ["a"] * 3


def test_where_never_makes_fill_run_backwards(read):
    content = "id,t,dose\n1,0,10\n1,4,\n1,8,20\n"
    assert list(read(content, id="id", time="t", fill="dose", where="t > 0")["dose"]) == [10, 20]


@pytest.mark.parametrize(
    ("levels", "expected"),
    [("never", ["never", "now"]), (["now", "never"],) * 2, (["NA", "now", "never"],) * 2],
)
def test_levels_keep_a_mark_of_a_gap_only_if_they_list_it(read, levels, expected):
    table = read("n,x\n1,now\n2,NA\n3,never\n", levels={"x": levels})
    assert list(table["x"].cat.categories) == expected


def test_fill_keeps_to_a_parameter_that_is_itself_filled(read):
    content = "id,p,base\n1,B,7\n1,,8\n1,A,\n1,,5\n1,,\n"
    table = read(content, id="id", fill=["base", "p"], where="p == 'A'")
    assert list(table["base"]) == [5, 5, 5]


def test_a_question_is_no_quartile(read):
    rows = [f"Q{item},{cow},1.5" for item in range(14, 0, -1) for cow in (1, 2)]
    assert len(read("\n".join(["item,cow,y", *rows, "Mean,,1.5"]))) == len(rows)
