"""Finding the columns' names among the first rows of a text file or a sheet."""

import re
from collections import Counter
from dataclasses import dataclass

from longee.errors import InputError
from longee.io.source import tidy_name

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[-\d.,/: ]*")


@dataclass(frozen=True, kw_only=True)
class Header:
    """The columns' names, with the one or two `rows` that hold them and the `body` sampled below."""

    names: list[str]
    full_names: dict[str, str]
    rows: list[Row]
    body: list[Row]


def find_header(sample: list[Row], notes: list[str], *, is_first: bool) -> Header:
    """The header among rows that are not empty. With `is_first`, it starts in the first of them."""
    start = 0 if is_first else _likeliest_row(sample)
    if start and _are_two_tiers(sample[start - 1], sample[start]):
        start = start - 1
        height = 2
    else:
        height = 2 if len(sample) > start + 2 and _are_two_tiers(*sample[start : start + 2]) else 1
    rows = sample[start : start + height]
    body = sample[start + height :]
    number, cells = rows[0]
    if not is_first and _NUMBER_OR_DATE.fullmatch(filled(cells)[0]):
        raise InputError(
            f"Row {number} starts with a number, so it seems to be data and not the columns' names. "
            "Add a row of names, or say which row has them with header_row=."
        )
    may_be_above = start and len(sample[start - 1][1]) == len(cells) and height == 1
    if may_be_above and len(filled(sample[start - 1][1])) > 1 and _is_like_those_below(cells, body):
        raise InputError(
            f"Row {number} has the same labels as the rows below it, so it seems to be data and not "
            "the columns' names. Say which row has them with header_row=."
        )
    above = " The rows above it were skipped." if start else ""
    if height == 2:
        names, full_names = _two_tier_names(cells, rows[1][1])
        notes.append(f"The header is rows {number} and {rows[1][0]}.{above}")
    else:
        names = [tidy_name(name) for name in cells]
        full_names = {}
        if start:
            notes.append(f"The header is row {number}.{above}")
    while not names[-1] and len(names) > 1:
        names.pop()
    if _has_unheaded_row_names(cells, body):
        names.insert(0, "")
    elif body:
        names += [""] * (min(len(cells), usual_length(body)) - len(names))
    return Header(names=names, full_names=full_names, rows=rows, body=body)


def filled(cells: list[str]) -> list[str]:
    """The cells that are not empty, without spaces around them."""
    return [cell.strip() for cell in cells if cell.strip()]


def usual_length(rows: list[Row]) -> int:
    lengths = Counter(len(cells) for _, cells in rows)
    return max(lengths, key=lambda length: (length > 1, lengths[length], length))


def _likeliest_row(sample: list[Row]) -> int:
    """The position in the sample of the row that is most like a header."""
    length = usual_length(sample)
    width = max(len(filled(cells)) for _, cells in sample if len(cells) == length)
    counts = [len(filled(cells)) for _, cells in sample]
    wordy = [not any(map(_NUMBER_OR_DATE.fullmatch, cells)) for _, cells in sample]
    place = next(n for n, count in enumerate(counts) if count > width / 2)
    # A title can look like a header, until a row of words that fits the body better follows it.
    for later in range(place + 1, min(place + 10, len(sample) - 1)):
        cells = sample[place][1]
        is_comment = cells[0].startswith("#")
        if _is_like_those_below(sample[later][1], sample[later + 1 :]):
            break
        fits = counts[place] == width or (wordy[place] and counts[place] == width - 1 < len(cells))
        if fits and not (is_comment and wordy[later] and later == place + 1):
            break
        if wordy[later] and (is_comment or abs(counts[later] - width) < abs(counts[place] - width)):
            place = later
        elif not wordy[later] and counts[later] == width:
            break
    return place


def _is_like_those_below(cells: list[str], below: list[Row]) -> bool:
    """Whether half of the row's words or more come again in their columns, as a name seldom does."""
    words = {
        (n, cell.strip()) for n, cell in enumerate(cells) if not _NUMBER_OR_DATE.fullmatch(cell)
    }
    words = {word for word in words if word[1]}
    other_rows = (row for _, row in below if filled(row) != filled(cells))
    repeated = words & {(n, cell.strip()) for row in other_rows for n, cell in enumerate(row)}
    return len(repeated) >= max(len(words) / 2, min(2, len(cells) - 1), 1)


def _tiers(upper: list[str], lower: list[str]) -> list[tuple[str, str]]:
    """Each column's heading, which reaches over empty cells to its right, and the name below that."""
    tiers = []
    heading = ""
    for top, bottom in zip(map(tidy_name, upper), map(tidy_name, lower), strict=False):
        if bottom in ("", top):
            tiers.append(("", top))
            heading = ""
        else:
            heading = top or heading
            tiers.append((heading, bottom))
    return tiers


def _are_two_tiers(upper: Row, lower: Row) -> bool:
    """Whether headings that span columns stand above names, beside columns that have just a name."""
    if lower[0] != upper[0] + 1 or len(lower[1]) != len(upper[1]):
        return False
    tiers = [tier for tier in _tiers(upper[1], lower[1]) if any(tier)]
    spanned = [tier for tier in tiers if tier[0]]
    if len({heading for heading, _ in spanned}) == len(spanned) or len(set(tiers)) < len(tiers):
        return False
    spans = Counter(heading for heading, _ in spanned)
    if any(spans[heading] == 1 and _NUMBER_OR_DATE.fullmatch(name) for heading, name in spanned):
        return False
    # A title starts above the first column, and a row of data has no name there.
    return not tiers[0][0] and not _NUMBER_OR_DATE.fullmatch(tiers[0][1])


def _two_tier_names(upper: list[str], lower: list[str]) -> tuple[list[str], dict[str, str]]:
    """The columns' names under a header of two rows, and the full name of each that has a heading.

    A column takes its heading into its name only where the lower name would not do alone.
    """
    tiers = _tiers(upper, lower)
    counts = Counter(name for _, name in tiers if name)
    any_repeat = max(counts.values()) > 1
    names = []
    full_names = {}
    for heading, name in tiers:
        full = f"{heading} {name}".strip()
        is_visit = any_repeat and re.search(r"\d", name)
        names.append(full if counts[name] > 1 or is_visit else name)
        if heading:
            full_names[names[-1]] = full
    return names, full_names


def _has_unheaded_row_names(header: list[str], body: list[Row]) -> bool:
    """Whether each row starts with a name that the header has no cell for, as from R's write.table."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    distinct = len({cells[0] for _, cells in body}) == len(body)
    return distinct and any(cells[-1].strip() for _, cells in body)
