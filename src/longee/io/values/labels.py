"""Columns of labels: value labels, the order of levels, and likely slips of the keyboard."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import permutations, takewhile

import pandas as pd

from longee.errors import InputError
from longee.io.source import RawTable, as_typed, tidy_name
from longee.io.values.distinct import Distinct
from longee.options import listed, suggestion

_MOST_LEVELS_COMPARED = 60
_TIMES_COMMONER = 4


def without_labelled_gaps(column: pd.Series, source: RawTable, missing: Sequence[str]) -> pd.Series:
    """The codes, less those whose label is a mark of a missing value."""
    labels = source.value_labels.get(str(column.name), {})
    codes = [code for code, label in labels.items() if label.strip() in missing]
    return column.mask(column.isin(codes)) if codes else column


def with_value_labels(column: pd.Series, source: RawTable) -> pd.Series:
    labels = source.value_labels.get(str(column.name))
    if not labels:
        return column
    if column.dtype.kind in "if":
        # Codes that the file stores as text have become numbers by now.
        labels = {level_spelt(str(code), []): label for code, label in labels.items()}
    codes = sorted(column.dropna().unique())
    levels = [labels.get(code) for code in codes]
    if not any(levels):
        return column
    if None in levels or len(set(levels)) < len(levels):
        present = [f"{as_typed(code)} = {labels[code]}" for code in codes if code in labels]
        source.notes.append(
            f"Column {column.name!r} keeps its codes, since not each has a label of its own "
            f"({listed(present, 4)}). If one marks a missing value, give it as missing=."
        )
        return column
    source.notes.append(
        f"Column {column.name!r} was read as its labels. For the codes, give value_labels=False."
    )
    return column.astype(object).map(labels).astype(pd.CategoricalDtype(levels))


def in_order(
    column: pd.Series, wanted: Sequence[str], notes: list[str], *, is_time: bool
) -> pd.Series:
    """The column as ordered categories. One level alone is the reference, and the rest follow it."""
    column = column.astype("category").cat.remove_unused_categories()
    found = list(column.cat.categories)
    name = column.name
    levels = [level_spelt(text, found) for text in wanted]
    if not levels or len(set(levels)) < len(levels):
        raise InputError(f"levels= must list each level of {name!r} once, not {list(wanted)}.")
    absent = [level for level in levels if level not in found]
    unlisted = [level for level in found if level not in levels]
    if absent and unlisted:
        raise InputError(
            f"levels= lists {absent[0]!r}, which column {name!r} does not have. "
            + suggestion(absent[0], map(as_typed, unlisted))
        )
    if unlisted and (len(levels) > 1 or is_time):
        raise InputError(
            f"Column {name!r} also has {listed(map(as_typed, unlisted))}, which levels= does not "
            "list. List every level, or leave those rows out with where=."
        )
    if absent:
        notes.append(f"levels= lists {listed(absent)}, which no row of {name!r} has.")
    if is_time:
        notes.append(
            f"As times, the levels of {name!r} count as 0, 1, 2 and so on, in equal steps."
        )
    ordered = column.cat.set_categories([*levels, *unlisted], ordered=len(unlisted) < 2)
    is_whole = all(isinstance(level, float) and level.is_integer() for level in (*levels, *found))
    return ordered.cat.rename_categories(int) if is_whole else ordered


def level_spelt(text: str, found: list[object]) -> object:
    """The level that the text spells, at best exactly, or else the text."""
    if text in found:
        return text
    alike = [one for one in found if tidy_name(one).casefold() == tidy_name(text).casefold()]
    if len(alike) == 1:
        return alike[0]
    try:
        number = float(text)
    except ValueError:
        return text
    if any(isinstance(one, str) for one in found):
        padded = [one for one in found if str(one).isdecimal() and int(str(one)) == number]
        return padded[0] if len(padded) == 1 else text
    return next((one for one in found if one == number), number)


def near_spellings(column: Distinct) -> Iterator[str]:
    """A note for each rare label that is one slip away from a common one."""
    name = column.name
    texts = column.texts
    if len(texts) > _MOST_LEVELS_COMPARED:
        return
    if not any(_is_slip(*pair) for pair in permutations(texts.unique(), 2)):
        return
    rows = (
        pd.Series(column.counts, texts.to_numpy())
        .groupby(level=0)
        .sum()
        .sort_values(ascending=False)
    )
    for rare, few in rows.items():
        for common, many in rows[rows >= _TIMES_COMMONER * few].items():
            if _is_slip(rare, common):
                yield (
                    f"Column {name!r} has {rare!r} in {few} row{'s' * (few > 1)} and {common!r} in "
                    f"{many}. They were kept apart: correct the file if they are the same."
                )
                break


def _is_slip(one: str, other: str) -> bool:
    words = [
        re.findall(r"[^\W_]+|[+<>]|-$", re.sub("[\u0300-\u036f]", "", plain))
        for plain in (unicodedata.normalize("NFD", text.casefold()) for text in (one, other))
    ]
    if re.findall(r"\d+", one) != re.findall(r"\d+", other):
        return False
    if "".join(words[0]) == "".join(words[1]):
        return True
    differing = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
    # Short words that differ, as in "Arm A" and "Arm B" or "II" and "III", differ on purpose.
    if len(words[0]) != len(words[1]) or len(differing) != 1 or len(differing[0][1]) < 4:
        return False
    first, second = differing[0]
    for _ in range(2):
        shared = len(list(takewhile(bool, map(str.__eq__, first, second))))
        first = first[shared:][::-1]
        second = second[shared:][::-1]
    return max(len(first), len(second)) == 1 or (len(first) == 2 and first == second[::-1])
