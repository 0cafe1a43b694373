"""Typed cells, labels and encodings come through unchanged."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from longee import InputError, gee, read_table


def notes(table):
    return " ".join(table.attrs["notes"])


def test_the_decimal_mark_applies_only_to_written_cells(read_sheet):
    rows = [["id", "x", "z"], [1, 1.234, 1.234], [2, 2.5, "1,5"], [3, "NA", "1.234"]]
    table = read_sheet(rows, decimal=",")
    np.testing.assert_array_equal(table[["x", "z"]], [[1.234, 1.234], [2.5, 1.5], [np.nan, 1234]])
    wide = read_sheet([["id", "y1", "y2"], [1, 1.234, "2,5"]], decimal=",", wide="y")
    assert list(wide["y"]) == [1.234, 2.5]
    with pytest.raises(InputError, match="'ill' in row 4"):
        read_sheet([["id", "x"], [1, 1.5], [2, 2.5], [3, "ill"]])
    with pytest.raises(InputError, match="decimal="):
        read_sheet([["id", "x"], [1, 1.5], [2, "1,234"]])


@pytest.mark.parametrize(
    ("write", "shown", "second"),
    [
        (pyreadstat.write_sav, "TIME8", 1),
        (pyreadstat.write_sav, "DTIME11", 1),
        (pyreadstat.write_xport, "TIME8.", 1),
        (pyreadstat.write_dta, "%tcHH:MM:SS", 1000),
    ],
)
def test_durations_do_not_wrap_around(tmp_path, write, shown, second):
    hours = pd.DataFrame({"t": np.array([6.0, 24, 48]) * 3600 * second})
    write(hours, str(tmp_path / "f"), variable_format={"t": shown})
    assert list(read_table(tmp_path / "f")["t"] / pd.Timedelta(hours=1)) == [6, 24, 48]


def test_a_date_out_of_range_keeps_its_number(tmp_path):
    days = pd.DataFrame({"day": [1.0, 2e9], "y": [1.0, 2.0]})
    pyreadstat.write_xport(days, str(tmp_path / "sas"), variable_format={"day": "DATE9."})
    dated = pa.array([1, 2_000_000_000], pa.date32())
    parquet.write_table(pa.table({"day": dated, "y": days["y"]}), tmp_path / "arrow")
    for path in (tmp_path / "sas", tmp_path / "arrow"):
        table = read_table(path)
        pd.testing.assert_frame_equal(table, days)
        assert "2000000000 days in row 2 is out of range" in notes(table)
        assert not notes(read_table(path, columns="y"))
    cured = read_table(tmp_path / "sas", missing=2e9)
    assert cured["day"][0] == datetime.datetime(1960, 1, 2)


@pytest.mark.parametrize("labels", [["T", "F", "N"], ["Y", "T", "N"], ["y", "yes", "no"]])
def test_labels_that_differ_stay_different(read, labels):
    assert list(read("\n".join(["x", *labels]))["x"]) == labels


def test_missing_applies_to_value_labels_categories_and_typed_ids(tmp_path):
    table = pd.DataFrame({"id": [1.0, 9.0, -9.0], "q": [1.0, 2.0, 9.0], "age": [30.0, 41.0, 999]})
    labels = {"q": {1: "low", 2: "high", 9: "Refused"}, "age": {999: "Refused"}}
    pyreadstat.write_sav(table, str(tmp_path / "f"), variable_value_labels=labels)
    found = read_table(tmp_path / "f", id="id", missing=["Refused", -9])
    assert found.isna().to_numpy().tolist() == [[False] * 3, [False] * 3, [True] * 3]
    assert list(found["q"].cat.categories) == ["low", "high"]
    pd.DataFrame({"q": pd.Categorical(["low", "Refused"])}).to_parquet(tmp_path / "f")
    assert list(read_table(tmp_path / "f", missing="Refused")["q"].cat.categories) == ["low"]


@pytest.mark.parametrize(
    ("common", "rare", "is_noted"),
    [
        ("Placebo", "Placbo", True),
        ("Drug", "Durg", True),
        ("low dose", "low-dose", True),
        ("Male", "Female", False),
        ("Arm A", "Arm B", False),
        ("Week 1", "Week 12", False),
        ("HER2+", "HER2-", False),
    ],
)
def test_a_rare_near_spelling_gets_a_note(read, common, rare, is_noted):
    table = read("\n".join(["n,x", *[f"1,{common}"] * 9, f"2,{rare}"]))
    assert table["x"].nunique() == 2
    assert (f"{rare!r} in 1 row and {common!r} in 9" in notes(table)) == is_noted


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp932", "男 女"),
        ("cp932", "あり なし"),
        ("cp932", "治療 対照"),
        ("gbk", "治疗 对照"),
        ("gbk", "试验组 安慰剂"),
        ("gbk", "迪查槐 几迪查"),
        ("cp949", "남 여"),
        ("cp950", "治療 對照"),
        ("cp949", "치료 대조"),
        ("cp1251", "да нет"),
        ("cp1251", "Муж Жен"),
        ("cp1251", "ПЛАЦЕБО ПРЕПАРАТ"),
        ("cp1252", "CONTRÔLE É"),
        ("cp1253", "ναι όχι"),
        ("cp1253", "Άνδρας Γυναίκα"),
        ("cp1250", "mężczyzna żółty"),
        ("cp1252", "Größe männlich"),
        ("cp1252", "µg/l °C"),
        ("cp1252", "não intervenção"),
        ("cp1252", "été à"),
        ("cp1252", "INTERVENÇÃO NÃO"),
        ("cp1252", "NÃO SIM"),
        ("cp932", "A群 B群"),
    ],
)
def test_short_labels_in_a_code_page(read, encoding, words):
    table = read("\n1,".join(["n,x", *words.split()]).encode(encoding))
    assert list(table["x"]) == words.split()
    assert f"read as {encoding}" in notes(table)


def test_an_unsure_encoding_is_said_again_in_an_error(read):
    with pytest.raises(InputError, match=r"no column.*unsure.*'男'"):
        read("n,男\n1,2\n".encode("gbk"), columns="other")


@pytest.mark.parametrize(
    "write", [pyreadstat.write_xport, pyreadstat.write_sav, pyreadstat.write_dta]
)
@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "Contrôlé"), ("cp1251", "контроль")])
def test_statistical_files_fall_back_on_code_pages(tmp_path, write, encoding, word):
    path = tmp_path / "f"
    write(pd.DataFrame({"arm": ["QQQQQQQQ", "b"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"QQQQQQQQ", word.encode(encoding)))
    assert list(read_table(path)["arm"]) == [word, "b"]
    assert list(read_table(path, encoding=encoding)["arm"]) == [word, "b"]


def test_codes_that_are_stored_as_text(tmp_path):
    table = pd.DataFrame({"id": [1.0, 2, 3], "site": ["011", "140", "990"], "q": ["1", "2", "1"]})
    table = table.assign(age=["30", "41", ""], week=["00", "04", "12"])
    labels = {"q": {"1": "low", "2": "high"}}
    pyreadstat.write_sav(table, str(tmp_path / "f"), variable_value_labels=labels)
    found = read_table(tmp_path / "f", id="id", time="week", where="id > 1")
    assert found[["site", "q", "week"]].to_numpy().tolist() == [
        ["140", "high", 4],
        ["990", "low", 12],
    ]
    assert found["age"][0] == 41
    assert set(found.attrs["column_notes"]) == {"age", "week"}


def test_a_date_cell_far_out_of_range_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["day"])
    book.active.append([-1e18])
    book.active["A2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(InputError, match="formatted as a date"):
        read_table(tmp_path / "f.xlsx")


def test_a_fit_says_that_text_became_numbers_only_if_it_uses_the_column(tmp_path):
    table = pd.DataFrame({"id": range(60), "site": ["11", "12", "25"] * 20})
    table.assign(y=np.random.default_rng(0).normal(size=60)).to_parquet(tmp_path / "f")
    found = read_table(tmp_path / "f", id="id")
    assert "text='site'" in " ".join(gee("y ~ site", found, id="id").notes)
    assert not gee("y ~ 1", found, id="id").notes


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("site == 11", [1]),
        ("site == '011'", [1]),
        ("site != 11 and ward != '02'", [3]),
        ("site not in ['011', '']", [2, 3]),
        ("site == ''", [4]),
    ],
)
def test_where_takes_a_stored_code_as_text_or_as_a_number(tmp_path, where, ids):
    codes = {"site": ["011", "012", "140", ""], "ward": ["01", "02", "01", "02"]}
    pd.DataFrame({"id": [1, 2, 3, 4], **codes}).to_parquet(tmp_path / "f")
    assert list(read_table(tmp_path / "f", id="id", where=where)["id"]) == ids


@pytest.mark.parametrize("write", [pd.DataFrame.to_stata, pd.DataFrame.to_parquet])
def test_single_precision_is_read_as_it_was_written(tmp_path, write):
    doses = [0.05, 0.1, 0.7, -99.9, np.nan]
    stored = np.array(doses, np.float32)
    write(pd.DataFrame({"dose": stored, "exact": stored.astype(float)}), tmp_path / "data")
    table = read_table(tmp_path / "data")
    np.testing.assert_array_equal(table["dose"], doses)
    np.testing.assert_array_equal(table["exact"], stored)
    assert list(read_table(tmp_path / "data", where="dose > 0.1")["dose"]) == [0.7]
    table = read_table(tmp_path / "data", missing=-99.9, levels={"dose": [0.7, 0.1, 0.05]})
    assert list(table["dose"].cat.codes) == [2, 1, 0, -1, -1]
