"""R's own files, and CDISC Dataset-JSON."""

import gzip
import json
import zlib

import numpy as np
import pandas as pd
import pytest

from io_trials import dataset_json
from longee import InputError, limits, read_table


@pytest.mark.parametrize("name", ["awkward.rds", "awkward_text.rds", "awkward.rda"])
def test_a_data_frame_that_r_saved(pytestconfig, name):
    table = read_table(pytestconfig.rootpath / "tests" / "io" / "r" / name)
    found = {n: [None if pd.isna(cell) else cell for cell in table[n]] for n in table}
    assert found == {
        "named": [10, 20, 10],
        "scaled": [-1, 0, 1],
        "declared": [1, None, None],
        "declared_text": ["a", None, "b"],
        "labelled": ["low", "high", None],
        "unmarked": ["café", "b", None],
        "marked": ["né", "né", "€"],
        "group": ["thé", "eau", "thé"],
        "site": ["011", "140", None],
        "seen": [pd.Timestamp("2024-02-01"), None, pd.Timestamp("1969-12-31")],
        "flag": [1, None, 0],
        "count": [1, 2, 3],
    }
    assert "'pairs' holds a list or a matrix" in " ".join(table.attrs["notes"])


def test_an_r_file_that_is_cut_short_or_in_another_encoding_is_refused(pytestconfig, read):
    content = gzip.decompress((pytestconfig.rootpath / "tests/io/r/awkward.rds").read_bytes())
    for end in range(20, len(content), 97):
        with pytest.raises(InputError, match="R file"):
            read(content[:end])
    with pytest.raises(InputError, match="not valid utf-8"):
        read(content, encoding="utf-8")


CELLS = {
    "string": (["011", ""], ["011", None]),
    "integer": ([None, 3], [None, 3]),
    "decimal": (["1.250", ""], [1.25, None]),
    "boolean": ([True, None], [1, None]),
    "date": (["2024-02-01", ""], [pd.Timestamp("2024-02-01"), None]),
    "time": (["06:30", ""], [pd.Timedelta(hours=6.5), None]),
}


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_each_type_of_dataset_json(read, version):
    rows = list(zip(*(written for written, _ in CELLS.values()), strict=True))
    if version == "1.0":
        group = {"items": [{"name": kind, "type": kind} for kind in CELLS], "itemData": rows}
        content = {"clinicalData": {"itemGroupData": {"IG.X": group}}}
    else:
        content = {"columns": [{"name": kind, "dataType": kind} for kind in CELLS], "rows": rows}
    table = read(json.dumps(content).encode("utf-8-sig"), decimal=",")
    for kind, (_, expected) in CELLS.items():
        assert [None if pd.isna(cell) else cell for cell in table[kind]] == expected


SMALL = dataset_json(pd.DataFrame({"id": [1, 2, 3], "y": [1.5, 2, np.nan]}), "ndjson")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SMALL.rsplit(b"\n", 1)[0], "3 records, and has 2"),
        (SMALL[:-3], "damaged JSON.*line 4"),
        (zlib.compress(SMALL)[:-9], "cannot be unpacked"),
        (SMALL.replace(b"[2, 2.0]", b"[2]"), "Row 2 has 1 cells"),
        (SMALL.replace(b"2.0", b'"ill"'), "'ill' in row 2"),
        (b'[{"id": 1}]', "not CDISC Dataset-JSON"),
        (b'{"id": 1}\n{"id": 2}', "not CDISC Dataset-JSON"),
        (b'{"columns": ["id"], "data": [[1]]}', "not CDISC Dataset-JSON"),
        (b'{"columns": [{"name": "id"}], "rows": []}', "no rows"),
        (b'{"a":' * 5000, "damaged JSON"),
    ],
    ids=range(10),
)
def test_broken_json_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "size"), [("MAX_FILE_BYTES", 150), ("MAX_TABLE_CELLS", 5), ("MAX_LINE_CHARACTERS", 9)]
)
def test_dataset_json_keeps_to_the_limits(read, monkeypatch, limit, size):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match=f"the limit is {size}"):
        read(zlib.compress(SMALL))


def test_the_cdisc_pilot(real_data):
    path = real_data("adadas.dsjc")
    about, *rows = map(json.loads, gzip.decompress(path.read_bytes()).splitlines())
    expected = pd.DataFrame(rows, columns=[column["name"] for column in about["columns"]])
    table = read_table(path, id="USUBJID")
    assert list(table) == list(expected)
    np.testing.assert_array_equal(table["AVAL"], expected["AVAL"].astype(float))
    assert list(table["USUBJID"]) == list(expected["USUBJID"])
    assert list(table["ADT"]) == list(pd.to_datetime(expected["ADT"]))
