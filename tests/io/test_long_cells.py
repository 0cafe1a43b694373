"""A long cell is read wherever its row stands."""

import csv
import io

import pytest

from longee import InputError, limits

LONG_TEXTS = {
    "words": "word " * 30_000 + "end",
    "summary words": "total, mean " * 15_000 + "end",
    "lines": "one; two\tthree|four five\n" * 7000 + "end",
    "quotes": 'she said "no", twice\n' * 7000 + "end",
}


def saved(text, row, column, delimiter=","):
    rows = [[n, n % 7] for n in range(1, 301)]
    for number, cells in enumerate(rows):
        cells.insert(column, text if number == row else "fine")
    header = ["id", "y"]
    header.insert(column, "comment")
    content = io.StringIO()
    csv.writer(content, delimiter=delimiter, lineterminator="\n").writerows([header, *rows])
    return content.getvalue()


@pytest.mark.parametrize("kind", LONG_TEXTS)
@pytest.mark.parametrize(
    ("row", "column", "delimiter"),
    [(0, 1, ","), (0, 0, ";"), (5, 2, "\t"), (198, 1, "|"), (250, 2, ","), (299, 0, ",")],
)
def test_a_long_cell_is_read(read, kind, row, column, delimiter):
    table = read("Trial; final\n" + saved(LONG_TEXTS[kind], row, column, delimiter))
    assert list(table["id"]) == list(range(1, 301))
    assert table["comment"][row] == LONG_TEXTS[kind]


def test_a_long_title_or_footnote_is_skipped(read):
    text = LONG_TEXTS["words"]
    assert len(read(f"{text}\n{saved('fine', 0, 2)}{text}\n")) == 300


def test_the_limit_of_pythons_csv_is_neither_used_nor_changed(read):
    usual = csv.field_size_limit(100)
    try:
        assert len(read(saved(LONG_TEXTS["words"], 5, 2))) == 300
        assert csv.field_size_limit() == 100
    finally:
        csv.field_size_limit(usual)


@pytest.mark.parametrize("kind", ["words", "lines"])
@pytest.mark.parametrize("row", [5, 250])
def test_a_cell_beyond_the_limit_is_refused_in_any_row(read, monkeypatch, kind, row):
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 100_000)
    with pytest.raises(InputError, match=r"100,?000"):
        read(saved(LONG_TEXTS[kind], row, 2))
