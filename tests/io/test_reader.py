"""Each form of file gives the clean file's table, or an error that names the cure."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import longee
from longee import InputError, limits, read_table

CLEAN = "id,week,arm,y\n1,0,café,1.5\n1,2,café,\n2,0,b,-0.25\n2,2,b,1234.5\n"
TABLE = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "week": [0, 2, 0, 2],
        "arm": ["café", "café", "b", "b"],
        "y": [1.5, np.nan, -0.25, 1234.5],
    }
)
WITH_NA = CLEAN.replace(",\n", ",NA\n")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACES = WITH_NA.replace(",", "   ")

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACES,
    "semicolons": SEMICOLONS,
    "semicolons and thousands": SEMICOLONS.replace("1234", "1.234"),
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "title": "Trial 7, final data\n\n" + CLEAN,
    "padded title": "Trial,,,\nExported,2024-01-05,by site,\n,,,\n" + CLEAN,
    "title over spaces": "The data of the second trial\n" + SPACES,
    "comment": "# id, week, arm, outcome\n" + CLEAN,
    "footnote": CLEAN + "\nSource: the registry\n",
    "total": CLEAN + "Total,,,1235.75\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("café", ' "café" '),
    "write.csv": TABLE.set_axis(range(1, 5)).to_csv(na_rep="NA", quoting=csv.QUOTE_NONNUMERIC),
    "write.table": TABLE.set_axis(range(1, 5)).to_csv(sep=" ", na_rep="NA", index_label=False),
    "NA": WITH_NA,
    "dot": CLEAN.replace(",\n", ",.\n"),
    "repeated header": CLEAN.replace("2,0,b", "id,week,arm,y\n2,0,b"),
}


def column(*cells, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("n", "x"), *enumerate(cells)])
    return text.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_text_forms_give_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_forms_give_the_clean_table_and_are_refused_when_cut_short(tmp_path, suffix):
    table = TABLE.assign(seen=[datetime.date(2024, 1, day) for day in (1, 2, 3, 4)])
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](table, path)
    expected = table.assign(seen=pd.to_datetime(table["seen"]))
    pd.testing.assert_frame_equal(read_table(path), expected, check_dtype=False)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=path.name):
        read_table(path)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav"])
def test_too_many_cells_are_refused(tmp_path, monkeypatch, suffix):
    WRITERS[suffix](TABLE, tmp_path / f"data.{suffix}")
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 15)
    with pytest.raises(InputError, match="the limit is 15"):
        read_table(tmp_path / f"data.{suffix}")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_LINE_CHARACTERS", "MAX_TABLE_CELLS"])
def test_limits_on_text(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match="the limit is 10"):
        read(CLEAN)


def test_a_small_workbook_with_a_far_off_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="70,200,000 cells in one sheet"):
        read_table(tmp_path / "far.xlsx")


def test_two_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        TABLE.head(2).to_excel(book, sheet_name="Pilot", index=False)
        TABLE.to_excel(book, sheet_name="Main", index=False)
    with pytest.raises(InputError, match=r"'Pilot', 'Main'.*sheet="):
        read_table(tmp_path / "two.xlsx")
    pd.testing.assert_frame_equal(read_table(tmp_path / "two.xlsx", sheet="main"), TABLE)


def test_value_labels_apply_except_to_time(tmp_path):
    labels = {"id": {1: "late", 2: "early"}, "week": {0: "Start", 2: "End"}, "y": {1.5: "low"}}
    path = tmp_path / "labels.sav"
    pyreadstat.write_sav(TABLE, str(path), variable_value_labels=labels)
    table = read_table(path, time="week")
    assert list(table["id"].cat.categories) == ["late", "early"]
    assert (list(table["week"]), table["y"][0]) == ([0, 2, 0, 2], 1.5)
    assert list(read_table(path, value_labels=False)["id"]) == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("content", "message", "cure", "expected"),
    [
        (column("1,234", "12"), "'1,234' in row 2.*decimal=", {"decimal": "."}, [1234, 12]),
        (column("1,234", "12"), "decimal=','", {"decimal": ","}, [1.234, 12]),
        (column("1.234", "5", delimiter=";"), "decimal=", {"decimal": ","}, [1234, 5]),
        (column("1", "2", "ill"), "'ill' in row 4.*missing='ill'", {"missing": "ill"}, [1, 2]),
        (column("1", "2", "3+"), "text='x'", {"text": "x"}, ["1", "2", "3+"]),
        (column("5%", "7%"), "no plain number", {"text": "x"}, ["5%", "7%"]),
        (column("EU", "NA"), "may be a code", {"text": "x"}, ["EU", "NA"]),
        (column("EU", "NA"), "missing='NA'", {"missing": "NA"}, ["EU"]),
        (column("Aa", "AA"), "and also 'Aa'", {"text": "x"}, ["Aa", "AA"]),
        (column("01/02/2024"), "dates=", {"dates": "day-first"}, [pd.Timestamp("2024-02-01")]),
        (column("01/02/2024"), "dates=", {"dates": "month-first"}, [pd.Timestamp("2024-01-02")]),
        (column("24-01-15"), "year-first", {"dates": "year-first"}, [pd.Timestamp("2024-01-15")]),
        ("1,x\n2,3\n", "header_row=", {"header_row": 1}, [3]),
    ],
)
def test_a_doubt_is_refused_and_its_option_settles_it(read, content, message, cure, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert list(read(content, **cure)["x"].dropna()) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (column("1,234", "1,234,567"), [1234, 1234567]),
        (column("1,234", "0,5"), [1.234, 0.5]),
        ('x,z\n"1,234",0.5\n', [1234]),
        ("x;z\n1.234;0,5\n", [1234]),
        (column("1.234", "2.500"), [1.234, 2.5]),
        (column("−1e3", "1 234"), [-1000, 1234]),
        (column("007", "7"), ["007", "7"]),
        ('n;z;x\n0;0,5;"a\n,b"\n1;0,5;"a\n,c"\n', ["a\n,b", "a\n,c"]),
        (column("low\xa0dose"), ["low dose"]),
        (column("None", "Mild", "NA", ""), ["None", "Mild"]),
        (column("Yes", "no", "YES", "."), ["yes", "no", "yes"]),
        (column("01/02/2024", "13/02/2024"), pd.to_datetime(["2024-02-01", "2024-02-13"])),
        (column("1/2/24", "1/13/24"), pd.to_datetime(["2024-01-02", "2024-01-13"])),
        ("x,z\n01.02.2024,30.01.2024\n", pd.to_datetime(["2024-02-01"])),
        (column("05JAN2024", "Feb 1, 2024"), pd.to_datetime(["2024-01-05", "2024-02-01"])),
        (column("20240131", "20240201"), pd.to_datetime(["2024-01-31", "2024-02-01"])),
        (column("плацебо", "лечение").encode("cp1251"), ["плацебо", "лечение"]),
    ],
)
def test_what_the_file_settles_is_read(read, content, expected):
    assert list(read(content)["x"].dropna()) == list(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,y\n", "no rows of data"),
        (CLEAN + "3,0\n", "Row 6 has 2 cells"),
        (CLEAN + "3,0,b,1,5\n", "Row 6 has 5 cells"),
        (CLEAN + '3,0,"b,1\n3,2,b,1\n', "Row 6.*stray quote"),
        ("id,y,y\n1,2,3\n", "2 columns are named 'y'"),
        (column("1", "-", "-"), "'-' in row 3, among numbers"),
        (column("1.5", "2.5", "1,5"), "'1,5' in row 4"),
        (column("13/01/2024", "01/13/2024"), "no real date"),
        (column("2024-02-30"), "no real date"),
        (column("31/01/2024", "01/01/0000"), "no real date"),
        (b"\x1f\x8b\x08", "compressed"),
        (column("Zoë Lâm", "Zoë Gôç").encode() + b"2,\xff\n", "mixes UTF-8"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_only_the_columns_asked_for_matter_and_names_match_loosely(read):
    table = read(
        " ID ,Week,junk\n007,01,1\n7,02,2\n7a,-99,?\n", columns=["id", "week"], id="id", missing=-99
    )
    assert list(table["id"]) == ["007", "7", "7a"]
    np.testing.assert_array_equal(table["week"], [1, 2, np.nan])


def test_a_missing_code_spares_the_subject_with_that_number(read):
    table = read("id,y\n99,1\n100,99.0\n", id="id", missing=99)
    np.testing.assert_array_equal(table, [[99, 1], [100, np.nan]])


@pytest.mark.parametrize(
    ("names", "wide"),
    [("y0,y2", "y"), ("Y_week0,Y_week2", "y"), ("w.0,w.2", "y=w"), ("0,2", "y=")],
)
def test_wide_files(read, names, wide):
    table = read(f"id,arm,{names}\n1,café,1.5,\n2,b,-0.25,1234.5\n", wide=wide, time="week")
    pd.testing.assert_frame_equal(table[TABLE.columns], TABLE)


def test_words_dates_and_padded_ids_fit_as_numbers_do(read):
    rng = np.random.default_rng(1)
    clean = pd.DataFrame({"id": np.repeat(range(60), 3), "day": [0, 1, 3] * 60})
    clean["y"] = rng.integers(2, size=180)
    typed = clean.assign(
        id=clean["id"].map("{:03}".format),
        day=clean["day"].map(lambda day: f"{day + 20}/03/2024"),
        y=clean["y"].map({0: "FALSE", 1: "TRUE"}),
    )
    expected, found = (
        longee.gee("y ~ day", table, id="id", time="day", family="binomial", corr="ar1")
        for table in (clean, read(typed.to_csv(index=False)))
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    assert "'TRUE' counts as 1" in found.summary()


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e12, 1e12), st.text('abé ,;"|\n', max_size=6).map("g{}h".format)),
        min_size=1,
        max_size=8,
    ),
    layout=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_comes_back_exactly(tmp_path_factory, rows, layout, encoding):
    table = pd.DataFrame([*rows, (0.5, "g")], columns=["x", "label"]).rename_axis("n").reset_index()
    path = tmp_path_factory.getbasetemp() / "round.csv"
    table.to_csv(path, index=False, sep=layout[0], decimal=layout[1], encoding=encoding)
    pd.testing.assert_frame_equal(read_table(path), table, check_exact=True)


@given(st.binary(max_size=40) | st.text('a1,;. "\n/#', max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        outcome = len(read_table(path)) > 0
    except InputError as error:
        outcome = str(error).startswith("any.csv: ")
    assert outcome
