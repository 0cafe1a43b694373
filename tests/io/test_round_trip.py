"""Every supported form gives back what was written, and the fast paths agree with the plain ones."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from longee import InputError, limits, read_table
from longee.io.formats import delimited
from longee.io.tables import grid
from longee.io.values import numerals


def zipped(content, names=("export/data.csv",)):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in (*names, "__MACOSX/._data.csv", "README.txt"):
            archive.writestr(name, content)
    return packed.getvalue()


def text(pack=bytes, encoding="utf-8", **options):
    return lambda table, path: path.write_bytes(
        pack(table.to_csv(index=False, **options).encode(encoding))
    )


def statistical(write):
    return lambda table, path: write(table, str(path))


def for_r(table):
    return table.astype({"label": object})


WRITERS = {
    "csv": text(),
    "semicolons": text(sep=";", decimal=",", encoding="utf-8-sig"),
    "tabs": text(sep="\t", encoding="utf-16"),
    "bars": text(sep="|"),
    "spaces": text(sep=" ", na_rep="NA"),
    "gz": text(gzip.compress),
    "bz2": text(bz2.compress),
    "xz": text(lzma.compress),
    "zip": text(zipped),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": statistical(pyreadstat.write_dta),
    "sav": statistical(pyreadstat.write_sav),
    "zsav": lambda table, path: pyreadstat.write_sav(table, str(path), compress=True),
    "por": statistical(pyreadstat.write_por),
    "xpt": statistical(pyreadstat.write_xport),
    "rds": lambda table, path: rdata.write_rds(path, for_r(table)),
    "RData": lambda table, path: rdata.write_rda(path, {"trial": for_r(table)}, compression="xz"),
}
ROW = st.tuples(
    st.integers(-(10**6), 10**6),
    st.none() | st.integers(-(10**9), 10**9).map(lambda n: n / 1000),
    st.text("ab ,;'", max_size=5).map("g{}h".format),
    st.dates(pd.Timestamp("1900-03-01").date(), pd.Timestamp("2100-01-01").date()),
)


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(rows=st.lists(ROW, min_size=1, max_size=6))
def test_each_form_gives_back_the_values(tmp_path_factory, form, rows):
    table = pd.DataFrame([*rows, (0, 0.5, "g", rows[0][3])], columns=["n", "x", "label", "day"])
    if form in ("rds", "RData"):
        table = table.drop(columns="day")  # The writer has no dates.
    path = tmp_path_factory.getbasetemp() / f"round.{form}"
    WRITERS[form](table, path)
    expected = table.assign(day=pd.to_datetime(table["day"])) if "day" in table else table
    found = read_table(path, columns=table.columns)
    # Portable and transport files hold numbers in other bases.
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12, atol=0)


def test_r_factors_dates_and_the_choice_of_a_data_frame(tmp_path):
    arm = pd.Categorical(["drug", None, "placebo"], ["placebo", "drug"])
    frame = pd.DataFrame({"arm": arm, "n": pd.array([1, None, 3], "Int32"), "day": [0, 1.0, 31]})
    stored = rdata.conversion.convert_python_to_r_data(frame)
    day = stored.object.value[2]
    day.attributes = rdata.conversion.ConverterFromPythonToR().convert_to_r_attributes(
        {"class": np.array(["Date"])}
    )
    day.info.object = day.info.attributes = True
    rdata.unparser.unparse_file(tmp_path / "one.rds", stored, file_type="rds")
    table = read_table(tmp_path / "one.rds")
    pd.testing.assert_series_equal(table["arm"], frame["arm"])
    np.testing.assert_array_equal(table["n"], [1, np.nan, 3])
    assert table["day"][2] == pd.Timestamp("1970-02-01")
    rdata.write_rda(tmp_path / "two.RData", {"pilot": frame.head(1), "main": frame})
    with pytest.raises(InputError, match=r"'pilot', 'main'.*sheet="):
        read_table(tmp_path / "two.RData")
    assert len(read_table(tmp_path / "two.RData", sheet="main")) == 3


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_packed_files_keep_to_the_limit_and_are_refused_when_cut_short(read, monkeypatch, pack):
    packed = pack(b"a,b\n" + b"1,2\n" * 5000)
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(packed[:-12])
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(InputError, match="once unpacked, and the limit is 5,000"):
        read(packed)


def test_an_archive_of_several_files_is_refused(read):
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv'"):
        read(zipped(b"x\n1\n", ["a.csv", "b.csv"]))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", mock.Mock(buffer=io.BytesIO(gzip.compress(b"x\n1\n2\n")), isatty=bool)
    )
    assert list(read_table("-")["x"]) == [1, 2]


def outcome(path):
    try:
        table = read_table(path)
    except InputError as error:
        return str(error)
    return table.to_csv(), list(table.dtypes), table.attrs


NUMBER = st.sampled_from(["1", "-2", "2.5", "1.234", "", "NA", " 3", '"4"', "1e3", "."])
ODD_NUMBER = st.sampled_from(["007", '"1,5"', "ill", "+1", "1e", "-", "nan", "inf", "0x1", "5."])
WORD = st.sampled_from(
    [
        "a",
        '"b c"',
        '"d\ne"',
        '"f""g"',
        'h"',
        '"i" ',
        ' "j"',
        '"\r\n"',
        '"k',
        '""',
        '"l"m"n"',
        'o"p"',
    ]
)
LINE = st.one_of(
    *[st.tuples(NUMBER, NUMBER, WORD)] * 4,
    st.tuples(NUMBER, ODD_NUMBER, st.just("a")),
    st.sampled_from([("",), ("", "", ""), ("n", "x", "z"), ("1", "2"), ("Total", "9", "")]),
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    lines=st.lists(LINE, max_size=8),
    delimiter=st.sampled_from(",;\t "),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    stretch=st.integers(1, 12),
)
def test_arrow_gives_the_values_and_row_numbers_that_python_does(
    tmp_path_factory, lines, delimiter, newline, stretch
):
    rows = [("n", "x", "z"), *[("1", "2", "a")] * 3, *lines, ("5", "6", "a")]
    path = tmp_path_factory.getbasetemp() / "fast.csv"
    path.write_bytes(newline.join(map(delimiter.join, rows)).encode())
    with mock.patch.object(grid, "SAMPLE_ROWS", 3), mock.patch.object(delimited, "SAMPLE_ROWS", 3):
        with mock.patch.object(delimited, "_STRETCH_CHARACTERS_PER_COLUMN", stretch):
            fast = outcome(path)
        with (
            mock.patch.object(delimited, "split_in_bulk", return_value=None),
            mock.patch.object(numerals, "plain_numbers", return_value=None),
        ):
            assert fast == outcome(path)


def test_a_fault_deep_in_a_long_file_has_its_row_number(read):
    lines = ["id,note,y", *[f'{n},"two\nlines",{n}.5\n' for n in range(30_000)]]
    lines[25_001] = "7,a,ill"
    lines[20_001] = '7,"padded" ,1\n\n'
    with pytest.raises(InputError, match="'ill' in row 75002"):
        read("\n".join(lines))
